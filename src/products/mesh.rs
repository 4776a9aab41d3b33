//! The TSDF's surface, by surface nets.

use std::hash::BuildHasher;

use fast_surface_nets::ndshape::RuntimeShape;
use fast_surface_nets::{SurfaceNetsBuffer, surface_nets};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::distance::Distances;
use super::raster::Raster;
use super::volume::each_tile;
use super::{Atlas, Batch, Tile};
use crate::geometry::{Dimension, Point, Vector, point_of};

/// Vertices of the TSDF with less weight count as unknown, so that surfaces end about where their points do.
const LEAST_WEIGHT: f32 = 0.08;

/// Triangles in the map's frame, counter-clockwise as seen from free space.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Mesh {
    /// What the vertices are measured from.
    pub origin: Vector<3>,
    pub vertices: Vec<Point>,
    /// Indices into `vertices`.
    pub triangles: Vec<[u32; 3]>,
}

/// Numbers the vertices of one mesh that comes tile by tile. Those that tiles share become one.
#[derive(Clone, Debug, Default)]
pub struct Seams {
    /// Only a vertex on the rim of a part can be shared, so only those are remembered.
    rims: FxHashMap<[u32; 3], u32>,
    vertices: u32,
}

impl Seams {
    /// The part's new vertices, and its triangles by the numbers of the whole mesh.
    pub fn join(&mut self, part: &Mesh) -> Mesh {
        let is_sound =
            |triangle: &&[u32; 3]| triangle.iter().all(|&corner| (corner as usize) < part.vertices.len());
        // Round an inner vertex each neighbour comes once before it and once after.
        let mut gaps = vec![0u64; part.vertices.len()];
        for &[a, b, c] in part.triangles.iter().filter(is_sound) {
            for [own, next, last] in [[a, b, c], [b, c, a], [c, a, b]] {
                gaps[own as usize] ^= FxBuildHasher.hash_one(next) ^ FxBuildHasher.hash_one(last);
            }
        }
        let mut vertices = Vec::new();
        let number = |(vertex, gap): (&Point, u64)| {
            let mut new = || {
                vertices.push(*vertex);
                self.vertices += 1;
                self.vertices - 1
            };
            if gap == 0 { new() } else { *self.rims.entry(vertex.map(f32::to_bits)).or_insert_with(new) }
        };
        let numbers: Vec<_> = part.vertices.iter().zip(gaps).map(number).collect();
        let triangles = part
            .triangles
            .iter()
            .filter(is_sound)
            .map(|triangle| triangle.map(|corner| numbers[corner as usize]));
        Mesh { triangles: triangles.collect(), vertices, origin: part.origin }
    }
}

/// The surface in each tile; empty in 2D. Each triangle belongs to one tile, and neighbouring tiles agree to
/// the bit on the vertices that they share. The batch must be of whole tiles.
pub fn mesh(atlas: &Atlas, batch: &Batch) -> Vec<Mesh> {
    if atlas.dimension() == Dimension::Two {
        return vec![Mesh::default(); batch.tiles.len()];
    }
    each_tile::<3, _>(atlas, batch, Distances::<3>::MARGIN, |raster, tile, _| mesh_of(atlas, raster, tile))
}

pub(super) fn mesh_of(atlas: &Atlas, raster: &Raster<3>, tile: Tile) -> Mesh {
    let own = atlas.lattice.cells(tile);
    let (cells, distances) = (own.grown(1), Distances::of(raster, &own));
    let mut known = distances.known(LEAST_WEIGHT).peekable();
    if known.peek().is_none() {
        return Mesh::default();
    }
    // A sign change against NaN gives a vertex of NaN, by which faces against unknown space are dropped.
    let mut values = vec![f32::NAN; cells.count()];
    let (size, mut layers) = (cells.size().map(|size| size as u32), [u32::MAX, 0]);
    for (index, vertex) in known {
        values[cells.place(index)] = vertex.value;
        let layer = (index[2] - cells.low[2]) as u32;
        layers = [layers[0].min(layer.saturating_sub(1)), layers[1].max(layer + 2)];
    }
    let (low, high) = ([0, 0, layers[0]], [size[0] - 1, size[1] - 1, layers[1].min(size[2] - 1)]);
    let mut net = SurfaceNetsBuffer::default();
    surface_nets(&values, &RuntimeShape::<u32, 3>::new(size), low, high, &mut net);

    let side = atlas.lattice.side() as f32;
    let in_map = |vertex: usize| {
        let position = Vector::<3>::from_fn(|axis, _| {
            let local = net.positions[vertex][axis];
            // The first cell is the neighbouring tile's last: round as that tile does.
            let local = if net.surface_points[vertex][axis] == 0 { (local + side) - side } else { local };
            f64::from(cells.low[axis]) + f64::from(local)
        });
        point_of(&(atlas.lattice.point(&position) - atlas.origin))
    };
    let (mut mesh, mut places) =
        (Mesh { origin: atlas.origin, ..Mesh::default() }, vec![None; net.positions.len()]);
    for triangle in net.indices.as_chunks::<3>().0 {
        if triangle.iter().all(|&corner| net.positions[corner as usize].iter().all(|value| value.is_finite()))
        {
            mesh.triangles.push(triangle.map(|corner| {
                *places[corner as usize].get_or_insert_with(|| {
                    mesh.vertices.push(in_map(corner as usize));
                    mesh.vertices.len() as u32 - 1
                })
            }));
        }
    }
    mesh
}
