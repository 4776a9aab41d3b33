//! From scans to finished submaps. The same scans always give the same submaps.
//!
//! A [`Tracker`] runs on the thread that takes scans; a [`Finisher`] takes its drafts on another.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::cache::Cache;
use crate::geometry::{Dimension, Pose, Reading, Scan};
use crate::loops::{DescriptorIndex, Outline, Place, align};
use crate::refine::refine_submap;
use crate::settings::{RefineSettings, Settings};
use crate::submap::{Build, Builder, Candidate, Closed, Prepared, RunId, Submap, SubmapId, TrackingCounts};
pub use crate::submap::{Draft, ScanCounts};

/// How many submaps back a robot remembers, to recognise them or to apply a correction for them.
const REMEMBERED: usize = 2000;

fn remember<T>(memory: &mut VecDeque<T>, item: T) {
    if memory.len() == REMEMBERED {
        memory.pop_front();
    }
    memory.push_back(item);
}

/// Matches scans, cuts drafts, and knows where the robot is.
pub struct Tracker {
    builder: Box<dyn Build>,
    /// `odom_from_tracked` at the end of each recent submap, by sequence number.
    drifts: VecDeque<(u32, Pose<3>)>,
    /// `map_from_tracked`, and the submap that it holds for.
    correction: Option<(u32, Pose<3>)>,
}

impl Tracker {
    /// A tracker at the start of a run.
    pub fn new(dimension: Dimension, settings: &Settings) -> Self {
        let builder: Box<dyn Build> = match dimension {
            Dimension::Two => Box::new(Builder::<2, 3>::new(&settings.mapping)),
            Dimension::Three => Box::new(Builder::<3, 6>::new(&settings.mapping)),
        };
        Self { builder, drifts: VecDeque::new(), correction: None }
    }

    /// Takes the next scan, and returns the draft that it closed.
    pub fn push(&mut self, scan: Scan) -> Option<Draft> {
        Some(self.push_reading(scan.into())?.draft)
    }

    /// Closes the open draft. More scans may follow.
    pub fn finish(&mut self) -> Option<Draft> {
        Some(self.close()?.draft)
    }

    /// [`Self::push`], with the beams that had no return.
    #[doc(hidden)]
    pub fn push_reading(&mut self, reading: Reading) -> Option<Closed> {
        let closed = self.builder.push(reading);
        self.noted(closed)
    }

    /// [`Self::finish`], likewise.
    #[doc(hidden)]
    pub fn close(&mut self) -> Option<Closed> {
        let closed = self.builder.finish();
        self.noted(closed)
    }

    fn noted(&mut self, closed: Option<Closed>) -> Option<Closed> {
        closed.inspect(|Closed { draft, .. }| {
            remember(
                &mut self.drifts,
                (draft.sequence, draft.odom_from_last * draft.tracked_from_last.inverse()),
            )
        })
    }

    /// Takes a correction that is exact at the end of submap `sequence`. One for a submap that this tracker
    /// has not made, or no longer remembers, is ignored.
    pub fn correct(&mut self, sequence: u32, map_from_odom: Pose<3>) {
        if let Some((_, odom_from_tracked)) = self.drifts.iter().rev().find(|drift| drift.0 == sequence) {
            self.correction = Some((sequence, map_from_odom * *odom_from_tracked));
        }
    }

    /// The latest scan's pose in the map, once a correction has come. When tracking is lost there is none, until one
    /// comes for a submap after the loss.
    pub fn map_from_sensor(&self) -> Option<Pose<3>> {
        let ((sequence, map_from_tracked), [tracked, _]) = (self.correction?, self.builder.latest()?);
        (sequence >= self.builder.known_since()?).then(|| map_from_tracked * tracked)
    }

    /// The last correction, carried forward to the latest scan by scan matching.
    pub fn map_from_odom(&self) -> Option<Pose<3>> {
        Some(self.map_from_sensor()? * self.builder.latest()?[1].inverse())
    }

    pub(super) fn builder(&self) -> &dyn Build {
        &*self.builder
    }

    /// What became of the scans so far.
    pub fn counts(&self) -> ScanCounts {
        self.builder.counts().scans
    }

    /// The same, with all else that went wrong in tracking.
    pub fn tracking_counts(&self) -> TrackingCounts {
        self.builder.counts()
    }
}

/// A submap that is ready to be sent.
#[derive(Clone, Debug)]
pub struct Finished {
    /// The submap.
    pub submap: Submap,
    /// Earlier submaps of the run that it seems to revisit.
    pub candidates: Vec<Candidate>,
    /// Why refinement left the poses as they were, if it did.
    pub note: Option<String>,
}

trait Recognise: Send {
    /// With it comes the submap's place, kept in `cache`.
    fn revisit(&mut self, submap: &Submap, cache: &Cache) -> (Option<Candidate>, Prepared);
}

/// A run's recent places, each with `submap_from_place`.
struct Memory<const D: usize>(VecDeque<(SubmapId, Pose<D>, Outline<D>)>);

impl<const D: usize> Recognise for Memory<D> {
    fn revisit(&mut self, submap: &Submap, cache: &Cache) -> (Option<Candidate>, Prepared) {
        /// The last few submaps look alike anyway.
        const RECENT: usize = 4;
        const ALIKE: f64 = 0.5;
        let place = Place::<D>::new(&submap.keyframes, &submap.rough_up());
        let older = self.0.iter().take(self.0.len().saturating_sub(RECENT)).map(|entry| &entry.2.descriptor);
        let found =
            DescriptorIndex::new(older.enumerate()).look_alikes::<20>(&place.outline.descriptor, |_| true);
        let candidate = found.first().filter(|found| found.1 > ALIKE).and_then(|&(index, _)| {
            let (from, older_from_place, outline) = &self.0[index];
            let relative =
                *older_from_place * align(outline, &place.outline, None)? * place.submap_from_place.inverse();
            Some(Candidate { from: *from, to: submap.id, relative: Some(relative.convert()) })
        });
        remember(&mut self.0, (submap.id, place.submap_from_place, place.outline.clone()));
        (candidate, Arc::new(cache.keep(place)))
    }
}

/// Refines one run's drafts, in order, and looks for its revisits.
pub struct Finisher {
    robot: String,
    run: RunId,
    dimension: Dimension,
    refinement: RefineSettings,
    local_from_last: Pose<3>,
    memory: Box<dyn Recognise>,
}

impl Finisher {
    /// A finisher at the start of a run.
    pub fn new(robot: &str, run: RunId, dimension: Dimension, settings: &Settings) -> Self {
        let memory: Box<dyn Recognise> = match dimension {
            Dimension::Two => Box::new(Memory::<2>(VecDeque::new())),
            Dimension::Three => Box::new(Memory::<3>(VecDeque::new())),
        };
        Self {
            robot: robot.to_owned(),
            run,
            dimension,
            refinement: settings.refine.clone(),
            local_from_last: Pose::identity(),
            memory,
        }
    }

    /// Takes the run's next draft.
    pub fn finish(&mut self, draft: Draft) -> Finished {
        self.finish_for_engine(draft, &Cache::default()).0
    }

    /// The same, with what an engine in this process would work out again.
    #[doc(hidden)]
    pub fn finish_for_engine(&mut self, mut draft: Draft, cache: &Cache) -> (Finished, Prepared) {
        let refined = refine_submap(self.dimension, &draft.keyframes, &self.refinement);
        for (keyframe, pose) in draft.keyframes.iter_mut().zip(refined.iter().flatten()) {
            keyframe.submap_from_sensor = *pose;
        }
        let local_from_submap = (self.local_from_last * draft.entry).renormalised();
        let submap_from_last =
            draft.keyframes.last().map_or(Pose::identity(), |last| last.submap_from_sensor);
        self.local_from_last = local_from_submap * submap_from_last;
        let submap = Submap {
            id: SubmapId { run: self.run, sequence: draft.sequence },
            robot: self.robot.clone(),
            dimension: self.dimension,
            local_from_submap,
            odom_from_submap: draft.odom_from_last * submap_from_last.inverse(),
            keyframes: draft.keyframes,
            scans: draft.scans,
            grid: None,
        };
        let ((candidate, place), note) =
            (self.memory.revisit(&submap, cache), refined.err().map(|reason| reason.to_string()));
        (Finished { candidates: candidate.into_iter().collect(), submap, note }, place)
    }
}
