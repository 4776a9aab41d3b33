//! Saves a grid as nav2's map_saver does.

use std::io::Write;
use std::path::Path;

use super::{FREE_SHADE, OCCUPIED_SHADE, UNKNOWN_SHADE};
use crate::formats::{FormatError, file};
use crate::submap::FinishedGrid;

/// Writes the YAML file at `path`, and a PGM image of the same name beside it. `submap_from_grid` is the
/// origin. Cells from 65 up are occupied, those from 0 to 19 free, and the rest unknown.
pub fn write(path: &Path, grid: &FinishedGrid) -> Result<(), FormatError> {
    let image = path.with_extension("pgm");
    let shade = |cell: &i8| match cell {
        65.. => OCCUPIED_SHADE,
        0..=19 => FREE_SHADE,
        _ => UNKNOWN_SHADE,
    };
    file::create(&image, |out| {
        write!(out, "P5\n{} {}\n255\n", grid.width, grid.height)?;
        let mut rows = grid.cells.chunks(grid.width.max(1) as usize).rev();
        rows.try_for_each(|row| out.write_all(&row.iter().map(shade).collect::<Vec<_>>()))
    })?;
    let name = image.file_name().unwrap_or_default().to_string_lossy();
    let is_plain = name.chars().all(|letter| letter.is_alphanumeric() || "._-".contains(letter));
    let name = if is_plain { name.into_owned() } else { format!("'{}'", name.replace('\'', "''")) };
    let origin = &grid.submap_from_grid;
    file::create(path, |out| {
        writeln!(out, "image: {name}\nmode: trinary\nresolution: {}", grid.resolution)?;
        writeln!(
            out,
            "origin: [{:.6}, {:.6}, {:.9}]",
            origin.translation.x,
            origin.translation.y,
            origin.yaw()
        )?;
        writeln!(out, "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196")
    })
}
