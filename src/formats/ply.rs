//! Writes clouds and meshes as binary PLY. Points that come with an `origin` other than zero are written in double precision.

use std::io::{self, Write};
use std::path::Path;

use super::{FormatError, file};
use crate::geometry::{Point, Vector};

/// Writes `count` points.
pub fn write_cloud(
    path: &Path,
    origin: &Vector<3>,
    count: usize,
    points: impl Iterator<Item = Point>,
) -> Result<(), FormatError> {
    file::create(path, |out| write_vertices(out, origin, count, points, ""))
}

/// Writes `count` points, each with a value of this `name`.
pub fn write_values(
    path: &Path,
    origin: &Vector<3>,
    count: usize,
    vertices: impl Iterator<Item = (Point, f32)>,
    name: &str,
) -> Result<(), FormatError> {
    let rows = vertices.map(|([x, y, z], value)| [x, y, z, value]);
    file::create(path, |out| write_vertices(out, origin, count, rows, &format!("property float {name}\n")))
}

/// Writes triangles, each as three indices into `vertices`. `counts` are those of the vertices and the triangles.
pub fn write_mesh(
    path: &Path,
    origin: &Vector<3>,
    counts: [usize; 2],
    vertices: impl Iterator<Item = Point>,
    mut triangles: impl Iterator<Item = [u32; 3]>,
) -> Result<(), FormatError> {
    let faces = format!("element face {}\nproperty list uchar int vertex_indices\n", counts[1]);
    file::create(path, |out| {
        write_vertices(out, origin, counts[0], vertices, &faces)?;
        triangles.try_for_each(|triangle| {
            out.write_all(&[3])?;
            out.write_all(triangle.map(u32::to_le_bytes).as_flattened())
        })
    })
}

fn write_vertices<const K: usize>(
    out: &mut impl Write,
    origin: &Vector<3>,
    count: usize,
    mut points: impl Iterator<Item = [f32; K]>,
    more_header: &str,
) -> io::Result<()> {
    writeln!(out, "ply\nformat binary_little_endian 1.0\nelement vertex {count}")?;
    let is_far = *origin != Vector::<3>::zeros();
    let kind = if is_far { "double" } else { "float" };
    writeln!(out, "property {kind} x\nproperty {kind} y\nproperty {kind} z\n{more_header}end_header")?;
    points.try_for_each(|point| {
        let doubles = if is_far { 3 } else { 0 };
        (0..doubles)
            .try_for_each(|axis| out.write_all(&(origin[axis] + f64::from(point[axis])).to_le_bytes()))?;
        out.write_all(point.map(f32::to_le_bytes)[doubles..].as_flattened())
    })
}
