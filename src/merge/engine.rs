//! The engine's face. It picks the dimension from the first submap and hides the type parameters.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::input::{Inbox, PinInForce};
use super::pipeline::{HeavyPass, Pacing, Pipeline, StageSettings};
use super::{
    Archive, AtRisk, Ban, Checkpoint, Decision, Framing, Pin, Scope, SiteLocalisationMap, Snapshot, Stage,
};
use crate::geometry::Dimension;
use crate::locate::AnyLocalisationMap;
use crate::loops::AnyPlace;
use crate::settings::Settings;
use crate::submap::{Candidate, Stored, Submap, SubmapId};

/// Why the engine refused a submap. It is then as it was before.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EngineError {
    /// A site is 2D or 3D, as its first submap was.
    #[error("robot {robot} is {found}, but this site is {site}{}", if *site == Dimension::Two { "; --set input.flatten=true turns its scans into 2D ones" } else { "" })]
    WrongDimension {
        /// The robot's name.
        robot: String,
        /// The submap's dimension.
        found: Dimension,
        /// The site's.
        site: Dimension,
    },
    /// The submap contradicts itself or its run.
    #[error("submap {id} {fault}")]
    Invalid {
        /// The submap.
        id: SubmapId,
        /// What is wrong with it.
        fault: &'static str,
    },
}

/// One of two types that differ only in their dimension, or neither yet.
enum InEither<Two, Three> {
    Neither,
    Two(Box<Two>),
    Three(Box<Three>),
}

/// Runs `$body` on what an [`InEither`] holds. If that is nothing, the result is the default.
macro_rules! in_either {
    ($either:expr, $held:ident => $body:expr) => {
        match $either {
            InEither::Neither => Default::default(),
            InEither::Two($held) => $body,
            InEither::Three($held) => $body,
        }
    };
}

/// The same for a `$body` that makes another [`InEither`].
macro_rules! map_either {
    ($either:expr, $held:ident => $body:expr) => {
        match $either {
            InEither::Neither => InEither::Neither,
            InEither::Two($held) => InEither::Two(Box::new($body)),
            InEither::Three($held) => InEither::Three(Box::new($body)),
        }
    };
}

/// One run of the heavy stages, apart from its engine.
pub struct Pass(InEither<HeavyPass<2, 3>, HeavyPass<3, 6>>);

impl Pass {
    /// Once this is dropped, the pass stops as soon as it can, and does not count.
    pub fn claim(&mut self) -> Arc<()> {
        in_either!(&mut self.0, pass => pass.claim())
    }

    pub fn run(&mut self, on_stage: &mut dyn FnMut(Stage)) {
        in_either!(&mut self.0, pass => pass.run(on_stage));
        on_stage(Stage::Idle);
    }
}

/// Merges submaps into maps.
pub struct Engine {
    settings: StageSettings,
    inbox: Inbox,
    pipeline: InEither<Pipeline<2, 3>, Pipeline<3, 6>>,
    revision: u64,
}

impl Engine {
    /// An engine with no submaps.
    pub fn new(settings: &Settings) -> Self {
        Self {
            settings: StageSettings::of(settings),
            inbox: Inbox::default(),
            pipeline: InEither::Neither,
            revision: 0,
        }
    }

    /// Queues a submap for the next [`Self::update`]. A run's submaps come in order; a repeat changes nothing.
    pub fn add_submap(&mut self, submap: Arc<Submap>) -> Result<(), EngineError> {
        self.add_stored(submap.into(), None)
    }

    /// The same for a submap in a cache, which then also takes what is made of the submap.
    /// A `place` that comes with it is not made again.
    #[doc(hidden)]
    pub fn add_stored(&mut self, submap: Stored, place: Option<AnyPlace>) -> Result<(), EngineError> {
        if let Some(fault) = submap.fault() {
            return Err(EngineError::Invalid { id: submap.id(), fault });
        }
        let (found, id) = (submap.dimension(), submap.id());
        match (self.dimension(), found) {
            (None, Dimension::Two) => self.pipeline = InEither::Two(Pipeline::new(&self.settings).into()),
            (None, Dimension::Three) => self.pipeline = InEither::Three(Pipeline::new(&self.settings).into()),
            (Some(site), _) if site != found => {
                return Err(EngineError::WrongDimension {
                    robot: submap.contents().get().robot.clone(),
                    found,
                    site,
                });
            }
            _ => {}
        }
        match (&mut self.pipeline, place) {
            (InEither::Two(pipeline), Some(AnyPlace::Two(place))) => pipeline.offer(id, place),
            (InEither::Three(pipeline), Some(AnyPlace::Three(place))) => pipeline.offer(id, place),
            _ => {}
        }
        self.inbox.add_submap(submap);
        Ok(())
    }

    /// Queues a loop candidate. It waits until both its submaps have come.
    pub fn add_candidate(&mut self, candidate: Candidate) {
        self.inbox.add_candidate(candidate);
    }

    /// Replaces the operator's decisions, oldest first. Leaving one out undoes it. If the maps have to give
    /// something up, the next [`Self::update`] merges all input anew.
    pub fn set_decisions(&mut self, decisions: Vec<Decision>) {
        self.inbox.set_decisions(decisions);
    }

    /// Replaces the frames that users have set, oldest first.
    #[doc(hidden)]
    pub fn set_pins(&mut self, pins: Vec<Pin>) {
        let numbered = |(number, pin)| PinInForce { number, pin, site: None, is_detached: false };
        self.set_framing(Framing { pins: (1..).zip(pins).map(numbered).collect(), ..Framing::default() });
    }

    /// The same, with what keeps a site's id and frame.
    #[doc(hidden)]
    pub fn set_framing(&mut self, framing: Framing) {
        self.inbox.framing = framing;
    }

    /// Tells it what an earlier engine had in [`Snapshot::bans`].
    #[doc(hidden)]
    pub fn add_bans(&mut self, bans: &[Ban]) {
        self.inbox.add_bans(bans.iter().cloned());
    }

    /// The quick stages: places new submaps, finds their loops and solves the first pose graph. A long backlog is
    /// taken in portions, and where it covers the same ground over and over, replaced submaps retire in between.
    pub fn update(&mut self, on_stage: &mut dyn FnMut(Stage)) {
        self.update_until(None, on_stage);
        while self.is_stale() {
            let mut new = self.successor();
            new.raise_revision(self.revision);
            *self = new;
            self.update_until(None, on_stage);
        }
    }

    /// The same, but it never merges anew, and the search for joins and long loops gives way once `must_yield`, which must
    /// then stay true. New submaps are always placed. Says whether the search is done; if not, the next update goes on with
    /// it, and no checkpoint or pass over the whole site may come first.
    #[doc(hidden)]
    pub fn update_until(
        &mut self,
        must_yield: Option<&dyn Fn() -> bool>,
        on_stage: &mut dyn FnMut(Stage),
    ) -> bool {
        self.advance(Pacing { must_yield, is_unwanted: &|| false, on_stage })
    }

    fn advance(&mut self, mut pacing: Pacing) -> bool {
        let changed: bool = in_either!(&mut self.pipeline, it => it.update(&mut self.inbox, &mut pacing));
        self.revision += u64::from(changed);
        (pacing.on_stage)(Stage::Idle);
        !in_either!(&self.pipeline, it => it.is_searching())
    }

    fn dimension(&self) -> Option<Dimension> {
        match self.pipeline {
            InEither::Neither => None,
            InEither::Two(_) => Some(Dimension::Two),
            InEither::Three(_) => Some(Dimension::Three),
        }
    }

    /// Whether the last update left the maps as the decisions in force would not have them, or has parted replaced submaps
    /// from their successors. It goes on with the old maps until a [`Self::successor`] takes over.
    #[doc(hidden)]
    pub fn is_stale(&self) -> bool {
        in_either!(&self.pipeline, it => it.is_stale(&self.inbox))
    }

    /// A new engine, for which all of this one's input waits. It may work on another thread.
    #[doc(hidden)]
    pub fn successor(&self) -> Self {
        let mut inbox = Inbox::default();
        inbox.catch_up_with(&self.inbox);
        let pipeline = map_either!(&self.pipeline, old => old.successor());
        Self { settings: self.settings.clone(), inbox, pipeline, revision: 0 }
    }

    /// A successor's first update. It ends early once the result `is_unwanted`.
    #[doc(hidden)]
    pub fn merge_backlog(&mut self, is_unwanted: &dyn Fn() -> bool, on_stage: &mut dyn FnMut(Stage)) {
        self.advance(Pacing { must_yield: None, is_unwanted, on_stage });
    }

    /// Gives way to its successor, for which the input since then waits, unless that has obeyed a decision which has been
    /// undone meanwhile. Nothing may have been forgotten in between.
    #[doc(hidden)]
    pub fn hand_over_to(&mut self, mut new: Self) {
        new.inbox.catch_up_with(&self.inbox);
        new.raise_revision(self.revision);
        if !in_either!(&new.pipeline, it => it.is_overtaken(&new.inbox)) {
            *self = new;
        }
    }

    /// [`Self::update`], then the heavy stages on the whole site.
    pub fn optimise(&mut self, on_stage: &mut dyn FnMut(Stage)) {
        self.update(on_stage);
        if let Some(mut pass) = self.begin_pass(Scope::Site) {
            pass.run(on_stage);
            self.end_pass(pass);
        }
    }

    /// Sets the heavy stages' work apart, to be run on any thread while updates go on. `None` if there is none.
    #[doc(hidden)]
    pub fn begin_pass(&mut self, scope: Scope) -> Option<Pass> {
        self.dimension()?;
        Some(Pass(map_either!(&mut self.pipeline, it => it.begin_pass(scope)?)))
    }

    /// Takes in the result of this engine's latest pass, unless its claim was dropped. Says whether it did.
    /// A pass that is dropped instead costs only time.
    #[doc(hidden)]
    pub fn end_pass(&mut self, pass: Pass) -> bool {
        let named = &self.inbox.named();
        let counts = match (&mut self.pipeline, pass.0) {
            (InEither::Two(pipeline), InEither::Two(pass)) => pipeline.end_pass(*pass, named),
            (InEither::Three(pipeline), InEither::Three(pass)) => pipeline.end_pass(*pass, named),
            _ => false,
        };
        self.revision += u64::from(counts);
        counts
    }

    /// The maps as the last update or optimisation left them.
    pub fn snapshot(&self) -> Snapshot {
        self.archive().complete(self.sketch())
    }

    /// The same without points, rows and replaced submaps, which [`Self::archive`] has.
    #[doc(hidden)]
    pub fn sketch(&self) -> Snapshot {
        let sketch: Snapshot = in_either!(&self.pipeline, it => it.sketch());
        let is_behind = self.inbox.has_submaps() || self.is_stale();
        let optimised = self.dimension().is_none() || (sketch.optimised && !is_behind);
        Snapshot { revision: self.revision, dimension: self.dimension(), optimised, ..sketch }
    }

    #[doc(hidden)]
    pub fn archive(&self) -> Archive {
        in_either!(&self.pipeline, it => it.archive())
    }

    /// The submaps that may be deleted.
    #[doc(hidden)]
    pub fn dispensable(&self, at_risk: &AtRisk) -> FxHashSet<SubmapId> {
        in_either!(&self.pipeline, it => it.dispensable(at_risk))
    }

    /// Drops the trajectory rows of submaps that have left the graph. The maps stay as they are.
    #[doc(hidden)]
    pub fn forget(&mut self, is_deleted: impl Fn(SubmapId) -> bool) {
        let archive = self.archive();
        self.inbox.forget(|id| is_deleted(id) && archive.is_trimmed(id));
        in_either!(&mut self.pipeline, it => it.forget(&is_deleted));
        self.revision += 1;
    }

    /// The site's map of [`Self::snapshot`], for robots to find themselves in.
    #[doc(hidden)]
    pub fn localisation_map(&self) -> Option<SiteLocalisationMap> {
        match &self.pipeline {
            InEither::Neither => None,
            InEither::Two(pipeline) => pipeline.localisation_map(AnyLocalisationMap::Two),
            InEither::Three(pipeline) => pipeline.localisation_map(AnyLocalisationMap::Three),
        }
    }

    /// What a new engine needs, besides the inputs, to carry on in the same frames without searching again.
    pub fn checkpoint(&self) -> Checkpoint {
        let mut saved: Checkpoint = in_either!(&self.pipeline, it => it.checkpoint());
        saved.revision = self.revision;
        saved
    }

    /// Resumes from a checkpoint. Call it on a new engine, after adding the submaps in their first order.
    /// Submaps that came after the checkpoint are treated as new.
    pub fn restore(&mut self, checkpoint: Checkpoint) {
        self.raise_revision(checkpoint.revision);
        in_either!(&mut self.pipeline, it => it.resume(&checkpoint, &mut self.inbox));
    }

    /// Makes all later snapshots' revisions greater than `floor`.
    pub fn raise_revision(&mut self, floor: u64) {
        self.revision = self.revision.max(floor.saturating_add(1));
    }
}
