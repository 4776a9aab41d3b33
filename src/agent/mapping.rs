//! From scans to finished submaps. The same scans always give the same submaps.
//!
//! A [`Tracker`] runs on the thread that takes scans; a [`Finisher`] takes its drafts on another.

use std::collections::VecDeque;

use crate::cache::{Cache, CacheHandle};
use crate::geometry::{Dimension, Pose, Scan};
use crate::loops::{AnyPlace, DescriptorIndex, Outline, Place, align};
use crate::refine::refine_submap;
use crate::rig::{CheckUp, Learned};
use crate::settings::{RefineSettings, Settings};
use crate::submap::{Build, Builder, Candidate, Draft, RunId, Submap, SubmapId, TrackingCounts};

/// How many submaps back a robot recognises its own places.
const REMEMBERED: usize = 2000;

/// Matches scans and cuts drafts.
pub struct Tracker(Box<dyn Build>);

impl Tracker {
    /// A tracker at the start of a run.
    pub fn new(dimension: Dimension, settings: &Settings) -> Self {
        Self::remembering(dimension, settings, Learned::default())
    }

    /// The same for a robot that earlier runs have calibrated.
    pub(super) fn remembering(dimension: Dimension, settings: &Settings, learned: Learned) -> Self {
        Self(match dimension {
            Dimension::Two => Box::new(Builder::<2, 3>::new(settings, learned)),
            Dimension::Three => Box::new(Builder::<3, 6>::new(settings, learned)),
        })
    }

    /// Takes the next scan, and returns the draft that it closed.
    pub fn push(&mut self, scan: Scan) -> Option<Draft> {
        self.0.push(scan)
    }

    /// Closes the open draft. More scans may follow.
    pub fn finish(&mut self) -> Option<Draft> {
        self.0.finish()
    }

    /// What became of the scans so far.
    pub fn counts(&self) -> TrackingCounts {
        self.0.counts()
    }

    /// All that has been measured of the robot, however slight.
    pub fn check_up(&self) -> CheckUp {
        self.0.check_up()
    }

    pub(super) fn builder(&self) -> &dyn Build {
        &*self.0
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
    fn revisit(&mut self, submap: &Submap, cache: &Cache) -> (Option<Candidate>, AnyPlace);
}

struct Memory<const D: usize> {
    /// A run's recent ones, each with `submap_from_place`.
    places: VecDeque<(SubmapId, Pose<D>, Outline<D>)>,
    wrap: fn(CacheHandle<Place<D>>) -> AnyPlace,
}

impl<const D: usize> Recognise for Memory<D> {
    fn revisit(&mut self, submap: &Submap, cache: &Cache) -> (Option<Candidate>, AnyPlace) {
        /// The last few submaps look alike anyway.
        const RECENT: usize = 4;
        const ALIKE: f64 = 0.5;
        let place = Place::<D>::new(&submap.keyframes, &submap.rough_up());
        let older = self
            .places
            .iter()
            .take(self.places.len().saturating_sub(RECENT))
            .map(|entry| &entry.2.descriptor);
        let found =
            DescriptorIndex::new(older.enumerate()).similar_places::<20>(&place.outline.descriptor, |_| true);
        let candidate = found.first().filter(|found| found.1 > ALIKE).and_then(|&(index, _)| {
            let (from, older_from_place, outline) = &self.places[index];
            let relative =
                *older_from_place * align(outline, &place.outline, None)? * place.submap_from_place.inverse();
            Some(Candidate { from: *from, to: submap.id, relative: Some(relative.convert()) })
        });
        self.places.push_back((submap.id, place.submap_from_place, place.outline.clone()));
        self.places.drain(..self.places.len().saturating_sub(REMEMBERED));
        (candidate, (self.wrap)(cache.insert(place)))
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
            Dimension::Two => Box::new(Memory { places: VecDeque::new(), wrap: AnyPlace::Two }),
            Dimension::Three => Box::new(Memory { places: VecDeque::new(), wrap: AnyPlace::Three }),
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
    pub fn finish_for_engine(&mut self, mut draft: Draft, cache: &Cache) -> (Finished, AnyPlace) {
        let refined = refine_submap(self.dimension, &draft.keyframes, &self.refinement);
        for (keyframe, pose) in draft.keyframes.iter_mut().zip(refined.iter().flatten()) {
            keyframe.submap_from_sensor = *pose;
        }
        let local_from_submap = (self.local_from_last * draft.entry).renormalised();
        let submap_from_last =
            draft.keyframes.last().map_or(Pose::identity(), |last| last.submap_from_sensor);
        self.local_from_last = local_from_submap * submap_from_last;
        let submap = Submap {
            local_from_submap,
            odom_from_submap: draft.odom_from_last * submap_from_last.inverse(),
            keyframes: draft.keyframes,
            scans: draft.scans,
            openings: draft.openings,
            fixes: draft.fixes,
            up: draft.up,
            ..Submap::new(SubmapId { run: self.run, sequence: draft.sequence }, &self.robot, self.dimension)
        };
        let ((candidate, place), note) =
            (self.memory.revisit(&submap, cache), refined.err().map(|reason| reason.to_string()));
        (Finished { candidates: candidate.into_iter().collect(), submap, note }, place)
    }
}
