//! Each robot's link: who holds its name, how it fares, and the submap that it is in the middle of.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use tonic::Status;

use crate::coordinator::store::Ledger;
use crate::coordinator::views::View;
use crate::geometry::Pose;
use crate::submap::{RunId, SubmapId};
use crate::wire::listen::Stop;
use crate::wire::pb::corrected_pose::State;
use crate::wire::{self, Invalid, limits, pb};

/// The time over which bandwidth is averaged.
const RATE_SECONDS: f64 = 10.0;

/// How a robot's link fares.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RobotLink {
    pub name: String,
    pub connected: bool,
    /// The run that it last said it was on.
    pub run: Option<RunId>,
    /// Since it was last heard; `None` if it has not been since the coordinator started.
    pub silent_for: Option<Duration>,
    /// Stored, over all its runs.
    pub submaps: u32,
    /// The latest of its runs that has a stored submap.
    pub last_stored_run: Option<RunId>,
    /// Still in its spool, as it last said.
    pub backlog_submaps: u32,
    pub backlog_bytes: u64,
    pub spool_full: bool,
    /// Received, over about the last ten seconds.
    pub bytes_per_second: f64,
    /// How far the last change of its correction moved and turned the robot.
    pub correction_metres: f64,
    pub correction_radians: f64,
    /// Where it last said it was, and when it said so.
    pub pose: Option<(pb::CorrectedPose, Instant)>,
    /// A submap of its run, and the latest scan in the frame of that one's last keyframe, if that is known.
    pub travel: Option<(u32, Option<Pose<3>>)>,
    /// Of its run, as it last said. A robot that only localises has no submaps to say it with.
    pub counts: Option<pb::InputCounts>,
}

#[derive(Default)]
struct Link {
    state: RobotLink,
    heard_at: Option<Instant>,
    /// The agent that holds the name, and the way to end its stream.
    holder: Option<(u64, Stop)>,
    /// The chunks so far, joined. It outlives a stream, so a submap gets through over many short ones.
    partial: Option<pb::SubmapChunk>,
}

impl Link {
    fn now(&self) -> RobotLink {
        let silent_for = self.heard_at.map(|then| then.elapsed());
        let fading = (-silent_for.unwrap_or_default().as_secs_f64() / RATE_SECONDS).exp();
        let (connected, bytes_per_second) = (self.holder.is_some(), self.state.bytes_per_second * fading);
        RobotLink { connected, silent_for, bytes_per_second, ..self.state.clone() }
    }
}

/// Over all robots, since the coordinator started.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub submaps: u64,
    pub bytes: u64,
    pub repeats: u64,
    pub refusals: u64,
}

#[derive(Default)]
pub struct Links {
    by_name: BTreeMap<String, Link>,
    pub traffic: Traffic,
}

impl Links {
    /// With the robots that have stored submaps.
    pub fn of(ledger: &Ledger) -> Self {
        let (mut links, mut runs) = (Self::default(), Vec::from_iter(&ledger.runs));
        runs.sort_by_key(|(_, run)| run.ordinal);
        for (&id, run) in runs {
            let state = &mut links.link(&run.robot).state;
            (state.submaps, state.last_stored_run) = (state.submaps + run.submaps.len() as u32, Some(id));
        }
        links
    }

    fn link(&mut self, robot: &str) -> &mut Link {
        self.by_name.entry(robot.to_owned()).or_default()
    }

    pub fn all(&self, view: &View) -> Vec<RobotLink> {
        let row = |(name, link): (&String, &Link)| {
            let step = view.correction_steps.get(name).copied().unwrap_or_default();
            let (correction_metres, correction_radians) = (step.translation.norm(), step.angle());
            RobotLink { name: name.clone(), correction_metres, correction_radians, ..link.now() }
        };
        self.by_name.iter().map(row).collect()
    }

    /// Gives the name to a new stream. Returns what is stopped when a later stream replaces this one, and
    /// the place in the unfinished submap.
    pub fn connect(
        &mut self,
        robot: &str,
        agent: u64,
        run: Option<RunId>,
        most_robots: usize,
    ) -> Result<(Stop, Option<pb::SubmapChunk>), Status> {
        if !self.by_name.contains_key(robot) && self.by_name.len() >= most_robots {
            self.by_name.retain(|_, link| link.holder.is_some() || link.state.submaps > 0);
            if self.by_name.len() >= most_robots {
                return Err(Status::out_of_range(format!(
                    "the site has {most_robots} robots already (coordinator.max_robots)"
                )));
            }
        }
        let link = self.link(robot);
        match &link.holder {
            Some((holder, _)) if *holder != agent => {
                return Err(Status::already_exists(format!(
                    "another agent is connected as {robot}; each robot needs its own --name"
                )));
            }
            Some((_, replaced)) => replaced.stop(),
            None => {}
        }
        let replaced = Stop::default();
        (link.state.run, link.state.travel, link.state.counts) = (run, None, None);
        link.state.pose.take_if(|(pose, _)| Some(RunId(pose.run)) != run);
        (link.holder, link.heard_at) = (Some((agent, replaced.clone())), Some(Instant::now()));
        let place = |partial: &pb::SubmapChunk| pb::SubmapChunk {
            offset: partial.data.len() as u32,
            data: Vec::new(),
            ..*partial
        };
        Ok((replaced, link.partial.as_ref().map(place)))
    }

    pub fn disconnect(&mut self, robot: &str) {
        let link = self.link(robot);
        link.holder = None;
        // It may drive on, but nobody here knows where.
        if let Some((pose, _)) = link.state.pose.as_mut().filter(|(pose, _)| pose.state() == State::InMap) {
            (pose.state, pose.reason) =
                (State::Lost.into(), "its link has ended, so this pose is old".to_owned());
        }
    }

    pub fn heard(&mut self, robot: &str, bytes: usize) {
        self.traffic.bytes += bytes as u64;
        let link = self.link(robot);
        link.state.bytes_per_second = link.now().bytes_per_second + bytes as f64 / RATE_SECONDS;
        link.heard_at = Some(Instant::now());
    }

    pub fn beat(&mut self, robot: &str, beat: pb::AgentHeartbeat) {
        let state = &mut self.link(robot).state;
        (state.backlog_submaps, state.backlog_bytes, state.spool_full) =
            (beat.backlog_submaps, beat.backlog_bytes, beat.spool_full);
        state.counts = beat.counts.or(state.counts);
    }

    pub fn moved(&mut self, robot: &str, pose: pb::CorrectedPose) -> Result<(), Invalid> {
        for given in [pose.map_from_sensor, pose.map_from_odom].into_iter().flatten() {
            wire::pose(Some(given), "the robot's pose")?;
        }
        if pose.reason.len() > limits::REASON_BYTES {
            return Err(Invalid(format!("a reason has at most {} bytes", limits::REASON_BYTES)));
        }
        self.link(robot).state.pose =
            Some((pb::CorrectedPose { covariance: Vec::new(), ..pose }, Instant::now()));
        Ok(())
    }

    pub fn travelled(&mut self, robot: &str, travel: pb::Travel) -> Result<(), Invalid> {
        let pose = travel.keyframe_from_sensor.map(|pose| wire::pose(Some(pose), "the robot's travel"));
        self.link(robot).state.travel = Some((travel.sequence, pose.transpose()?));
        Ok(())
    }

    /// Follows a new submap. The backlog shrinks at once, since an agent may leave before its next beat.
    pub fn stored(&mut self, robot: &str, new_run: Option<RunId>, bytes: usize) {
        self.traffic.submaps += 1;
        let state = &mut self.link(robot).state;
        state.submaps += 1;
        state.last_stored_run = new_run.or(state.last_stored_run);
        state.backlog_submaps = state.backlog_submaps.saturating_sub(1);
        state.backlog_bytes =
            if state.backlog_submaps == 0 { 0 } else { state.backlog_bytes.saturating_sub(bytes as u64) };
    }

    /// Takes a chunk, and returns the submap that it completes.
    pub fn assemble(
        &mut self,
        robot: &str,
        chunk: pb::SubmapChunk,
    ) -> Result<Option<(SubmapId, Vec<u8>)>, Status> {
        let id = SubmapId::from(wire::required(chunk.submap, "the chunk's submap")?);
        let refuse = |fault: String| Status::from(Invalid(fault).at(format!("submap {id}")));
        let (size, offset) = (chunk.size as usize, chunk.offset as usize);
        if size > limits::SUBMAP_BYTES {
            return Err(refuse(format!("{size} bytes are more than the limit of {}", limits::SUBMAP_BYTES)));
        }
        if offset + chunk.data.len() > size {
            return Err(refuse(format!("a chunk ends beyond its {size} bytes")));
        }
        let follows = |partial: &pb::SubmapChunk| {
            (partial.submap, partial.size, partial.tag, partial.data.len())
                == (chunk.submap, chunk.size, chunk.tag, offset)
        };
        let so_far = match self.link(robot).partial.take().filter(follows) {
            Some(mut partial) => {
                partial.data.extend(chunk.data);
                partial
            }
            None if offset == 0 => chunk,
            None => return Err(refuse(format!("a chunk at offset {offset} does not follow the one before"))),
        };
        if so_far.data.len() == size {
            return Ok(Some((id, so_far.data)));
        }
        self.make_room(so_far.data.len())?;
        self.link(robot).partial = Some(so_far);
        Ok(None)
    }

    fn make_room(&mut self, bytes: usize) -> Result<(), Status> {
        let fits = |links: &Self| {
            let held = links.by_name.values().filter_map(|link| Some(link.partial.as_ref()?.data.len()));
            held.sum::<usize>() + bytes <= limits::PARTIAL_BYTES
        };
        if !fits(self) {
            self.by_name
                .values_mut()
                .filter(|link| link.holder.is_none())
                .for_each(|link| link.partial = None);
            if !fits(self) {
                return Err(Status::resource_exhausted("too many large submaps are under way"));
            }
        }
        Ok(())
    }
}
