//! CARMEN logs: `FLASER` and `ROBOTLASER1` lines.

use std::f64::consts::{FRAC_PI_2, PI};
use std::ops::RangeInclusive;
use std::path::Path;
use std::str::SplitAsciiWhitespace;

use super::FormatError;
use super::stream::{Notes, ScanSource, ScanStream};
use super::text::{Line, TextReader};
use crate::geometry::{Pose, Scan, Stamp};
use crate::settings::InputSettings;

/// Metres. Drivers write 0 or a few millimetres for a failed beam.
const NEAREST: f64 = 0.02;
/// Metres. `FLASER` states no maximum, and the lasers of its time write 50 or more for no return.
const FLASER_REACH: f64 = 50.0;
/// Metres. The error codes of a SICK laser that counts millimetres in 15 bits.
const OVERFLOW_CODES: RangeInclusive<f64> = 32.7585..=32.7675;
/// No-return values scatter a little below the maximum.
const NEAR_MAXIMUM: f64 = 0.998;

pub(super) fn open(path: &Path, settings: &InputSettings) -> Result<ScanStream, FormatError> {
    let (mut notes, reader) = (Notes::of(path), TextReader::open(path)?);
    let mut log = Log { reader, parser: Parser::default(), ahead: Vec::new() };
    // A log may hold each scan in both line types. ROBOTLASER1 states its geometry, so it is preferred.
    let first: Vec<_> =
        [log.next_line(&mut notes)?, log.next_line(&mut notes)?].into_iter().flatten().collect();
    let kind = first.iter().map(|(kind, _)| *kind).max().unwrap_or(Kind::Flaser);
    log.ahead = first.into_iter().rev().filter(|line| line.0 == kind).map(|line| line.1).collect();
    log.parser.kind = Some(kind);
    notes.fact("format", format_args!("CARMEN log, {} lines", kind.tag()));
    notes.fact("odometry", "the laser's pose in each line");
    notes.files.push(path.to_owned());
    if log.ahead.is_empty() {
        let unknown = "holds no FLASER or ROBOTLASER1 scan, and is no ROS bag, nav2 map or point cloud";
        return Err(FormatError::new(path, unknown));
    }
    ScanStream::start(log, settings, notes)
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Flaser,
    RobotLaser,
}

impl Kind {
    fn tag(self) -> &'static str {
        if self == Self::Flaser { "FLASER" } else { "ROBOTLASER1" }
    }
}

struct Log {
    reader: TextReader,
    parser: Parser,
    ahead: Vec<Scan>,
}

impl Log {
    fn next_line(&mut self, notes: &mut Notes) -> Result<Option<(Kind, Scan)>, FormatError> {
        while let Some(line) = self.reader.next_line()? {
            let tag = line.fields().next().unwrap_or_default();
            let is_tagged = |kind: &Kind| tag.eq_ignore_ascii_case(kind.tag());
            let Some(kind) = [Kind::Flaser, Kind::RobotLaser].into_iter().find(is_tagged) else { continue };
            if self.parser.kind.is_some_and(|chosen| chosen != kind) {
                self.parser.passed_over += 1;
                if self.parser.passed_over == 3 {
                    let tag = kind.tag();
                    notes.warn_of_input(format!(
                        "{tag} lines hold other scans than those in use, and are ignored"
                    ));
                }
                continue;
            }
            self.parser.passed_over = 0;
            match self.parser.scan(kind, &line) {
                Ok(scan) => {
                    if scan.is_empty() {
                        notes.skip(line.error("no beam has a return"));
                    }
                    return Ok(Some((kind, scan)));
                }
                Err(_) if line.unterminated => {
                    notes.warn(line.error("the last line is cut off; the log is used up to there"));
                    return Ok(None);
                }
                Err(error) => return Err(error),
            }
        }
        if let Err(error) = self.reader.expect_whole() {
            notes.warn(format_args!("{error}; the log is used up to there"));
        }
        Ok(None)
    }
}

impl ScanSource for Log {
    fn next_scan(&mut self, notes: &mut Notes) -> Result<Option<Scan>, FormatError> {
        match self.ahead.pop() {
            Some(scan) => Ok(Some(scan)),
            None => Ok(self.next_line(notes)?.map(|line| line.1)),
        }
    }

    fn progress(&self) -> Option<f64> {
        self.reader.progress()
    }
}

#[derive(Default)]
struct Parser {
    kind: Option<Kind>,
    /// Lines of the other kind since the last scan.
    passed_over: usize,
    ranges: Vec<f64>,
    /// The first angle and the step for which `directions` holds each beam's (sin, cos).
    fan: (f64, f64),
    directions: Vec<(f64, f64)>,
    longest: f64,
    /// Several beams of one scan read exactly `longest`, so that is how this laser says "no return".
    saturates: bool,
}

impl Parser {
    fn scan(&mut self, kind: Kind, line: &Line) -> Result<Scan, FormatError> {
        let mut fields = Fields { line, rest: line.fields() };
        fields.word("the tag")?;
        let (fan, reach) = if kind == Kind::Flaser {
            fields.list("ranges", &mut self.ranges)?;
            let gaps = self.ranges.len() - self.ranges.len() % 2;
            ((-FRAC_PI_2, PI / gaps.max(1) as f64), FLASER_REACH)
        } else {
            let [_, start, _, step, reach, _, _] = fields.finite("the laser's description")?;
            fields.list("ranges", &mut self.ranges)?;
            fields.list("remissions", &mut Vec::new())?;
            ((start, step), if reach > 0.0 { reach } else { FLASER_REACH })
        };
        let [x, y, yaw, _, _, _] = fields.finite("the poses")?;
        // Old ROBOTLASER1 lines lack the last of the five values that describe the robot's motion.
        let motion = match (kind, fields.rest.clone().count()) {
            (Kind::Flaser, ..=3) => 0,
            (Kind::RobotLaser, 7) if !line.unterminated => 4,
            (Kind::RobotLaser, ..=8) => 5,
            _ => return Err(line.error(format_args!("too many fields for {} ranges", self.ranges.len()))),
        };
        (0..motion).try_for_each(|_| fields.word("the robot's motion").map(drop))?;
        let [stamp] = fields.finite("the stamp")?;
        fields.word("the host")?;
        fields.word("the logger's stamp")?;

        if self.fan != fan || self.directions.len() != self.ranges.len() {
            self.fan = fan;
            self.directions =
                (0..self.ranges.len()).map(|beam| (fan.0 + fan.1 * beam as f64).sin_cos()).collect();
        }
        let limit = NEAR_MAXIMUM * self.saturation().min(reach);
        let (mut points, mut no_returns) = (Vec::with_capacity(self.ranges.len()), Vec::new());
        for (&range, (sin, cos)) in
            self.ranges.iter().zip(&self.directions).filter(|(_, (sin, _))| sin.is_finite())
        {
            let end = |range: f64| [(range * cos) as f32, (range * sin) as f32, 0.0];
            if range >= limit {
                no_returns.push(end(limit));
            } else if range >= NEAREST && !OVERFLOW_CODES.contains(&range) {
                points.push(end(range));
            }
        }
        let odometry = Some(Pose::planar(x, y, yaw));
        Ok(Scan { no_returns, ..Scan::new(Stamp::from_seconds(stamp), points, odometry) })
    }

    /// The reading that stands for no return, as far as the log has shown one.
    fn saturation(&mut self) -> f64 {
        /// Metres. No laser's reach is shorter.
        const SHORTEST_REACH: f64 = 3.4;
        for &range in &self.ranges {
            if range > self.longest && range.is_finite() {
                self.saturates &= NEAR_MAXIMUM * range < self.longest;
                self.longest = range;
            }
        }
        if !self.saturates && self.longest > SHORTEST_REACH {
            self.saturates = self.ranges.iter().filter(|&&range| range == self.longest).count() >= 5;
        }
        if self.saturates { self.longest } else { f64::INFINITY }
    }
}

struct Fields<'a> {
    line: &'a Line<'a>,
    rest: SplitAsciiWhitespace<'a>,
}

impl<'a> Fields<'a> {
    fn word(&mut self, what: &str) -> Result<&'a str, FormatError> {
        self.rest
            .next()
            .ok_or_else(|| self.line.error(format_args!("too few fields: the line ends before {what}")))
    }

    fn finite<const K: usize>(&mut self, what: &str) -> Result<[f64; K], FormatError> {
        let mut values = [0.0; K];
        for value in &mut values {
            *value = self.line.number(self.word(what)?)?;
            if !value.is_finite() {
                return Err(self.line.error(format_args!("{value} in {what}")));
            }
        }
        Ok(values)
    }

    /// A count, then that many numbers.
    fn list(&mut self, what: &str, values: &mut Vec<f64>) -> Result<(), FormatError> {
        let [count] = self.finite(what)?;
        values.clear();
        for field in self.rest.by_ref().take(count as usize) {
            values.push(self.line.number(field)?);
        }
        if values.len() as f64 != count {
            return Err(self.line.error(format_args!("expected {count} {what}, found {}", values.len())));
        }
        Ok(())
    }
}
