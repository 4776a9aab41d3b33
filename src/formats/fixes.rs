//! `gnss.csv`.

use std::path::Path;

use super::FormatError;
use super::poses::stamps_of;
use super::stream::Notes;
use super::text::TextReader;
use crate::geometry::{Fix, Geodetic, Stamp, Vector};

const COLUMNS: &str = "stamp, latitude, longitude, altitude and sigma";

/// Where each of [`COLUMNS`] is, if a heading names them all.
fn named_columns(heading: &str) -> Option<[usize; 5]> {
    let starts: [&[&str]; 5] =
        [&["stamp", "time"], &["lat"], &["lon", "lng"], &["alt", "height"], &["sigma", "std", "accuracy"]];
    let heading = heading.to_lowercase();
    let words = heading.split([' ', '\t', ',', ';']).map(|word| word.trim_matches('"'));
    let names: Vec<_> = words.filter(|word| !word.is_empty() && !word.starts_with(['[', '('])).collect();
    let column =
        |starts: &[&str]| names.iter().position(|name| starts.iter().any(|start| name.starts_with(start)));
    starts.into_iter().map(column).collect::<Option<Vec<_>>>()?.try_into().ok()
}

/// A row's time as it is written, and its fix.
fn fix_of(
    cells: Vec<Result<f64, FormatError>>,
    columns: Option<[usize; 5]>,
    antenna: Vector<3>,
    fault: impl Fn(&str) -> FormatError,
) -> Result<(f64, Fix), FormatError> {
    let (lacking, mut cells) =
        (|| fault(&format!("expected {COLUMNS}")), Vec::from_iter(cells.into_iter().map(Some)));
    let columns = columns.or((cells.len() == 5).then_some([0, 1, 2, 3, 4])).ok_or_else(lacking)?;
    let [time, latitude, longitude, altitude, sigma] =
        columns.map(|column| cells.get_mut(column).and_then(Option::take).ok_or_else(lacking)?);
    let (time, position) =
        (time?, Geodetic { latitude: latitude?, longitude: longitude?, altitude: altitude? });
    let fix = Fix::new(Stamp(0), position, [sigma?; 2], antenna).map_err(&fault)?;
    time.is_finite().then_some((time, fix)).ok_or_else(lacking)
}

/// A row that is no sound fix is left out, with a warning.
pub(super) fn read(path: &Path, antenna: Vector<3>, notes: &mut Notes) -> Result<Vec<Fix>, FormatError> {
    let (mut reader, mut columns) = (TextReader::open(path)?, None);
    let (mut sound, mut faults) = (Vec::new(), Vec::new());
    while let Some(line) = reader.next_line()? {
        let is_first = sound.is_empty() && faults.is_empty();
        if is_first && line.is_heading() {
            columns = named_columns(&Vec::from_iter(line.fields()).join(" ")).or(columns);
            continue;
        }
        // Other columns may hold words.
        let (number, cells) = (line.number, Vec::from_iter(line.fields().map(|field| line.number(field))));
        if is_first {
            columns = columns.or_else(|| reader.comments_above(number).find_map(named_columns));
        }
        match fix_of(cells, columns, antenna, |cause| FormatError::on_line(path, number, cause)) {
            Ok(fix) => sound.push(fix),
            Err(fault) => faults.push(fault),
        }
    }
    reader.expect_whole()?;
    if let Some(first) = faults.first() {
        notes.warn(format_args!("{first}; fixes left out for such faults: {}", faults.len()));
    }
    let (times, fixes): (Vec<_>, Vec<_>) = sound.into_iter().unzip();
    Ok(stamps_of(&times).into_iter().zip(fixes).map(|(stamp, fix)| Fix { stamp, ..fix }).collect())
}
