//! An agent from start to stop.

use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;

use super::calibration::CalibrationFile;
use super::mapper::{Mapper, Source};
use super::relocaliser::{self, Memory};
use super::robot::Pushed;
use super::spool::Spool;
use super::{AgentError, Backlog, Robot, uplink};
use crate::settings::Settings;
use crate::submap::RunId;
use crate::wire;
use crate::wire::client::Remote;
use crate::wire::listen::Stop;

/// How long the coordinator may take to hear that the robot has stopped.
const LEAVING: Duration = Duration::from_secs(1);

/// How a run ended.
#[derive(Clone, Copy, Debug)]
pub struct Summary {
    pub run: RunId,
    pub submaps: u32,
    /// What the next agent on this spool will send.
    pub left: Backlog,
}

/// Turns one robot's scans into submaps and delivers them.
pub struct Agent {
    robot: Arc<Robot>,
    pushed: Pushed,
}

impl Agent {
    /// Takes hold of the spool. `recording` tells recordings apart: one that the spool knows continues its
    /// run, as long as it would still give the same submaps. Anything else starts a new run.
    pub fn open(
        name: &str,
        spool: &Path,
        recording: Option<&[u8]>,
        settings: &Settings,
    ) -> Result<Self, AgentError> {
        wire::check_name(name)?;
        let Settings { input, mapping, refine, .. } = settings;
        let method = format!("{} {input:?} {mapping:?} {refine:?}", env!("CARGO_PKG_VERSION"));
        let fingerprint = recording.map(|bytes| crate::files::checksum(&[method.as_bytes(), bytes].concat()));
        let (robot, pushed) =
            Robot::new(name, settings, Spool::open(spool, name, fingerprint, &settings.agent)?);
        Ok(Self { robot, pushed })
    }

    pub fn robot(&self) -> Arc<Robot> {
        self.robot.clone()
    }

    /// Runs until a recording is acknowledged to its end, or until `stop` and a short drain. A refusal ends
    /// a replay. A live agent maps on and asks again, because its scans cannot be had twice.
    pub async fn run(self, source: Source, coordinator: &Remote, stop: &Stop) -> Result<Summary, AgentError> {
        let Self { robot, pushed } = self;
        let live = matches!(source, Source::Live);
        let drain = Duration::from_secs_f64(robot.settings.agent.drain_seconds);
        let give_up = StopOnDrop(Stop::default());
        let relocalises = source.wants_relocaliser(&robot.settings);
        let folder = &robot.spool.folder;
        let mut memory = live.then(|| {
            (Memory::recall(folder, &robot.localiser), CalibrationFile::recall(folder, &robot.checked))
        });
        relocaliser::read_dock(&robot);
        let mapping = start_mapping(&robot, source, pushed, stop, &give_up.0);
        let remembering = async {
            let Some((pose, calibration)) = &mut memory else { return std::future::pending().await };
            tokio::select! {
                never = pose.keep(&robot.localiser) => never,
                never = calibration.keep(&robot.checked) => never,
            }
        };
        let deadline = async {
            stop.stopped().await;
            tokio::time::sleep(drain).await;
            give_up.0.stop();
            std::future::pending().await
        };
        let delivery = async {
            let mapped = mapping.await.unwrap_or(Err(AgentError::Crashed));
            let mut backlog = robot.backlog();
            // A replay that was delivered once still asks, in case the coordinator has lost it since.
            let delivered = |left: &Backlog| left.submaps + left.candidates == 0 && (live || left.confirmed);
            tokio::select! {
                _ = backlog.wait_for(delivered) => {}
                () = give_up.0.stopped() => {}
                () = tokio::time::sleep(drain), if mapped.is_err() => {}
            }
            mapped
        };
        let broken = async {
            let mut backlog = robot.backlog();
            loop {
                drop(backlog.wait_for(|left| left.is_broken).await);
                match robot.spool.missing() {
                    Some(missing) => return AgentError::Broken(missing),
                    None => drop(backlog.changed().await),
                }
            }
        };
        let leave = Stop::default();
        let mut uplink = pin!(uplink::run(&robot, coordinator, live, relocalises, &leave));
        let mapped = tokio::select! {
            biased;
            never = robot.localiser.keep_watch() => match never {},
            error = broken => Err(error),
            mapped = delivery => mapped,
            Err(refusal) = &mut uplink => return Err(refusal),
            never = deadline => never,
            never = relocaliser::run(&robot, coordinator), if relocalises => match never {},
            never = remembering => match never {},
        };
        if relocalises {
            leave.stop();
            let _ = tokio::time::timeout(LEAVING, uplink).await;
        }
        let submaps = mapped?;
        if let Some((pose, calibration)) = &mut memory {
            pose.write(&robot.localiser).await;
            calibration.write(&robot.checked).await;
        }
        let left = *robot.backlog().borrow();
        if let Some(missing) = robot.spool.missing() {
            robot.spool.note_reported(&missing);
            return Err(AgentError::Lost(missing));
        }
        match robot.spool.take_damage() {
            Some(damage) => Err(damage.into()),
            None if !live && (left.submaps > 0 || !left.confirmed) => Err(AgentError::Interrupted),
            None => Ok(Summary { run: robot.run(), submaps, left }),
        }
    }
}

fn start_mapping(
    robot: &Arc<Robot>,
    source: Source,
    mut pushed: Pushed,
    stop: &Stop,
    give_up: &Stop,
) -> oneshot::Receiver<Result<u32, AgentError>> {
    if !matches!(source, Source::Live) {
        pushed.close();
    }
    let (robot, stop, give_up) = (robot.clone(), stop.clone(), give_up.clone());
    let (runtime, (done, result)) = (tokio::runtime::Handle::current(), oneshot::channel());
    std::thread::spawn(move || {
        let seconds = robot.settings.agent.flush_after_seconds;
        let mut next = async || {
            tokio::select! {
                biased;
                () = stop.stopped() => pushed.close(),
                () = give_up.stopped() => pushed.close(),
                scan = pushed.recv() => return scan.map(Some),
                () = tokio::time::sleep(Duration::from_secs_f64(seconds)), if seconds > 0.0 => return Some(None),
            }
            // Scans that were accepted before the stop are still mapped.
            pushed.recv().await.map(Some)
        };
        let relocalises = source.wants_relocaliser(&robot.settings);
        let scans = std::iter::from_fn(|| runtime.block_on(next()));
        let mapped = Mapper { robot: &robot, stop: &stop, give_up: &give_up, relocalises }.run(source, scans);
        drop(robot);
        let _ = done.send(mapped);
    });
    result
}

/// Ends the threads also when the run's future is dropped.
struct StopOnDrop(Stop);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.stop();
    }
}
