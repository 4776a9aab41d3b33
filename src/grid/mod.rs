//! Sparse grids, interpolation, ray traversal, and the occupancy and distance fields built on them.
//!
//! A lattice's vertices have integer coordinates. A position "in cells" is metres over the resolution.

mod drawing;
mod field;
mod occupancy;
mod patches;
mod ray;
mod sparse;
mod stencil;

pub use field::{Field, FieldKind, FieldSpec, Fusion, HIT, MISS, Vertex, splat};
pub use patches::{Patch, Patches, Shape};
pub use ray::{Ray, Walk, nearest_whole};
pub use sparse::{Cursor, SparseGrid};
pub use stencil::Stencil;

use crate::geometry::{Vector, voxel_of};

/// The coordinates of a vertex.
pub type Index<const D: usize> = [i32; D];

/// A direction, or a position in cells from a vertex nearby.
pub type Short<const D: usize> = nalgebra::SVector<f32, D>;

/// A vertex's position, in cells.
#[inline]
pub fn position_of<const D: usize>(index: Index<D>) -> Vector<D> {
    Vector::from(index.map(f64::from))
}

/// The vertex nearest to a position in cells.
#[inline]
pub fn nearest_vertex<const D: usize>(position: &Vector<D>) -> Index<D> {
    voxel_of(&position.add_scalar(0.5), 1.0)
}

/// The sum of two coordinates. It wraps, so that an absurd position reads as unknown space.
#[inline]
pub fn offset<const D: usize>(index: Index<D>, by: Index<D>) -> Index<D> {
    std::array::from_fn(|axis| index[axis].wrapping_add(by[axis]))
}

/// Every vertex from `low` to `high` inclusive, with x running fastest.
pub fn vertices_between<const D: usize>(
    low: Index<D>,
    high: Index<D>,
) -> impl Iterator<Item = Index<D>> + Clone {
    let first = (0..D).all(|axis| low[axis] <= high[axis]).then_some(low);
    std::iter::successors(first, move |&(mut next)| {
        for axis in 0..D {
            if next[axis] < high[axis] {
                next[axis] += 1;
                return Some(next);
            }
            next[axis] = low[axis];
        }
        None
    })
}
