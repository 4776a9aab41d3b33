//! The scans of one robot, whatever holds them.

use std::collections::VecDeque;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use super::flatten::Shaper;
use super::mirrors::Mirrors;
use super::pending::Pending;
use super::{FormatError, file};
use crate::geometry::{Dimension, Fix, Scan};
use crate::settings::InputSettings;

/// A recording with many bad scans gets this many warnings about them; the rest are only counted.
const MOST_SKIP_WARNINGS: usize = 5;

/// What a reader has to say besides the scans.
#[derive(Clone, Debug, Default)]
pub(super) struct Notes {
    input: PathBuf,
    /// What was found and what was chosen, as (subject, text).
    pub facts: Vec<(&'static str, String)>,
    pub warnings: Vec<String>,
    /// All that the scans are read from.
    pub files: Vec<PathBuf>,
    pub fixes: Vec<Fix>,
    skipped: usize,
    first_skip: Option<FormatError>,
}

impl Notes {
    pub fn of(input: &Path) -> Self {
        Self { input: input.to_owned(), ..Self::default() }
    }

    /// A fault of the input as a whole.
    pub fn error(&self, cause: impl Display) -> FormatError {
        FormatError::new(&self.input, cause)
    }

    pub fn fact(&mut self, subject: &'static str, text: impl Display) {
        self.facts.push((subject, text.to_string()));
    }

    pub fn warn(&mut self, warning: impl Display) {
        let warning = warning.to_string();
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    pub fn warn_of_input(&mut self, cause: impl Display) {
        self.warn(self.error(cause));
    }

    pub fn warn_of(&mut self, file: &Path, cause: impl Display) {
        self.warn(FormatError::new(file, cause));
    }

    pub fn skip(&mut self, reason: FormatError) {
        self.first_skip.get_or_insert_with(|| reason.clone());
        self.skipped += 1;
        if self.skipped <= MOST_SKIP_WARNINGS {
            self.warn(format_args!("{reason}; the scan is skipped"));
        } else {
            self.warn("more scans are skipped, and only counted");
        }
    }
}

/// A reader of one kind of recording.
pub(super) trait ScanSource: Send {
    fn next_scan(&mut self, notes: &mut Notes) -> Result<Option<Scan>, FormatError>;

    fn progress(&self) -> Option<f64>;
}

/// One robot's scans in the order of the recording, read as they are asked for. Ends after an error.
///
/// A scan that cannot be used is counted, and comes with no points so that it keeps its trajectory row.
pub struct ScanStream {
    source: Option<Box<dyn ScanSource>>,
    /// Those that told the dimension, as they were read.
    first: VecDeque<Scan>,
    /// Those that told whether a laser is mirrored.
    ahead: VecDeque<Result<Scan, FormatError>>,
    /// `None` unless the scans are a laser's.
    mirrors: Option<Mirrors>,
    shaper: Shaper,
    fixes: Pending,
    notes: Notes,
}

impl ScanStream {
    /// Reads up to the first usable scan, which tells the dimension. So a useless input fails when it is opened.
    pub(super) fn start(
        mut source: impl ScanSource + 'static,
        settings: &InputSettings,
        mut notes: Notes,
    ) -> Result<Self, FormatError> {
        let mut first = VecDeque::new();
        while let Some(scan) = source.next_scan(&mut notes)? {
            let shaper = Shaper::for_scans_like(&scan, settings);
            first.push_back(scan);
            if let Some(shaper) = shaper {
                let fixes = Pending::new(std::mem::take(&mut notes.fixes));
                let mirrors = matches!(shaper, Shaper::Planar).then(|| Mirrors::new(settings.mirror));
                let (source, ahead) = (Some(Box::new(source) as _), VecDeque::new());
                return Ok(Self { source, first, ahead, mirrors, shaper, fixes, notes });
            }
        }
        Err(match notes.first_skip.take() {
            Some(fault) if first.len() == 1 => fault,
            Some(fault) => notes.error(format_args!("no scan can be used. The first: {fault}")),
            None => notes.error("holds no scan"),
        })
    }

    /// Whether the scans are planar.
    pub fn dimension(&self) -> Dimension {
        self.shaper.dimension()
    }

    /// The share that has been read, where it is known.
    pub fn progress(&self) -> Option<f64> {
        self.source.as_ref().map_or(Some(1.0), |source| source.progress())
    }

    /// What was found and what was chosen, as (subject, text): the format, topics, frames and so on.
    pub fn facts(&self) -> &[(&'static str, String)] {
        &self.notes.facts
    }

    /// Sentences for the user, each naming its file. The list only grows.
    pub fn warnings(&self) -> &[String] {
        &self.notes.warnings
    }

    pub(super) fn files(&self) -> &[PathBuf] {
        &self.notes.files
    }

    /// Changes with any byte of the files that the scans come from. `None` for a pipe, which can be read only once.
    pub fn checksum(&self) -> Option<(u64, u32)> {
        file::checksum(&self.notes.files).ok()
    }

    /// How many scans so far were empty or unreadable.
    pub fn skipped(&self) -> usize {
        self.notes.skipped
    }

    fn read(&mut self) -> Option<Result<Scan, FormatError>> {
        let next = match self.first.pop_front() {
            Some(scan) => Some(Ok(scan)),
            None => self.source.as_mut()?.next_scan(&mut self.notes).transpose(),
        };
        if !matches!(next, Some(Ok(_))) {
            self.source = None;
            if self.shaper.lacks_floor() {
                self.notes.warn_of_input(
                    "no floor was seen, so the scans were flattened as if the sensor were level",
                );
            }
            if self.fixes.are_all_untimely() {
                self.notes
                    .warn_of_input("no satellite fix is used: none is stamped within the time of the scans");
            }
        }
        let with_fixes = |scan: Scan| Scan { fixes: self.fixes.take_until(scan.time()), ..scan };
        Some(next?.map(with_fixes).map(|scan| self.shaper.shape(scan)))
    }
}

impl Iterator for ScanStream {
    type Item = Result<Scan, FormatError>;

    fn next(&mut self) -> Option<Result<Scan, FormatError>> {
        // What comes through a pipe may be live, and must not wait.
        while self.mirrors.as_ref().is_some_and(Mirrors::wants_more)
            && self.notes.files.first().is_some_and(|file| file.is_file())
            && let Some(next) = self.read()
        {
            self.mirrors.iter_mut().zip(&next).for_each(|(mirrors, scan)| mirrors.look_at(scan));
            self.ahead.push_back(next);
        }
        let mut next = self.ahead.pop_front().or_else(|| self.read())?;
        self.mirrors.iter().zip(&mut next).for_each(|(mirrors, scan)| mirrors.undo(scan));
        Some(next)
    }
}
