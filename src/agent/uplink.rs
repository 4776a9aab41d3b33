//! Sends the spool to the coordinator, over as many connections as that takes.

use std::convert::Infallible;
use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use prost::Message;
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior, timeout};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};

use super::error::older_coordinator;
use super::localiser::{Correction, Edition, Travel};
use super::receipt::{Missing, Receipt};
use super::{AgentError, Robot};
use crate::files;
use crate::locate::{PoseStatus, SiteFrame};
use crate::submap::{RunId, SubmapId};
use crate::wire::client::{Remote, is_refusal};
use crate::wire::listen::Stop;
use crate::wire::pb::agent_message::Message as Up;
use crate::wire::pb::coordinator_message::Message as Down;
use crate::wire::pb::fleet_client::FleetClient;
use crate::wire::{self, blocking, limits, pb};

/// A dropped link loses at most the chunks in flight, so small ones get through short spells of radio.
const CHUNK_BYTES: usize = 8 * 1024;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(3);
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_secs(10);

/// Returns at `leave`, or with a refusal unless it is `persistent`. A robot that has a relocaliser says where it is.
pub(super) async fn run(
    robot: &Arc<Robot>,
    remote: &Remote,
    persistent: bool,
    relocalises: bool,
    leave: &Stop,
) -> Result<(), AgentError> {
    let patience = Duration::from_secs_f64(robot.settings.agent.link_timeout_seconds);
    let mut uplink = Uplink {
        robot,
        remote,
        patience,
        relocalises,
        complaint: None,
        position: None,
        missing: None,
        site: None,
        failures: 0,
    };
    loop {
        let Err(status) = uplink.session(leave).await;
        if leave.is_stopped() {
            return Ok(());
        }
        let (complaint, refused) = (remote.explain(&status), is_refusal(&status));
        if refused && !persistent {
            return Err(AgentError::Refused(complaint));
        }
        // A connection breaks in many words, which all mean the same.
        let gist = if status.source().is_some() { String::new() } else { complaint.clone() };
        if uplink.complaint.as_ref() != Some(&gist) {
            match refused {
                true => tracing::error!("refused by {complaint}; mapping goes on into the spool"),
                false => tracing::warn!("{complaint}; trying again until it answers"),
            }
        }
        uplink.complaint = Some(gist);
        let pause = if refused { PAUSE_AFTER_REFUSAL } else { back_off(uplink.failures) };
        uplink.failures += 1;
        // A fleet that lost the base station together must not come back in step.
        if timeout(pause.mul_f64(0.5 + fastrand::f64() / 2.0), leave.stopped()).await.is_ok() {
            return Ok(());
        }
    }
}

fn back_off(failures: u32) -> Duration {
    (FIRST_PAUSE * (1 << failures.min(8))).min(LONGEST_PAUSE)
}

struct Uplink<'a> {
    robot: &'a Arc<Robot>,
    remote: &'a Remote,
    patience: Duration,
    relocalises: bool,
    /// The last one logged, so that an hour out of range is one line.
    complaint: Option<String>,
    /// The last welcome. A different one shows that the connection before got something through.
    position: Option<pb::Welcome>,
    /// As last logged.
    missing: Option<Missing>,
    /// What this connection last said of the site.
    site: Option<SiteFrame>,
    failures: u32,
}

impl Uplink<'_> {
    async fn session(&mut self, leave: &Stop) -> Result<Infallible, Status> {
        let (robot, patience) = (self.robot, self.patience);
        let (up, outgoing) = mpsc::channel(2);
        let hello = pb::Hello {
            robot: robot.name.clone(),
            agent: robot.spool.agent(),
            runs: robot.spool.runs().map(|run| run.0).collect(),
            revision: robot.localiser.read(|known| known.estimate.highest_revision),
            localise_only: robot.settings.agent.localise_only,
        };
        send(&up, Up::Hello(hello)).await;
        let open = async {
            FleetClient::new(self.remote.connect().await?).exchange(ReceiverStream::new(outgoing)).await
        };
        let mut down = timeout(patience, open).await.map_err(|_| silence(patience))??.into_inner();
        let Some(Down::Welcome(welcome)) = next(&mut down, patience).await? else {
            return Err(Status::unavailable("the coordinator did not start with a welcome"));
        };
        if welcome.protocol < wire::PROTOCOL {
            return Err(older_coordinator());
        }
        self.site = None;
        if self.position.replace(welcome.clone()).as_ref() != Some(&welcome) {
            tracing::info!("connected to {}", self.remote.url());
            (self.failures, self.complaint) = (0, None);
        }
        self.resume(welcome.next, welcome.gaps).await?;
        tokio::select! {
            ended = transmit(robot, &up, welcome.partial) => return ended,
            ended = self.receive(&mut down) => return ended,
            never = report_poses(robot, &up), if self.relocalises => match never {},
            () = leave.stopped() => {}
        }
        let last = Report::of(robot);
        Report { pose_status: last.pose_status.at_shutdown(), ..last }.send(robot, &up).await;
        // The coordinator closes its half once it has read all of ours.
        drop(up);
        self.receive(&mut down).await
    }

    /// A mere repeat may be older than what the relocaliser has heard on its own connection.
    fn hear(&mut self, site: Option<pb::SiteFrame>) {
        if let Some(site) =
            site.and_then(wire::site_frame).filter(|&site| self.site.replace(site) != Some(site))
        {
            self.robot.localiser.change(|known| known.hear(site));
        }
    }

    async fn resume(&mut self, next: Vec<pb::SubmapId>, gaps: Vec<pb::Gap>) -> Result<(), Status> {
        let robot = self.robot.clone();
        let missing = blocking(move || {
            for SubmapId { run, sequence } in next.into_iter().map(SubmapId::from) {
                let gaps = gaps
                    .iter()
                    .filter(|gap| gap.run == run.0 && gap.start < gap.end)
                    .map(|gap| gap.start..gap.end);
                let again = robot.spool.resume(run, Receipt { next: sequence, gaps: gaps.collect() });
                if again > 0 {
                    tracing::warn!("the coordinator has lost submaps of run {run}: sending {again} again");
                }
            }
            Ok(robot.spool.missing())
        })
        .await?;
        if let Some(missing) = missing.as_ref().filter(|_| missing != self.missing) {
            tracing::error!(
                "the coordinator lacks {missing}, and the spool cannot supply them (agent.keep_megabytes)"
            );
        }
        self.missing = missing;
        Ok(())
    }

    async fn receive(&mut self, down: &mut Streaming<pb::CoordinatorMessage>) -> Result<Infallible, Status> {
        loop {
            let (message, robot) = (next(down, self.patience).await?, self.robot.clone());
            if let Some(Down::Correction(correction)) = &message {
                self.hear(correction.site);
            }
            if let Some(Down::Heartbeat(beat)) = &message {
                self.hear(beat.site);
                if self.complaint.take().is_some() {
                    tracing::info!("connected to {}", self.remote.url());
                }
                self.failures = 0;
                continue;
            }
            blocking(move || {
                match message {
                    Some(Down::SubmapStored(id)) => robot.spool.acknowledge(id.into()),
                    Some(Down::CandidateStored(number)) => robot.spool.acknowledge_candidate(number),
                    Some(Down::Correction(correction)) if correction.run == robot.spool.run().0 => {
                        let pb::Correction { map, revision, apart, sequence, map_from_odom, site, .. } =
                            correction;
                        let map_from_odom = wire::pose(map_from_odom, "map_from_odom")
                            .map_err(|fault| Status::internal(fault.at("a correction").0))?;
                        let edition =
                            Edition { map: RunId(map), revision, pin: site.unwrap_or_default().pin };
                        robot.localiser.change(|known| {
                            known.estimate.correct(Correction { edition, apart, sequence, map_from_odom })
                        });
                    }
                    _ => {}
                }
                Ok(())
            })
            .await?;
        }
    }
}

async fn transmit(
    robot: &Arc<Robot>,
    up: &mpsc::Sender<pb::AgentMessage>,
    mut partial: Option<pb::SubmapChunk>,
) -> Result<Infallible, Status> {
    let mut backlog = robot.spool.backlog();
    let mut beat = tokio::time::interval(limits::HEARTBEAT);
    beat.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let (mut cursor, mut told) = (None, pb::InputCounts::default());
    loop {
        let spool_full = backlog.borrow_and_update().full;
        let reader = robot.clone();
        let read = move || {
            let spool = &reader.spool;
            Ok((spool.next_waiting(cursor), spool.next_candidate(), spool.unsent(cursor)))
        };
        let (submap, candidate, (unsent, backlog_bytes)) = blocking(read).await?;
        // What went before is stored by the time that this is read, although its acknowledgement has not come.
        let mut heartbeat = || {
            let counts =
                Some(robot.counts()).filter(|&counts| std::mem::replace(&mut told, counts) != counts);
            Up::Heartbeat(pb::AgentHeartbeat {
                backlog_submaps: unsent as u32,
                backlog_bytes,
                spool_full,
                counts,
            })
        };
        if submap.is_none() && candidate.is_none() {
            tokio::select! {
                _ = backlog.changed() => {}
                _ = beat.tick() => send(up, heartbeat()).await,
            }
            continue;
        }
        if let Some((key, bytes)) = submap {
            send(up, heartbeat()).await;
            for chunk in chunks(robot.spool.id(key), &bytes, partial.take()) {
                send(up, Up::Chunk(chunk)).await;
            }
            cursor = Some(key);
        }
        if let Some((number, bytes)) = candidate {
            let candidate = pb::LoopCandidate::decode(&bytes[..]).ok();
            send(up, Up::Candidate(pb::NumberedCandidate { number, candidate })).await;
        }
    }
}

/// What the coordinator is told of where the robot is.
struct Report {
    pose_status: PoseStatus,
    travel: Option<Travel>,
    made: Instant,
}

impl Report {
    fn of(robot: &Robot) -> Self {
        let made = Instant::now();
        robot.localiser.read(|known| Self {
            pose_status: known.pose_status(made),
            travel: known.estimate.travel(),
            made,
        })
    }

    /// A parked robot says so only now and then.
    fn repeats(&self, earlier: &Self) -> bool {
        /// Metres, and radians.
        const STILL: f64 = 0.02;
        const REMINDER: Duration = Duration::from_secs(3);
        let (now, then) = (&self.pose_status, &earlier.pose_status);
        let step = then
            .located
            .zip(now.located)
            .map(|(a, b)| a.map_from_sensor.pose.between(&b.map_from_sensor.pose));
        let gist = |Self { pose_status, travel, .. }: &Self| {
            let map = pose_status.located.map(|located| located.map);
            (pose_status.state, pose_status.site, map, travel.map(|travel| travel.sequence))
        };
        step.is_none_or(|step| step.translation.norm() + step.angle() < STILL)
            && (gist(self), &now.reason) == (gist(earlier), &then.reason)
            && self.made < earlier.made + REMINDER
    }

    async fn send(&self, robot: &Robot, up: &mpsc::Sender<pb::AgentMessage>) {
        if let Some(Travel { sequence, keyframe_from_sensor }) = self.travel {
            let keyframe_from_sensor = keyframe_from_sensor.map(Into::into);
            send(up, Up::Travel(pb::Travel { sequence, keyframe_from_sensor })).await;
        }
        let pose = wire::pose_message(self.pose_status.clone(), robot.spool.run());
        send(up, Up::Pose(pb::CorrectedPose { covariance: Vec::new(), ..pose })).await;
    }
}

async fn report_poses(robot: &Robot, up: &mpsc::Sender<pb::AgentMessage>) -> Infallible {
    let period = Duration::from_secs_f64(robot.settings.agent.pose_period_seconds);
    let (mut changes, mut states, mut said) = (robot.localiser.watch(), robot.localiser.watch(), None);
    loop {
        let state = changes.borrow_and_update().state;
        let report = Report::of(robot);
        if !said.as_ref().is_some_and(|said| report.repeats(said)) {
            said.insert(report).send(robot, up).await;
        }
        // A new state does not wait for the period's end.
        let _ = timeout(period, async { drop(states.wait_for(|now| now.state != state).await) }).await;
        let _ = changes.changed().await;
    }
}

/// A submap's chunks, less those that the coordinator says it has.
fn chunks(
    id: SubmapId,
    bytes: &[u8],
    partial: Option<pb::SubmapChunk>,
) -> impl Iterator<Item = pb::SubmapChunk> {
    let (submap, size, tag) = (Some(id.into()), bytes.len() as u32, files::checksum(bytes));
    let ours =
        partial.filter(|partial| (partial.submap, partial.tag) == (submap, tag) && partial.offset < size);
    (ours.map_or(0, |partial| partial.offset as usize)..bytes.len()).step_by(CHUNK_BYTES).map(move |offset| {
        let data = bytes[offset..bytes.len().min(offset + CHUNK_BYTES)].to_vec();
        pb::SubmapChunk { submap, size, offset: offset as u32, tag, data }
    })
}

/// If the stream has ended, this waits for ever: the receiving half is about to learn why.
async fn send(up: &mpsc::Sender<pb::AgentMessage>, message: Up) {
    if up.send(pb::AgentMessage { message: Some(message) }).await.is_err() {
        std::future::pending().await
    }
}

async fn next(
    down: &mut Streaming<pb::CoordinatorMessage>,
    patience: Duration,
) -> Result<Option<Down>, Status> {
    let message = timeout(patience, down.message()).await.map_err(|_| silence(patience))??;
    Ok(message.ok_or_else(|| Status::unavailable("the coordinator closed the stream"))?.message)
}

fn silence(patience: Duration) -> Status {
    Status::unavailable(format!("no word for {} s", patience.as_secs()))
}
