//! The TSDF's surface, by surface nets.

use std::hash::BuildHasher;

use fast_surface_nets::ndshape::RuntimeShape;
use fast_surface_nets::{SurfaceNetsBuffer, surface_nets};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::distance::Distances;
use super::raster::Raster;
use super::tile::Lattice;
use super::volume::each_tile;
use super::{Atlas, Batch, Tile};
use crate::geometry::{Dimension, Point, Vector, point_of};
use crate::grid::vertices_between;

/// Vertices of the TSDF with less weight count as unknown, so that surfaces end about where their points do.
const LEAST_WEIGHT: f32 = 0.08;
/// Cells along the edge of a block, and blocks along that of a tile. Most blocks lie behind no surface, and are passed over.
const BLOCK: u32 = 8;
const BLOCKS: usize = Lattice::SIDE_IN_3D as usize / BLOCK as usize;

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
    if distances.known(LEAST_WEIGHT).next().is_none() {
        return Mesh::default();
    }
    // A sign change against NaN gives a vertex of NaN, by which faces against unknown space are dropped.
    let (mut values, mut has_inside) = (vec![f32::NAN; cells.count()], [[[false; BLOCKS]; BLOCKS]; BLOCKS]);
    distances.known(LEAST_WEIGHT).for_each(|(index, vertex)| {
        values[cells.place(index)] = vertex.value;
        if vertex.value < 0.0 {
            let [xs, ys, zs] = [0, 1, 2].map(|axis| {
                let at = (index[axis] - cells.low[axis]) as usize;
                [at.saturating_sub(1), at].map(|at| (at / BLOCK as usize).min(BLOCKS - 1))
            });
            (0..8).for_each(|corner| has_inside[zs[corner >> 2]][ys[corner >> 1 & 1]][xs[corner & 1]] = true);
        }
    });

    let (side, shape) =
        (atlas.lattice.side() as f32, RuntimeShape::<u32, 3>::new(cells.size().map(|size| size as u32)));
    let in_map = |net: &SurfaceNetsBuffer, vertex: usize| {
        let position = Vector::<3>::from_fn(|axis, _| {
            let local = net.positions[vertex][axis];
            // The first cell is the neighbouring tile's last: round as that tile does.
            let local = if net.surface_points[vertex][axis] == 0 { (local + side) - side } else { local };
            f64::from(cells.low[axis]) + f64::from(local)
        });
        point_of(&(atlas.lattice.point(&position) - atlas.origin))
    };
    let (mut mesh, mut net) =
        (Mesh { origin: atlas.origin, ..Mesh::default() }, SurfaceNetsBuffer::default());
    // The vertices by their cells, which blocks share along their faces; and by their numbers in the block.
    let (mut shared, mut numbers) = (FxHashMap::default(), Vec::new());
    let blocks =
        vertices_between([0; 3], [BLOCKS as i32 - 1; 3]).zip(has_inside.as_flattened().as_flattened());
    for (block, _) in blocks.filter(|(_, has_inside)| **has_inside) {
        let low = block.map(|block| block as u32 * BLOCK);
        surface_nets(&values, &shape, low, low.map(|low| low + BLOCK + 1), &mut net);
        numbers.clear();
        numbers.resize(net.positions.len(), None);
        let is_known = |corner: &u32| net.positions[*corner as usize].iter().all(|value| value.is_finite());
        for triangle in net.indices.as_chunks::<3>().0.iter().filter(|triangle| triangle.iter().all(is_known))
        {
            mesh.triangles.push(triangle.map(|corner| corner as usize).map(|corner| {
                let mut new = || {
                    mesh.vertices.push(in_map(&net, corner));
                    mesh.vertices.len() as u32 - 1
                };
                *numbers[corner].get_or_insert_with(|| {
                    match net.surface_points[corner].iter().any(|cell| cell % BLOCK == 0) {
                        true => *shared.entry(net.surface_strides[corner]).or_insert_with(new),
                        false => new(),
                    }
                })
            }));
        }
    }
    mesh
}
