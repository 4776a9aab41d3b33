//! Scans to spooled submaps: one thread tracks, and another finishes, packs and spools.

use std::cell::Cell;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use super::calibration::Checked;
use super::localiser::{Returns, Step};
use super::mapping::{Finisher, Tracker};
use super::{AgentError, Robot};
use crate::formats::{FormatError, Shaper};
use crate::geometry::{Dimension, Pose, Scan, Stamp};
use crate::settings::Settings;
use crate::submap::{Build, Candidate, Draft, FinishedGrid, Submap, WholeCloud};
use crate::wire::listen::Stop;
use crate::wire::{self, lock, pb};

/// Drafts that may wait for the finisher.
const DRAFT_QUEUE: usize = 4;
const RETRY: Duration = Duration::from_millis(200);
/// A longer step of a recording's clock is taken for a jump, and not waited out.
const LONGEST_PAUSE_SECONDS: f64 = 5.0;

/// Where an agent's scans come from.
pub enum Source {
    /// A recording, as fast as it goes or at `rate` times real time.
    Replay {
        dimension: Dimension,
        scans: Box<dyn Iterator<Item = Result<Scan, FormatError>> + Send>,
        rate: Option<f64>,
    },
    /// A saved map.
    Grid(FinishedGrid),
    Cloud(WholeCloud),
    /// Whatever is pushed to the [`Robot`], until the agent is stopped.
    Live,
}

impl Source {
    /// Whether anyone can use the poses of its scans: they come at a robot's pace, or are all that it is for.
    pub(super) fn wants_relocaliser(&self, settings: &Settings) -> bool {
        settings.agent.localise_only || matches!(self, Self::Live | Self::Replay { rate: Some(_), .. })
    }
}

/// A scan, or `None` for a pause in a live source.
pub(super) type Event = Option<(Dimension, Scan)>;
type Work = (Dimension, Draft, pb::InputCounts);

pub(super) struct Mapper<'a> {
    pub robot: &'a Robot,
    /// Ends a replay early.
    pub stop: &'a Stop,
    /// Ends the wait for room in the spool.
    pub give_up: &'a Stop,
    /// Whether a relocaliser wants the latest scans.
    pub relocalises: bool,
}

impl Mapper<'_> {
    /// Returns the number of submaps. `pushed` gives the scans of a live source.
    pub fn run(&self, source: Source, pushed: impl Iterator<Item = Event>) -> Result<u32, AgentError> {
        match source {
            Source::Grid(grid) => {
                let submap = Submap::of_grid(&self.robot.name, self.robot.spool.run(), grid);
                self.spool(&submap, &[], Default::default()).map(|()| 1)
            }
            Source::Cloud(cloud) => {
                let submaps = cloud.into_submaps(&self.robot.name, self.robot.spool.run());
                let spool = |submap| self.spool(submap, &[], Default::default());
                submaps.iter().try_for_each(spool).map(|()| submaps.len() as u32)
            }
            Source::Live => {
                let (input, mut shaper, upright) = (&self.robot.settings.input, None, Cell::default());
                let mut shape = |(dimension, scan)| {
                    let shaper = shaper.get_or_insert_with(|| Shaper::new(dimension, input));
                    let scan = shaper.shape(scan);
                    upright.set(shaper.upright_from_odom());
                    (shaper.dimension(), scan)
                };
                self.map(pushed.map(|event| Ok(event.map(&mut shape))), None, &upright)
            }
            Source::Replay { dimension, scans, rate } => {
                // The open submap is dropped at a stop, so that the next replay can make it whole.
                let scans = scans.map(|scan| match self.stop.is_stopped() || self.give_up.is_stopped() {
                    true => Err(AgentError::Interrupted),
                    false => Ok(Some((dimension, scan?))),
                });
                self.map(scans, rate, &Cell::default())
            }
        }
    }

    /// `upright_from_odom` leads from the robot's odometry frame to that of the scans. They differ if pushed scans are flattened.
    fn map(
        &self,
        scans: impl Iterator<Item = Result<Event, AgentError>>,
        rate: Option<f64>,
        upright_from_odom: &Cell<Pose<3>>,
    ) -> Result<u32, AgentError> {
        let (drafts, queue) = sync_channel(DRAFT_QUEUE);
        std::thread::scope(|scope| {
            let finishing = scope.spawn(|| self.finish(queue));
            let tracked =
                self.track(scans, rate.map(|rate| Pace { rate, last: None }), upright_from_odom, drafts);
            let finished = finishing.join().map_err(|_| AgentError::Crashed)?;
            tracked.and(finished)
        })
    }

    fn track(
        &self,
        scans: impl Iterator<Item = Result<Event, AgentError>>,
        mut pace: Option<Pace>,
        upright_from_odom: &Cell<Pose<3>>,
        drafts: SyncSender<Work>,
    ) -> Result<(), AgentError> {
        let robot = self.robot;
        let start = |dimension| {
            Tracker::remembering(dimension, &robot.settings, lock(&robot.checked).learned.clone())
        };
        let (mut closed, mut tracking) = (0, None);
        // The end closes the open submap as a pause does.
        for event in scans.chain([Ok(None)]) {
            let event = event?;
            if let Some((pace, (_, scan))) = pace.as_mut().zip(event.as_ref())
                && closed >= robot.spool.resumed_at
            {
                pace.wait_for(scan.stamp);
            }
            let draft = match event {
                Some((dimension, scan)) => {
                    let (tracker, _) = tracking.get_or_insert_with(|| (start(dimension), dimension));
                    let returns = Returns { points: scan.points.len(), no_returns: scan.no_returns.len() };
                    let (stamp, draft) = (scan.stamp, tracker.push(scan));
                    self.report(tracker.builder(), stamp, dimension, returns, &upright_from_odom.get());
                    draft
                }
                None => tracking.as_mut().and_then(|(tracker, _)| tracker.finish()),
            };
            tracking.iter().for_each(|(tracker, _)| self.check(tracker.builder()));
            let Some((draft, (_, dimension))) = draft.zip(tracking.as_ref()) else { continue };
            closed += 1;
            if !robot.settings.agent.localise_only {
                robot.localiser.change(|known| known.estimate.close(&draft));
                if drafts.send((*dimension, draft, robot.counts())).is_err() {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Shares what has been learned of the robot, and logs each new kind of finding.
    fn check(&self, builder: &dyn Build) {
        let now = Checked {
            learned: builder.learned(),
            counts: builder.counts(),
            mount_turn: builder.mount_turn(),
        };
        let counts = now.counts;
        let before = std::mem::replace(&mut *lock(&self.robot.checked), now).counts;
        if (counts.mirrored, counts.check_up) != (before.mirrored, before.check_up)
            && counts.findings().len() > before.findings().len()
        {
            counts.findings().iter().for_each(|finding| tracing::warn!("{finding}"));
        }
    }

    /// Tells the localiser of the latest scan.
    fn report(
        &self,
        builder: &dyn Build,
        stamp: Stamp,
        dimension: Dimension,
        returns: Returns,
        upright_from_odom: &Pose<3>,
    ) {
        let Some([tracked, upright]) = builder.latest() else { return };
        let step = Step {
            stamp,
            dimension,
            tracked,
            odom: upright_from_odom.between(&upright),
            stretch: builder.known_since(),
        };
        let scan = self.relocalises.then(|| builder.latest_scan()).flatten();
        // A covered laser still has returns, but none that scan matching keeps.
        let points = scan.as_ref().map_or(returns.points, |scan| scan.points.len());
        self.robot.localiser.change(|known| {
            known.advance(step, Returns { points, ..returns });
            if let Some((scan, stretch)) = scan.filter(|_| points > 0).zip(step.stretch) {
                known.trail.add(scan, tracked, builder.has_kept_latest(), stretch, dimension);
            }
        });
    }

    fn finish(&self, drafts: Receiver<Work>) -> Result<u32, AgentError> {
        let Robot { name, settings, spool, .. } = self.robot;
        let (mut finisher, mut submaps, mut unsound) = (None, 0, None);
        for (dimension, draft, counts) in drafts {
            let finished = finisher
                .get_or_insert_with(|| Finisher::new(name, spool.run(), dimension, settings))
                .finish(draft);
            if let Some(note) = &finished.note {
                tracing::debug!("submap {}: {note}", finished.submap.id);
            }
            submaps += 1;
            match self.spool(&finished.submap, &finished.candidates, counts) {
                Err(error @ AgentError::Unsound { .. }) => {
                    tracing::error!("{error}; the run goes on without it");
                    unsound.get_or_insert(error);
                }
                result => result?,
            }
        }
        unsound.map_or(Ok(submaps), Err)
    }

    fn spool(
        &self,
        submap: &Submap,
        candidates: &[Candidate],
        counts: pb::InputCounts,
    ) -> Result<(), AgentError> {
        let (id, spool) = (submap.id, &self.robot.spool);
        let checked = submap.check_work(&self.robot.settings.input).map_err(wire::Invalid);
        let bytes = checked.and_then(|()| wire::encode(submap, candidates, counts)).map_err(|fault| {
            spool.give_up(id.sequence);
            AgentError::Unsound { id, fault }
        })?;
        let mut paused = false;
        while let Err(no_room) = spool.push(id.sequence, &bytes) {
            if self.give_up.is_stopped() {
                return Err(AgentError::NotSpooled { id, cause: no_room.to_string() });
            }
            if !std::mem::replace(&mut paused, true) {
                tracing::error!("mapping pauses until there is room: {no_room}");
            }
            std::thread::sleep(RETRY);
        }
        if paused {
            tracing::info!("the spool has room again");
        }
        Ok(())
    }
}

/// Follows the steps between stamps, so that a clock which jumps or runs backwards does no harm.
struct Pace {
    rate: f64,
    last: Option<(Stamp, Instant)>,
}

impl Pace {
    fn wait_for(&mut self, stamp: Stamp) {
        let (before, then) = self.last.unwrap_or((stamp, Instant::now()));
        let step = stamp.seconds() - before.seconds();
        if (-LONGEST_PAUSE_SECONDS..0.0).contains(&step) {
            // Real logs have stamps a little out of order, and that time must not be waited twice.
            return;
        }
        let step = if step.abs() > LONGEST_PAUSE_SECONDS { 0.0 } else { step };
        let due = then + Duration::try_from_secs_f64(step / self.rate).unwrap_or_default();
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        self.last = Some((stamp, due));
    }
}
