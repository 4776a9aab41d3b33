//! How a saved grid was bent, as a table.

use std::io::Write;
use std::path::Path;

use super::{FormatError, file};
use crate::geometry::Vector;

/// Each vertex is a point in the grid's own frame, and where it lies in the map.
pub fn write(path: &Path, vertices: &[[Vector<2>; 2]]) -> Result<(), FormatError> {
    file::create(path, |out| {
        writeln!(out, "x,y,map_x,map_y")?;
        vertices.iter().try_for_each(|[own, moved]| {
            writeln!(out, "{:.4},{:.4},{:.4},{:.4}", own.x, own.y, moved.x, moved.y)
        })
    })
}
