//! Tells whether a tile must be drawn again.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::distance::Distances;
use super::raster::Raster;
use super::{Atlas, Region, Tile, ground};

impl Atlas {
    /// Changes when the tile's occupancy, TSDF, cloud or mesh may have: when a submap near it comes, goes,
    /// or moves by more than a sixteenth of a cell. It looks at no points.
    pub fn fingerprint(&self, tile: Tile) -> u64 {
        // No margin is wider in 3D.
        let margin = Distances::<2>::MARGIN + Raster::<2>::END_MARGIN;
        self.fingerprint_of(&self.tile_region(tile).grown(f64::from(margin) * self.resolution()))
    }

    /// The same for a tile of the 2D slice.
    pub fn slice_fingerprint(&self, tile: Tile) -> u64 {
        self.fingerprint_of(
            &self.tile_region(tile).grown(f64::from(ground::MARGIN) * self.resolution()).column(),
        )
    }

    fn fingerprint_of(&self, region: &Region) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.resolution().to_bits().hash(&mut hasher);
        self.storey.inspect(|storey| storey.fingerprint().hash(&mut hasher));
        self.sheets_in(region).iter().for_each(|sheet| sheet.fingerprint(&self.lattice).hash(&mut hasher));
        hasher.finish()
    }
}
