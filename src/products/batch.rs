//! Tiles that are drawn together. A beam that crosses several is then followed once, and only the batch needs a
//! margin. The cells come out the same however the tiles are batched or cut.

use super::tile::{Cells, Lattice};
use super::{Region, Tile};

/// Neighbouring tiles, each cut to a region.
#[derive(Clone, Debug)]
pub struct Batch {
    /// Every product of the batch has one entry for each of these.
    pub tiles: Vec<Tile>,
    pub(super) within: Region,
}

impl From<Tile> for Batch {
    fn from(tile: Tile) -> Self {
        Self { tiles: vec![tile], within: Region::ALL }
    }
}

impl Batch {
    /// A tile's cells within the region.
    pub(super) fn cells_of<const D: usize>(&self, tile: Tile, lattice: &Lattice) -> Option<Cells<D>> {
        lattice.cells(tile).shared(&lattice.cells_in(&self.within))
    }

    /// The box round those of all tiles.
    pub(super) fn cells<const D: usize>(&self, lattice: &Lattice) -> Option<Cells<D>> {
        self.tiles
            .iter()
            .filter_map(|&tile| self.cells_of(tile, lattice))
            .reduce(|all, cells| all.joined(&cells))
    }

    /// Whether its box is very long, or has more cells with its margin than eight or nine tiles have with theirs.
    pub(super) fn is_too_large<const D: usize>(&self, lattice: &Lattice) -> bool {
        const MARGINS: i32 = 16;
        let most = f64::from(if D == 2 { 3 } else { 2 } * lattice.side() + MARGINS).powi(D as i32);
        let Some(size) = self.cells::<D>(lattice).map(|cells| cells.size()) else { return false };
        size.iter().any(|&side| side > 8 * lattice.side())
            || size.iter().map(|side| f64::from(side + MARGINS)).product::<f64>() > most
    }
}
