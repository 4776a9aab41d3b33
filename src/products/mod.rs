//! Occupancy, TSDF, cloud, mesh and the 2D slice of a map, by region and in tiles.
//!
//! An [`Atlas`] indexes one map. It lists the tiles of a region, and each product is a function of the atlas
//! and a batch of tiles, so callers can stream batches and cache tiles by fingerprint. Every product comes
//! from the same raster, in which keyframes are drawn at their optimised poses straight onto the map's
//! lattice, and submaps are fused by the closed form of submap joining.

mod atlas;
mod batch;
mod beams;
mod canvas;
mod changes;
mod distance;
mod faces;
mod fingerprint;
mod ground;
mod history;
mod levels;
mod mesh;
mod optimised;
mod panes;
mod ranks;
mod raster;
mod resample;
mod sharpness;
mod sheet;
mod slice;
mod source;
mod surface;
mod tile;
mod volume;
mod whole;

pub use atlas::{Atlas, origin_of};
pub use batch::Batch;
pub use changes::{Change, Visit, changes};
pub use levels::Levels;
pub use mesh::{Mesh, Seams, mesh};
pub use optimised::optimised_field;
pub use sharpness::Sharpness;
pub use slice::{slice, structure};
pub use tile::{FREE, GridTile, OCCUPIED, Region, Tile, UNKNOWN};
pub use volume::{Cloud, PointValues, cloud, occupancy, tsdf, values_at};
pub use whole::{Drawn, draw_all, draw_slices, repainted, stitch};
