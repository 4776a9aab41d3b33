//! The engine's face. It picks the dimension from the first submap and hides the type parameters.

use std::sync::Arc;

use super::site::Site;
use super::{Checkpoint, Decision, Snapshot};
use crate::geometry::Dimension;
use crate::settings::Settings;
use crate::submap::{Candidate, Submap, SubmapId};

/// A part of the engine's work. Callers that want times or progress get each as it starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Stage {
    /// Normals, free space and descriptors of new submaps.
    Prepare,
    /// Proposing and verifying loops.
    Loops,
    /// The pose graph of submaps.
    FirstGraph,
    /// Verifying rejected loops again.
    Recall,
    /// Bundle adjustment in windows around loops.
    BundleAdjustment,
    /// The pose graph of keyframes.
    LastGraph,
    /// Submap joining.
    Joining,
    /// The call is over.
    Idle,
}

impl Stage {
    /// As reports and metrics spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Prepare => "prepare",
            Self::Loops => "loops",
            Self::FirstGraph => "first_graph",
            Self::Recall => "recall",
            Self::BundleAdjustment => "bundle_adjustment",
            Self::LastGraph => "last_graph",
            Self::Joining => "joining",
            Self::Idle => "idle",
        }
    }
}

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

enum AnySite {
    Two(Box<Site<2, 3>>),
    Three(Box<Site<3, 6>>),
}

/// Runs `$body` on the site, whichever its dimension.
macro_rules! on_site {
    ($any:expr, $site:ident => $body:expr) => {
        match $any {
            AnySite::Two($site) => $body,
            AnySite::Three($site) => $body,
        }
    };
}

/// What a pass of the heavy stages may move.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// The submaps in windows that have changed. The cost follows their number, not the size of the site.
    Changes,
    Site,
}

/// One run of the heavy stages, apart from its engine.
pub struct Pass {
    site: AnySite,
    scope: Scope,
}

impl Pass {
    pub fn run(&mut self, on_stage: &mut dyn FnMut(Stage)) {
        on_site!(&mut self.site, site => site.optimise(self.scope, on_stage));
        on_stage(Stage::Idle);
    }
}

/// Merges submaps into maps.
pub struct Engine {
    settings: Settings,
    site: Option<(Dimension, AnySite)>,
    candidates: Vec<Candidate>,
    decisions: Vec<Decision>,
    revision: u64,
}

fn fault_of(submap: &Submap) -> Option<&'static str> {
    let keyframe_poses = submap.keyframes.iter().map(|keyframe| &keyframe.submap_from_sensor);
    let scan_poses = submap.scans.iter().map(|scan| &scan.keyframe_from_sensor);
    let mut poses = [&submap.local_from_submap, &submap.odom_from_submap]
        .into_iter()
        .chain(keyframe_poses)
        .chain(scan_poses);
    let mut coordinates = submap.keyframes.iter().flat_map(|keyframe| keyframe.points.as_flattened());
    let mut informations = submap.keyframes.iter().filter_map(|keyframe| keyframe.step_information);
    let bad_grid = submap.grid.as_ref().is_some_and(|grid| {
        let sized = grid.cells.len() as u64 == u64::from(grid.width) * u64::from(grid.height);
        !(sized
            && (1e-3..=10.0).contains(&grid.resolution)
            && grid.submap_from_grid.is_finite()
            && submap.dimension == Dimension::Two)
    });
    let faults = [
        (submap.keyframes.is_empty() == submap.grid.is_none(), "must hold either keyframes or a grid"),
        (bad_grid, "has a grid that is not 2D, or whose size or resolution is wrong"),
        (
            submap.scans.iter().any(|scan| scan.keyframe as usize >= submap.keyframes.len()),
            "has a scan whose keyframe is missing",
        ),
        (!poses.all(|pose| pose.is_finite()), "has a pose that is not finite"),
        (!coordinates.all(|value| value.abs() < 1e4), "has a point that is not finite, or 10 km away"),
        (
            !informations.all(|matrix| matrix.sum().is_finite()),
            "has an information matrix that is not finite",
        ),
    ];
    faults.into_iter().find(|fault| fault.0).map(|fault| fault.1)
}

impl Engine {
    /// An engine with no submaps.
    pub fn new(settings: &Settings) -> Self {
        Self {
            settings: settings.clone(),
            site: None,
            candidates: Vec::new(),
            decisions: Vec::new(),
            revision: 0,
        }
    }

    /// Queues a submap for the next [`Self::update`]. A run's submaps come in order; a repeat changes nothing.
    pub fn add_submap(&mut self, submap: Arc<Submap>) -> Result<(), EngineError> {
        if let Some(fault) = fault_of(&submap) {
            return Err(EngineError::Invalid { id: submap.id, fault });
        }
        let (dimension, site) = self.site.get_or_insert_with(|| match submap.dimension {
            Dimension::Two => (Dimension::Two, AnySite::Two(Box::new(Site::new(&self.settings)))),
            Dimension::Three => (Dimension::Three, AnySite::Three(Box::new(Site::new(&self.settings)))),
        });
        if submap.dimension != *dimension {
            return Err(EngineError::WrongDimension {
                robot: submap.robot.clone(),
                found: submap.dimension,
                site: *dimension,
            });
        }
        on_site!(site, site => site.queue(submap));
        Ok(())
    }

    /// Queues a loop candidate. It waits until both its submaps have come.
    pub fn add_candidate(&mut self, candidate: Candidate) {
        if candidate.relative.is_none_or(|pose| pose.is_finite()) {
            self.candidates.push(candidate);
        }
    }

    /// Replaces the operator's decisions, oldest first. Leaving one out undoes it.
    pub fn set_decisions(&mut self, decisions: Vec<Decision>) {
        self.decisions = decisions;
    }

    /// The quick stages: places new submaps, finds their loops and solves the first pose graph.
    pub fn update(&mut self, on_stage: &mut dyn FnMut(Stage)) {
        if let Some((_, site)) = &mut self.site {
            self.revision += u64::from(
                on_site!(site, site => site.update(&mut self.candidates, &self.decisions, on_stage)),
            );
        }
        on_stage(Stage::Idle);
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
        let site = match &mut self.site.as_mut()?.1 {
            AnySite::Two(site) if !site.optimised => AnySite::Two(Box::new(site.lend())),
            AnySite::Three(site) if !site.optimised => AnySite::Three(Box::new(site.lend())),
            _ => return None,
        };
        Some(Pass { site, scope })
    }

    /// Takes in the result of this engine's latest pass. A pass that is dropped instead costs only time.
    #[doc(hidden)]
    pub fn end_pass(&mut self, pass: Pass) {
        match (&mut self.site, pass.site) {
            (Some((_, AnySite::Two(site))), AnySite::Two(lent)) => site.take_back(*lent),
            (Some((_, AnySite::Three(site))), AnySite::Three(lent)) => site.take_back(*lent),
            _ => return,
        }
        self.revision += 1;
    }

    /// The maps as the last update or optimisation left them.
    pub fn snapshot(&self) -> Snapshot {
        let Some((dimension, site)) = &self.site else {
            return Snapshot { revision: self.revision, optimised: true, ..Snapshot::default() };
        };
        Snapshot {
            revision: self.revision,
            dimension: Some(*dimension),
            ..on_site!(site, site => site.snapshot())
        }
    }

    /// What a new engine needs, besides the inputs, to carry on in the same frames without searching again.
    pub fn checkpoint(&self) -> Checkpoint {
        let state = self.site.as_ref().map(|(_, site)| on_site!(site, site => site.checkpoint()));
        let mut checkpoint = state.unwrap_or_default();
        checkpoint.revision = self.revision;
        checkpoint
    }

    /// Resumes from a checkpoint. Call it on a new engine, after adding the submaps in their first order.
    /// Submaps that came after the checkpoint are treated as new.
    pub fn restore(&mut self, checkpoint: Checkpoint) {
        self.raise_revision(checkpoint.revision);
        if let Some((_, site)) = &mut self.site {
            on_site!(site, site => site.restore(checkpoint));
        }
    }

    /// Makes all later snapshots' revisions greater than `floor`.
    pub fn raise_revision(&mut self, floor: u64) {
        self.revision = self.revision.max(floor.saturating_add(1));
    }
}
