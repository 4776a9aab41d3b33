//! Tiles of a map's products, to and from the wire.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::convert::ensure;
use super::pb::occupancy::Encoding;
use super::{Invalid, limits, packing, pb, required};
use crate::geometry::{Dimension, Point, Stamp, Vector};
use crate::grid::Vertex;
use crate::products::{Change, Cloud, GridTile, Levels, Mesh, Region, Visit, stitch};
use crate::submap::FinishedGrid;

/// At worst a triangle brings three vertices of its own, which makes a part 2.7 MB.
const PART_TRIANGLES: usize = 60_000;

fn lattice<T>(tile: &GridTile<T>) -> Option<pb::Lattice> {
    let ([size_x, size_y, size_z], origin) = (tile.size, Some(Vector::from(tile.origin).into()));
    Some(pb::Lattice { origin, resolution: tile.resolution, size_x, size_y, size_z })
}

pub fn occupancy_message(tile: &GridTile<i8>, packed: bool) -> pb::Occupancy {
    let cells: Vec<u8> = tile.cells.iter().map(|&cell| cell as u8).collect();
    let encoding =
        if packed { Encoding::PackedCells(packing::compress(&cells)) } else { Encoding::Cells(cells) };
    pb::Occupancy { lattice: lattice(tile), encoding: Some(encoding) }
}

pub fn read_occupancy(message: pb::Occupancy) -> Result<GridTile<i8>, Invalid> {
    let pb::Lattice { origin, resolution, size_x, size_y, size_z } = required(message.lattice, "lattice")?;
    let (origin, size) = (Vector::from(required(origin, "origin")?), [size_x, size_y, size_z]);
    ensure!(resolution >= 1e-3 && origin.norm() <= 10.0 * limits::POSITION, "the tile's lattice is absurd");
    let cells = match required(message.encoding, "cells")? {
        Encoding::Cells(cells) => cells,
        Encoding::PackedCells(packed) => packing::decompress(&packed, limits::MESSAGE_BYTES)?,
    };
    let count: u128 = size.iter().map(|&side| u128::from(side)).product();
    ensure!(cells.len() as u128 == count, "the tile has {} cells, not {count}", cells.len());
    Ok(GridTile {
        origin: origin.into(),
        resolution,
        size,
        cells: cells.into_iter().map(|cell| cell as i8).collect(),
    })
}

pub fn tsdf_message(tile: &GridTile<Vertex>, truncation: f64) -> pb::Tsdf {
    let (distances, weights) = tile.cells.iter().map(|vertex| (vertex.value, vertex.weight)).unzip();
    pb::Tsdf { lattice: lattice(tile), distances, weights, truncation }
}

/// The points in the map's frame and, if `origin` is not zero, also as they came.
fn point_fields(offsets: Vec<f32>, origin: Vector<3>) -> (Vec<f32>, Option<pb::Precise>) {
    if origin == Vector::<3>::zeros() {
        return (offsets, None);
    }
    let points = offsets
        .iter()
        .zip(origin.iter().cycle())
        .map(|(&offset, origin)| (origin + f64::from(offset)) as f32);
    (points.collect(), Some(pb::Precise { origin: Some(origin.into()), offsets }))
}

fn read_points(points: &[f32], precise: &Option<pb::Precise>) -> Result<(Vector<3>, Vec<Point>), Invalid> {
    Ok(match precise {
        Some(precise) => {
            (required(precise.origin, "origin")?.into(), super::points(&precise.offsets, Dimension::Three)?)
        }
        None => (Vector::zeros(), super::points(points, Dimension::Three)?),
    })
}

/// A mesh in parts that each fit one message.
pub fn mesh_parts(mesh: &Mesh) -> impl Iterator<Item = pb::Mesh> {
    let copies = if mesh.origin == Vector::<3>::zeros() { 1 } else { 2 };
    mesh.triangles.chunks(PART_TRIANGLES / copies).map(|triangles| {
        let (mut vertices, mut places) = (Vec::new(), FxHashMap::default());
        let renumber = |&corner: &u32| {
            *places.entry(corner).or_insert_with(|| {
                vertices.extend(mesh.vertices[corner as usize]);
                (vertices.len() / 3 - 1) as u32
            })
        };
        let triangles = triangles.as_flattened().iter().map(renumber).collect();
        let (vertices, precise) = point_fields(vertices, mesh.origin);
        pb::Mesh { vertices, triangles, precise }
    })
}

pub fn read_mesh(message: &pb::Mesh) -> Result<Mesh, Invalid> {
    let (origin, vertices) = read_points(&message.vertices, &message.precise)?;
    Ok(Mesh { origin, vertices, triangles: message.triangles.as_chunks().0.to_vec() })
}

/// A client's copy of a map's 2D slice.
#[derive(Default)]
pub struct Slice(BTreeMap<[i32; 2], GridTile<i8>>);

impl Slice {
    /// Adds, replaces or removes a tile.
    pub fn apply(&mut self, tile: pb::Tile) -> Result<(), Invalid> {
        match tile.content {
            Some(pb::tile::Content::Occupancy(cells)) => {
                self.0.insert([tile.x, tile.y], read_occupancy(cells)?)
            }
            _ => self.0.remove(&[tile.x, tile.y]),
        };
        Ok(())
    }

    pub fn tiles(self) -> Vec<GridTile<i8>> {
        self.0.into_values().collect()
    }

    /// All tiles as one grid, in the map's frame.
    pub fn grid(&self) -> FinishedGrid {
        stitch(&self.0.values().cloned().collect::<Vec<_>>())
    }
}

pub fn cloud_message(Cloud { origin, points, intensities, contents }: Cloud) -> pb::Cloud {
    let (points, precise) = point_fields(points.into_flattened(), origin);
    pb::Cloud { points, contents: contents as u32, precise, intensities }
}

pub fn read_cloud(message: &pb::Cloud) -> Result<Cloud, Invalid> {
    let (origin, points) = read_points(&message.points, &message.precise)?;
    ensure!(
        [0, points.len()].contains(&message.intensities.len()),
        "needs an intensity for each point, or none"
    );
    Ok(Cloud {
        origin,
        points,
        intensities: message.intensities.clone(),
        contents: message.contents as usize,
    })
}

pub fn changes_message(changes: Vec<Change>) -> pb::Changes {
    let visit = |Visit { submap, robot, stamp }| pb::changes::Visit {
        submap: Some(submap.into()),
        robot,
        stamp_ns: stamp.0,
    };
    let change = |Change { bounds, has_come, before, after }| pb::changes::Change {
        bounds: Some(pb::Region { min: Some(bounds.min.into()), max: Some(bounds.max.into()) }),
        has_come,
        before: Some(visit(before)),
        after: Some(visit(after)),
    };
    pb::Changes { changes: changes.into_iter().map(change).collect() }
}

pub fn read_changes(message: &pb::Changes) -> Result<Vec<Change>, Invalid> {
    let visit = |visit: &Option<pb::changes::Visit>| {
        let pb::changes::Visit { submap, robot, stamp_ns } = required(visit.clone(), "a change's visit")?;
        Ok::<_, Invalid>(Visit {
            submap: required(submap, "a visit's submap")?.into(),
            robot,
            stamp: Stamp(stamp_ns),
        })
    };
    let change = |change: &pb::changes::Change| {
        let pb::Region { min, max } = required(change.bounds, "a change's bounds")?;
        Ok(Change {
            bounds: Region { min: required(min, "min")?.into(), max: required(max, "max")?.into() },
            has_come: change.has_come,
            before: visit(&change.before)?,
            after: visit(&change.after)?,
        })
    };
    message.changes.iter().map(change).collect()
}

/// `None` unless there are several.
pub fn levels_message(Levels { up, heights }: Levels) -> Option<pb::Levels> {
    (!heights.is_empty()).then(|| pb::Levels { up: Some(up.into()), heights })
}

pub fn read_levels(message: Option<pb::Levels>) -> Levels {
    message
        .and_then(|pb::Levels { up, heights }| Some(Levels { up: up?.into(), heights }))
        .unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;

    #[test]
    fn a_far_cloud_travels_whole_and_old_clients_still_get_it_in_the_maps_frame() {
        let (points, intensities) = (vec![[0.001, 2.001, 3.0]], vec![40.0]);
        let cloud = Cloud { origin: [5e5, 5e6, 0.0].into(), points, intensities, contents: 0 };
        let message = cloud_message(cloud.clone());
        assert_eq!((read_cloud(&message), message.points), (Ok(cloud), vec![5e5, 5_000_002.0, 3.0]));
    }

    #[test]
    fn a_large_mesh_travels_in_parts_under_4_mib_and_joins_again() {
        let vertices = (0..450_000).map(|index| [index as f32, 0.5, -0.5]).collect();
        let mesh = Mesh {
            vertices,
            triangles: (0..150_000).map(|at| [3 * at, 3 * at + 1, 3 * at + 2]).collect(),
            ..Mesh::default()
        };
        let parts: Vec<_> = mesh_parts(&mesh).collect();
        assert!(parts.len() == 3 && parts.iter().all(|part| part.encoded_len() < 4 << 20));
        let mut seams = crate::products::Seams::default();
        let joined: Vec<_> = parts.iter().map(|part| seams.join(&read_mesh(part).unwrap())).collect();
        assert!(joined.iter().flat_map(|part| &part.vertices).eq(&mesh.vertices));
        assert!(joined.iter().flat_map(|part| &part.triangles).eq(&mesh.triangles));
    }
}
