//! Writes clouds and meshes as binary PLY.

use std::io::{self, Write};
use std::path::Path;

use super::{FormatError, file};
use crate::geometry::Point;

/// Writes points.
pub fn write_cloud(path: &Path, points: &[Point]) -> Result<(), FormatError> {
    file::create(path, |out| write_vertices(out, points, ""))
}

/// Writes triangles, each as three indices into `vertices`.
pub fn write_mesh(path: &Path, vertices: &[Point], triangles: &[[u32; 3]]) -> Result<(), FormatError> {
    let faces = format!("element face {}\nproperty list uchar int vertex_indices\n", triangles.len());
    file::create(path, |out| {
        write_vertices(out, vertices, &faces)?;
        triangles.iter().try_for_each(|triangle| {
            out.write_all(&[3])?;
            out.write_all(triangle.map(u32::to_le_bytes).as_flattened())
        })
    })
}

fn write_vertices(out: &mut impl Write, points: &[Point], more_header: &str) -> io::Result<()> {
    writeln!(out, "ply\nformat binary_little_endian 1.0\nelement vertex {}", points.len())?;
    writeln!(out, "property float x\nproperty float y\nproperty float z\n{more_header}end_header")?;
    points.iter().try_for_each(|point| out.write_all(point.map(f32::to_le_bytes).as_flattened()))
}
