//! `gnss.csv`, and handing a recording's fixes to its scans.

use std::collections::VecDeque;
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

/// A row that is no sound fix is left out, with a warning.
pub(super) fn read(path: &Path, antenna: Vector<3>, notes: &mut Notes) -> Result<Vec<Fix>, FormatError> {
    let (mut reader, mut columns) = (TextReader::open(path)?, None);
    let (mut rows, mut faults) = (Vec::<(usize, Result<Vec<f64>, FormatError>)>::new(), Vec::new());
    while let Some(line) = reader.next_line()? {
        if rows.is_empty() && line.is_heading() {
            columns = named_columns(&Vec::from_iter(line.fields()).join(" ")).or(columns);
            continue;
        }
        rows.push((line.number, line.fields().map(|field| line.number(field)).collect()));
        if rows.len() == 1 {
            columns = columns.or_else(|| named_columns(reader.comment()));
        }
    }
    reader.expect_whole()?;
    let mut sound = Vec::new();
    for (line, row) in rows {
        let fault = |cause: &str| FormatError::on_line(path, line, cause);
        let fix = row.and_then(|row| {
            let found = columns.or((row.len() == 5).then_some([0, 1, 2, 3, 4]));
            let found = found
                .filter(|found| found.iter().all(|&column| column < row.len()) && row[found[0]].is_finite());
            let [time, latitude, longitude, altitude, sigma] =
                found.ok_or_else(|| fault(&format!("expected {COLUMNS}")))?.map(|column| row[column]);
            Ok((
                time,
                Fix::new(Stamp(0), Geodetic { latitude, longitude, altitude }, [sigma; 2], antenna)
                    .map_err(fault)?,
            ))
        });
        match fix {
            Ok(fix) => sound.push(fix),
            Err(fault) => faults.push(fault),
        }
    }
    if let Some(first) = faults.first() {
        notes.warn(format_args!("{first}; fixes left out for such faults: {}", faults.len()));
    }
    let (times, fixes): (Vec<_>, Vec<_>) = sound.into_iter().unzip();
    Ok(stamps_of(&times).into_iter().zip(fixes).map(|(stamp, fix)| Fix { stamp, ..fix }).collect())
}

/// The fixes of a recording that no scan has taken yet.
#[derive(Default)]
pub(super) struct Pending {
    fixes: VecDeque<Fix>,
    /// The first scan's stamp.
    start: Option<Stamp>,
    total: usize,
    /// Those that lay within the time of the scans.
    timely: usize,
}

impl Pending {
    pub fn new(mut fixes: Vec<Fix>) -> Self {
        fixes.sort_by_key(|fix| fix.stamp);
        Self { total: fixes.len(), fixes: fixes.into(), ..Self::default() }
    }

    /// Those up to a scan's stamp, to within a millisecond.
    pub fn take_until(&mut self, stamp: Stamp) -> Vec<Fix> {
        const SLACK: i64 = 1_000_000;
        let start = self.start.get_or_insert(stamp).0.saturating_sub(SLACK);
        let due = self.fixes.partition_point(|fix| fix.stamp.0 <= stamp.0.saturating_add(SLACK));
        let taken: Vec<_> = self.fixes.drain(..due).filter(|fix| fix.stamp.0 >= start).collect();
        self.timely += taken.len();
        taken
    }

    /// Whether there are fixes, and none has met the scans so far.
    pub fn are_all_untimely(&self) -> bool {
        self.total > 0 && self.timely == 0
    }
}
