//! What an agent's threads share, and what software on the robot can ask of it.

use std::collections::{BTreeSet, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use prost::Message;
use tokio::sync::{mpsc, watch};
use tonic::Status;

use super::calibration::Checked;
use super::localiser::{Knowledge, Localiser, MeantFor, Origin};
use super::spool::{Backlog, Spool};
use crate::geometry::{Dimension, Fix, Scan};
use crate::locate::{PoseStatus, Prior};
use crate::rig::MOST_SENSORS;
use crate::settings::Settings;
use crate::submap::RunId;
use crate::wire::{self, Guess, blocking, lock, pb};

/// Scans that may wait for the tracker.
const SCAN_QUEUE: usize = 16;
/// Fixes that may wait for the next scan.
const FIX_QUEUE: usize = 256;

pub(super) type Pushed = mpsc::Receiver<(Dimension, Scan)>;

/// A running agent.
pub struct Robot {
    pub(super) name: String,
    pub(super) settings: Settings,
    pub(super) spool: Spool,
    pub(super) skipped: AtomicU64,
    pub(super) localiser: Localiser,
    pub(super) checked: Mutex<Checked>,
    /// The names of the sensors that scans were pushed for.
    sensors: Mutex<BTreeSet<String>>,
    fixes: Mutex<VecDeque<Fix>>,
    scans: mpsc::Sender<(Dimension, Scan)>,
    dimension: OnceLock<Dimension>,
}

impl Robot {
    pub(super) fn new(name: &str, settings: &Settings, spool: Spool) -> (Arc<Self>, Pushed) {
        let (scans, queue) = mpsc::channel(SCAN_QUEUE);
        let robot = Self {
            name: name.to_owned(),
            settings: settings.clone(),
            spool,
            skipped: Default::default(),
            localiser: Default::default(),
            checked: Default::default(),
            sensors: Default::default(),
            fixes: Default::default(),
            scans,
            dimension: Default::default(),
        };
        (Arc::new(robot), queue)
    }

    pub fn run(&self) -> RunId {
        self.spool.run()
    }

    pub fn backlog(&self) -> watch::Receiver<Backlog> {
        self.spool.backlog()
    }

    /// Changes with each scan and each word on where it lies, and at least once a second.
    pub fn pose_status(&self) -> watch::Receiver<PoseStatus> {
        self.localiser.watch()
    }

    /// Says where the sensor is at the latest scan. The scans must confirm it.
    pub fn set_pose(&self, prior: Prior) {
        self.localiser.change(|Knowledge { estimate, priors, .. }| {
            priors.add(Origin::Given, prior, MeantFor::default());
            estimate.latest().inspect(|step| priors.follow(step));
        });
    }

    /// It goes with the next scan.
    pub fn push_fix(&self, fix: Fix) {
        let mut fixes = lock(&self.fixes);
        if fixes.len() == FIX_QUEUE {
            fixes.pop_front();
        }
        fixes.extend((self.settings.input.fixes != "none").then_some(fix));
    }

    /// Counts a scan that a live source could not hand over, and returns how many there have been.
    pub fn skip_scan(&self) -> u64 {
        self.skipped.fetch_add(1, Ordering::Relaxed) + 1
    }

    /// Of the current run, as they travel.
    pub(super) fn counts(&self) -> pb::InputCounts {
        pb::InputCounts {
            skipped_scans: self.skipped.load(Ordering::Relaxed),
            ..lock(&self.checked).counts.into()
        }
    }

    fn enrol(&self, sensor: &str) -> Result<(), wire::Invalid> {
        let mut sensors = lock(&self.sensors);
        if !sensors.contains(sensor) && sensors.len() == MOST_SENSORS {
            return Err(wire::Invalid(format!("a robot has at most {MOST_SENSORS} sensors")));
        }
        sensors.insert(sensor.to_owned());
        Ok(())
    }

    /// Hands a scan to an agent with a live source, and waits while the tracker is busy.
    pub async fn push_scan(&self, dimension: Dimension, mut scan: Scan) -> Result<(), Status> {
        let first = *self.dimension.get_or_init(|| dimension);
        if first != dimension {
            return Err(Status::invalid_argument(format!(
                "the scan is {dimension}, but this run is {first}"
            )));
        }
        self.enrol(&scan.sensor)?;
        let mut backlog = self.backlog();
        scan.fixes.extend(lock(&self.fixes).drain(..));
        tokio::select! {
            biased;
            sent = self.scans.send((dimension, scan)) => {
                sent.map_err(|_| Status::failed_precondition("the agent replays a recording, or is stopping"))
            }
            () = async { drop(backlog.wait_for(|backlog| backlog.full).await) } => {
                Err(Status::resource_exhausted("the spool is full, so mapping has paused"))
            }
        }
    }

    /// Spools a loop candidate from an outside detector.
    pub async fn push_candidate(self: &Arc<Self>, candidate: pb::LoopCandidate) -> Result<(), Status> {
        if !Guess::read(&candidate, &self.name)?.concerns(&self.name, |run| run == self.run()) {
            return Err(
                wire::Invalid("one end must be a scan of this robot or a submap of this run".into()).into()
            );
        }
        let robot = Arc::clone(self);
        let push = move || robot.spool.push_candidate(&candidate.encode_to_vec());
        blocking(move || push().map_err(|error| Status::resource_exhausted(error.to_string()))).await
    }
}
