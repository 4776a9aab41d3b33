//! The first pass over a bag: it learns the topics and keeps the motion and the fixes, but no scans.

use std::collections::{BTreeMap, BTreeSet};

use super::container::Message;
use super::part::Part;
use super::timing::FIRST_SCANS;
use crate::formats::FormatError;
use crate::formats::flatten::is_planar;
use crate::formats::ros::{Kind, Moment, Sweep, Transform, Transforms, fix};
use crate::geometry::{Fix, Stamp};

/// So many usable scans of each topic are looked into.
const SAMPLES: usize = 5;
/// Seconds from the last scan of one file to the first of the next, if they are parts of one recording.
const SPLIT_GAP: std::ops::Range<f64> = -5.0..60.0;

/// A topic with scans.
#[derive(Clone, Debug)]
pub struct ScanTopic {
    pub kind: Kind,
    pub frame: String,
    pub count: usize,
    /// Those of the first scans.
    pub moments: Vec<Moment>,
    /// The most among the samples.
    pub points: usize,
    /// Radians.
    pub field_of_view: f64,
    pub is_planar: bool,
    pub is_timed: bool,
    samples: usize,
}

#[derive(Default)]
pub struct FixTopic {
    pub fixes: Vec<Fix>,
    pub frame: String,
    /// The first one's cause, and their number.
    pub faults: Option<(String, usize)>,
}

impl FixTopic {
    pub fn add(&mut self, message: &mut Message) {
        match message.wire().and_then(fix::decode) {
            Ok(Some((fix, frame))) => {
                self.fixes.push(fix);
                self.frame = frame;
            }
            Ok(None) => {}
            Err(cause) => self.faults.get_or_insert((cause, 0)).1 += 1,
        }
    }
}

#[derive(Default)]
pub struct Survey {
    pub scans: BTreeMap<String, ScanTopic>,
    pub transforms: Transforms,
    pub fixes: BTreeMap<String, FixTopic>,
    pub all_topics: BTreeSet<String>,
    pub warnings: Vec<FormatError>,
    /// When the latest scan arrived, in seconds.
    latest: Option<f64>,
}

impl Survey {
    pub fn of(parts: &[Part]) -> Result<Self, FormatError> {
        let (mut survey, mut previous_is_whole) = (Self::default(), true);
        for part in parts {
            let (before, mut first) = (survey.latest, None);
            let damage = survey.read(part, &mut first).err();
            if let Some(gap) = before.zip(first).map(|(before, first)| first - before)
                && !SPLIT_GAP.contains(&gap)
                && (gap < 0.0 || previous_is_whole)
            {
                let cause = format!(
                    "starts {gap:.0} s after the previous file ends, so it is another recording; give each file as an input"
                );
                return Err(FormatError::new(&part.path, cause));
            }
            previous_is_whole = damage.is_none();
            survey.warnings.extend(damage.map(|damage| FormatError::new(&part.path, damage)));
        }
        match survey.warnings.first() {
            Some(damage) if survey.scans.is_empty() => Err(damage.clone()),
            _ => Ok(survey),
        }
    }

    fn read(&mut self, part: &Part, first_scan: &mut Option<f64>) -> Result<(), String> {
        let mut container = part.open()?;
        let mut unreadable = None;
        let outcome = loop {
            match container.next(&|topic| topic.kind.is_some()) {
                Ok(Some(mut message)) => match message.topic.kind {
                    Some(kind) if kind.is_scan() => {
                        self.latest = Some(Stamp(message.received).seconds());
                        *first_scan = first_scan.or(self.latest);
                        self.add_scan(kind, &mut message);
                    }
                    Some(Kind::NavSatFix) => {
                        self.fixes.entry(message.topic.name.clone()).or_default().add(&mut message)
                    }
                    Some(kind) => unreadable = unreadable.or(self.add_motion(kind, &mut message).err()),
                    None => {}
                },
                Ok(None) => break Ok(()),
                Err(damage) => break Err(damage),
            }
        };
        self.all_topics.extend(container.topics().iter().map(|topic| topic.name.clone()));
        outcome.and(unreadable.map_or(Ok(()), Err))
    }

    fn add_motion(&mut self, kind: Kind, message: &mut Message) -> Result<(), String> {
        let transforms = message.wire().and_then(|wire| Transform::decode(kind, wire));
        for transform in transforms.map_err(|cause| format!("on {}, {cause}", message.topic.name))? {
            self.transforms.add(&message.topic.name, kind, message.received, transform);
        }
        Ok(())
    }

    fn add_scan(&mut self, kind: Kind, message: &mut Message) {
        let topic = self.scans.entry(message.topic.name.clone()).or_insert_with(|| ScanTopic {
            kind,
            frame: String::new(),
            count: 0,
            moments: Vec::new(),
            points: 0,
            field_of_view: 0.0,
            is_planar: true,
            is_timed: false,
            samples: 0,
        });
        topic.count += 1;
        if topic.count <= FIRST_SCANS {
            let stamp = message.wire().and_then(|mut wire| wire.header()).map_or(Stamp(0), |header| header.0);
            topic.moments.push(Moment { stamp, received: message.received });
        }
        let mut sweep = Sweep::default();
        if topic.samples < SAMPLES && message.wire().and_then(|wire| sweep.decode(kind, wire)).is_ok() {
            topic.points = topic.points.max(sweep.points.len());
            topic.field_of_view = topic.field_of_view.max(sweep.field_of_view());
            topic.is_planar &= is_planar(&sweep.points);
            topic.is_timed |= !sweep.offsets.is_empty();
            if topic.samples == 0 {
                topic.frame = sweep.frame;
            }
            topic.samples += 1;
        }
    }
}
