//! What an agent's threads share, and what software on the robot can ask of it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use prost::Message;
use tokio::sync::{mpsc, watch};
use tonic::Status;

use super::mapping::Tracker;
use super::spool::{Backlog, Spool};
use crate::geometry::{Dimension, Pose, Reading, Stamp};
use crate::settings::Settings;
use crate::submap::RunId;
use crate::wire::{self, Guess, blocking, lock, pb};

/// Scans that may wait for the tracker.
const SCAN_QUEUE: usize = 16;

/// Where the robot is, at its latest scan.
#[derive(Clone, Copy, Debug)]
pub struct Located {
    pub stamp: Stamp,
    /// The map's id.
    pub map: RunId,
    /// Of the correction in use.
    pub revision: u64,
    pub map_from_sensor: Pose<3>,
    pub map_from_odom: Pose<3>,
}

/// A handle to a running agent.
#[derive(Clone)]
pub struct Robot(pub(super) Arc<Shared>);

pub(super) struct Shared {
    pub name: String,
    pub settings: Settings,
    pub spool: Spool,
    /// The latest, and sound.
    pub correction: watch::Sender<Option<(pb::Correction, Pose<3>)>>,
    pub skipped: AtomicU64,
    /// With the stamp of its latest scan.
    pub tracker: Mutex<Option<(Tracker, Stamp)>>,
    /// From the robot's odometry frame to the tracker's. They differ if pushed scans are flattened.
    pub upright_from_odom: Mutex<Pose<3>>,
    located: watch::Sender<Option<Located>>,
    scans: mpsc::Sender<(Dimension, Reading)>,
    dimension: OnceLock<Dimension>,
}

impl Robot {
    pub(super) fn new(
        name: &str,
        settings: &Settings,
        spool: Spool,
    ) -> (Self, mpsc::Receiver<(Dimension, Reading)>) {
        let (scans, queue) = mpsc::channel(SCAN_QUEUE);
        let shared = Shared {
            name: name.to_owned(),
            settings: settings.clone(),
            spool,
            correction: Default::default(),
            skipped: Default::default(),
            tracker: Default::default(),
            upright_from_odom: Default::default(),
            located: Default::default(),
            scans,
            dimension: Default::default(),
        };
        (Self(Arc::new(shared)), queue)
    }

    pub fn name(&self) -> &str {
        &self.0.name
    }

    pub fn run(&self) -> RunId {
        self.0.spool.run()
    }

    pub fn backlog(&self) -> watch::Receiver<Backlog> {
        self.0.spool.backlog()
    }

    /// `None` until the first correction, and while the robot has lost track.
    pub fn located(&self) -> watch::Receiver<Option<Located>> {
        self.0.located.subscribe()
    }

    /// Counts a scan that a live source could not hand over, and returns how many there have been.
    pub fn skip_scan(&self) -> u64 {
        self.0.skipped.fetch_add(1, Ordering::Relaxed) + 1
    }

    /// Hands a scan to an agent with a live source, and waits while the tracker is busy.
    pub async fn push_scan(&self, dimension: Dimension, scan: impl Into<Reading>) -> Result<(), Status> {
        let first = *self.0.dimension.get_or_init(|| dimension);
        if first != dimension {
            return Err(Status::invalid_argument(format!(
                "the scan is {dimension}, but this run is {first}"
            )));
        }
        let mut backlog = self.backlog();
        tokio::select! {
            biased;
            sent = self.0.scans.send((dimension, scan.into())) => {
                sent.map_err(|_| Status::failed_precondition("the agent replays a recording, or is stopping"))
            }
            () = async { drop(backlog.wait_for(|backlog| backlog.full).await) } => {
                Err(Status::resource_exhausted("the spool is full, so mapping has paused"))
            }
        }
    }

    /// Spools a loop candidate from an outside detector.
    pub async fn push_candidate(&self, candidate: pb::LoopCandidate) -> Result<(), Status> {
        if !Guess::read(&candidate, self.name())?.concerns(self.name(), |run| run == self.run()) {
            return Err(
                wire::Invalid("one end must be a scan of this robot or a submap of this run".into()).into()
            );
        }
        let shared = self.0.clone();
        let push = move || shared.spool.push_candidate(&candidate.encode_to_vec());
        blocking(move || push().map_err(|error| Status::resource_exhausted(error.to_string()))).await
    }
}

impl Shared {
    /// Carries the latest correction forward to the latest scan. A replay may get a correction before it
    /// reaches that submap, so this follows each scan as well as each correction.
    pub fn locate(&self) {
        let mut tracking = lock(&self.tracker);
        let (Some((tracker, stamp)), Some((correction, pose))) = (&mut *tracking, *self.correction.borrow())
        else {
            return;
        };
        tracker.correct(correction.sequence, pose);
        let Some((map_from_sensor, map_from_upright)) =
            tracker.map_from_sensor().zip(tracker.map_from_odom())
        else {
            self.located.send_if_modified(|located| located.take().is_some());
            return;
        };
        let (map, revision) = (RunId(correction.map), correction.revision);
        self.located.send_replace(Some(Located {
            stamp: *stamp,
            map,
            revision,
            map_from_sensor,
            map_from_odom: map_from_upright * *lock(&self.upright_from_odom),
        }));
    }
}
