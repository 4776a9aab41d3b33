//! `gnss.csv`.

mod columns;

use std::path::Path;

use columns::Columns;

use super::error::{FormatError, InFile};
use super::poses::{date, stamps_of};
use super::ros::fix::UNSTATED;
use super::stream::Notes;
use super::text::{TextReader, cells, number, quoted};
use crate::geometry::{Fix, Geodetic, Stamp, Vector};

/// A row's time as it is written, and its fix.
fn fix_of(mut cells: Vec<String>, columns: &Columns, antenna: Vector<3>) -> Result<(f64, Fix), String> {
    if cells.len() > columns.width {
        // The row is aligned with tabs, or closed by a separator.
        cells.retain(|cell| !cell.is_empty());
    }
    if cells.len() != columns.width {
        return Err(format!("expected {} cells, found {}", columns.width, cells.len()));
    }
    let value = |column: Option<usize>| {
        let cell = column.map(|column| &cells[column]).filter(|cell| !cell.is_empty());
        cell.map(|cell| number(cell).ok_or_else(|| format!("{} is not a number", quoted(cell)))).transpose()
    };
    let time = match date(cells[columns.stamp].split_whitespace()) {
        Some(seconds) => seconds,
        None => value(Some(columns.stamp))?.filter(|time| time.is_finite()).ok_or("it has no stamp")?,
    };
    let (latitude, longitude) =
        value(Some(columns.latitude))?.zip(value(Some(columns.longitude))?).ok_or("it has no position")?;
    let position = Geodetic { latitude, longitude, altitude: value(columns.altitude)?.unwrap_or(f64::NAN) };
    let sigma = value(columns.sigma)?.map_or(UNSTATED, |sigma| [sigma; 2]);
    Ok((time, Fix::new(Stamp(0), position, sigma, antenna)?))
}

/// A title may hold a number, and a row may hold words.
fn is_heading(cells: &[String]) -> bool {
    let numbers = cells.iter().filter(|cell| number(cell).is_some()).count();
    numbers < 3 && 2 * numbers < cells.iter().filter(|cell| !cell.is_empty()).count()
}

/// A row that is no sound fix is left out, with a warning.
pub(super) fn read(path: &Path, antenna: Vector<3>, notes: &mut Notes) -> Result<Vec<Fix>, FormatError> {
    let (mut reader, mut headings, mut rows) = (TextReader::open(path)?, Vec::new(), Vec::new());
    while let Some((line, cells)) = reader.next_cells()? {
        if rows.is_empty() && is_heading(&cells) {
            headings.push(cells);
        } else {
            rows.push((line, cells));
        }
    }
    reader.expect_whole()?;
    let Some(&(first, _)) = rows.first() else {
        notes.warn_of(path, "holds no fix");
        return Ok(Vec::new());
    };
    headings.reverse();
    // As in `# columns: stamp lat lon`.
    let names = |comment: &str| cells(comment.rsplit(':').next().unwrap_or(comment));
    let columns =
        Columns::of(&headings, &Vec::from_iter(reader.comments_above(first).map(names))).in_file(path)?;
    if columns.altitude.is_none() {
        notes.warn_of(path, "no column is named altitude, so the fixes have no height");
    }
    if columns.sigma.is_none() {
        let cause = format!("no column is named sigma, so the fixes count as good to {} m", UNSTATED[0]);
        notes.warn_of(path, cause);
    }
    let (mut sound, mut faults) = (Vec::new(), Vec::new());
    for (line, cells) in rows {
        match fix_of(cells, &columns, antenna) {
            Ok(fix) => sound.push(fix),
            Err(cause) => faults.push(FormatError::on_line(path, line, cause)),
        }
    }
    if let Some(first) = faults.first() {
        notes.warn(format_args!("{first}; fixes left out for such faults: {}", faults.len()));
    }
    let (times, fixes): (Vec<_>, Vec<_>) = sound.into_iter().unzip();
    Ok(stamps_of(&times).into_iter().zip(fixes).map(|(stamp, fix)| Fix { stamp, ..fix }).collect())
}
