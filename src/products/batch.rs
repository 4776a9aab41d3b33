//! Tiles that are drawn together. A beam that crosses several is then followed once, and only the batch needs a
//! margin. The cells come out the same however the tiles are batched or cut.

use super::tile::{Cells, Lattice};
use super::{Atlas, Region, Tile};
use crate::geometry::Dimension;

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
    fn is_too_large<const D: usize>(&self, lattice: &Lattice) -> bool {
        const MARGINS: i32 = 16;
        let most = f64::from(if D == 2 { 3 } else { 2 } * lattice.side() + MARGINS).powi(D as i32);
        let Some(size) = self.cells::<D>(lattice).map(|cells| cells.size()) else { return false };
        size.iter().any(|&side| side > 8 * lattice.side())
            || size.iter().map(|side| f64::from(side + MARGINS)).product::<f64>() > most
    }
}

impl Atlas {
    /// Groups tiles, by halving their longest side until each group is small enough to be held at once.
    pub fn batches(&self, tiles: Vec<Tile>, within: &Region) -> Vec<Batch> {
        let batch = Batch { tiles, within: *within };
        let too_large = match self.dimension() {
            Dimension::Two => batch.is_too_large::<2>(&self.lattice),
            Dimension::Three => batch.is_too_large::<3>(&self.lattice),
        };
        let span = batch.tiles.iter().map(|tile| Cells::at(tile.0)).reduce(|span, tile| span.joined(&tile));
        let Some(span) = span else { return Vec::new() };
        if !too_large {
            return vec![batch];
        }
        let axis = (0..3).rev().max_by_key(|&axis| span.size()[axis]).unwrap_or(0);
        // An even cut leaves pairs of tiles together.
        let middle =
            span.low[axis] + if span.size()[axis] > 2 { ((span.size()[axis] + 1) / 2) & !1 } else { 1 };
        let (below, above) = batch.tiles.into_iter().partition(|tile| tile.0[axis] < middle);
        [below, above].into_iter().flat_map(|half| self.batches(half, within)).collect()
    }
}
