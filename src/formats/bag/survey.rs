//! The first pass over a bag: it learns the topics and keeps the motion and the fixes, but no scans.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::container::Message;
use super::listing::Listing;
use super::part::Part;
use crate::formats::FormatError;
use crate::formats::ros::{Kind, Moment, Sweep, Transform, Transforms, fix, imu, time_order};
use crate::geometry::{Fix, ImuSample, Stamp, is_planar};
use crate::rig::MOST_SENSORS;

/// Only so many scans from the start are looked at for their timing, so that a long bag is not read once more.
const FIRST_SCANS: usize = 3000;
/// So many usable scans of each topic are looked into.
const SAMPLES: usize = 5;
/// Seconds from the last scan of one file to the first of the next, if they are parts of one recording.
const SPLIT_GAP: std::ops::Range<f64> = -5.0..60.0;

/// A topic with scans.
#[derive(Clone, Debug)]
pub struct ScanTopic {
    pub kind: Kind,
    /// That of its first usable scan.
    pub frame: String,
    /// All that its messages name, in the order of their coming.
    pub frames: Vec<String>,
    pub count: usize,
    /// Those of the first scans, each with the place of its frame if that is known.
    pub moments: Vec<(Moment, Option<usize>)>,
    /// The most among the samples.
    pub points: usize,
    /// Radians.
    pub field_of_view: f64,
    pub is_planar: bool,
    pub is_timed: bool,
    /// The messages' places in the files, in the order of their arrival, unless that is the order of the files.
    pub order: Option<Arc<[usize]>>,
    received: Vec<i64>,
    samples: usize,
}

impl ScanTopic {
    fn sort(&mut self) {
        let received = std::mem::take(&mut self.received);
        let Some(order) = time_order(&received) else { return };
        let unread = |place: usize| Moment {
            stamp: Stamp(received[place].clamp(0, i64::MAX / 2)),
            received: received[place],
        };
        let moment = |&place: &usize| {
            self.moments
                .get(place)
                .copied()
                .unwrap_or_else(|| (unread(place), (self.frames.len() == 1).then_some(0)))
        };
        (self.moments, self.order) =
            (order.iter().take(FIRST_SCANS).map(moment).collect(), Some(order.into()));
    }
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
    /// The readings in their own frame, and that frame.
    pub imus: BTreeMap<String, (Vec<ImuSample>, String)>,
    pub all_topics: BTreeSet<String>,
    /// Those of a scan's type, also if they hold no message.
    pub scan_names: BTreeSet<String>,
    pub warnings: Vec<FormatError>,
}

impl Survey {
    pub fn of(listing: &Listing) -> Result<Self, FormatError> {
        let (mut survey, mut latest, mut previous_is_whole) = (Self::default(), None, true);
        for part in &listing.parts {
            let mut span = None;
            let damage = survey.read(part, &mut span).err();
            if let Some(gap) = latest.zip(span).map(|(latest, [first, _]): (f64, _)| first - latest)
                && !listing.is_stated
                && !SPLIT_GAP.contains(&gap)
                && (gap < 0.0 || previous_is_whole)
            {
                let cause = format!(
                    "starts {gap:.0} s after the previous file ends, so it is another recording; give each file as an input"
                );
                return Err(FormatError::new(&part.path, cause));
            }
            (latest, previous_is_whole) = (span.map(|span| span[1]).or(latest), damage.is_none());
            survey.warnings.extend(damage.map(|damage| FormatError::new(&part.path, damage)));
        }
        survey.scans.values_mut().for_each(ScanTopic::sort);
        survey.transforms.sort();
        match survey.warnings.first() {
            Some(damage) if survey.scans.is_empty() => {
                Err(FormatError::new(&damage.path, format_args!("no scan can be read: {}", damage.cause)))
            }
            _ => Ok(survey),
        }
    }

    /// `span` is from the arrival of its earliest scan to that of its latest, in seconds.
    fn read(&mut self, part: &Part, span: &mut Option<[f64; 2]>) -> Result<(), String> {
        let mut container = part.open()?;
        let mut unreadable = None;
        let outcome = loop {
            match container.next(&|topic| topic.kind.is_some()) {
                Ok(Some(mut message)) => match message.topic.kind {
                    Some(kind) if kind.is_scan() => {
                        let time = Stamp(message.received).seconds();
                        *span =
                            Some(span.map_or([time; 2], |[first, last]| [first.min(time), last.max(time)]));
                        self.add_scan(kind, &mut message);
                    }
                    Some(Kind::NavSatFix) => {
                        self.fixes.entry(message.topic.name.clone()).or_default().add(&mut message)
                    }
                    // An IMU only helps, so a bad reading is no damage.
                    Some(Kind::Imu) => {
                        if let Ok(Some((sample, frame))) = message.wire().and_then(imu::decode) {
                            let topic = self.imus.entry(message.topic.name.clone()).or_default();
                            topic.0.push(sample);
                            topic.1 = frame;
                        }
                    }
                    Some(kind) => unreadable = unreadable.or(self.add_motion(kind, &mut message).err()),
                    None => {}
                },
                Ok(None) => break Ok(()),
                Err(damage) => break Err(damage),
            }
        };
        for topic in container.topics() {
            self.all_topics.insert(topic.name.clone());
            self.scan_names.extend(topic.kind.is_some_and(Kind::is_scan).then(|| topic.name.clone()));
        }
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
            frames: Vec::new(),
            count: 0,
            moments: Vec::new(),
            points: 0,
            field_of_view: 0.0,
            is_planar: true,
            is_timed: false,
            order: None,
            received: Vec::new(),
            samples: 0,
        });
        topic.count += 1;
        topic.received.push(message.received);
        // To see a header, a packed message must be unpacked, so later ones are only sampled.
        if topic.count <= FIRST_SCANS || topic.count.is_multiple_of(17) {
            let (stamp, frame) = message.wire().and_then(|mut wire| wire.header()).unwrap_or_default();
            if !topic.frames.contains(&frame) && topic.frames.len() < MOST_SENSORS {
                topic.frames.push(frame.clone());
            }
            let moment = (
                Moment { stamp, received: message.received },
                topic.frames.iter().position(|it| *it == frame),
            );
            topic.moments.extend((topic.count <= FIRST_SCANS).then_some(moment));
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
