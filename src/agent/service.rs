//! The `Robot` service, for software on the robot.

use std::sync::{Arc, OnceLock};

use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};

use super::Robot;
use crate::geometry::{Dimension, Scan};
use crate::locate::{Blend, State};
use crate::wire::access::{Action, Gate};
use crate::wire::listen::{ListenError, Listener, Stop};
use crate::wire::pb::robot_server::{self, RobotServer};
use crate::wire::streams::{Outlet, Streams};
use crate::wire::token::Token;
use crate::wire::{self, Invalid, limits, pb};

/// Serves until `stop`.
pub async fn serve(robot: Arc<Robot>, listener: Listener, stop: Stop) -> Result<(), ListenError> {
    let gate = listener.protection.gate.clone();
    // WatchPose ends itself, since it has a last word to say.
    let streams = Streams::new(limits::ROBOT_STREAMS, gate.clone(), Stop::default());
    let server =
        RobotServer::new(Service { robot, gate, streams, stop: stop.clone(), first: OnceLock::new() })
            .max_decoding_message_size(limits::SCAN_BYTES);
    listener.serve_grpc(Routes::new(server), &[robot_server::SERVICE_NAME], stop).await
}

struct Service {
    robot: Arc<Robot>,
    gate: Gate,
    streams: Streams,
    stop: Stop,
    /// The name of the sensor whose scans come with no mount.
    first: OnceLock<String>,
}

impl Service {
    fn read(&self, message: pb::Scan) -> Result<(Dimension, Scan), Invalid> {
        let has_mount = message.first_from_sensor.is_some();
        let (dimension, scan) = wire::read_scan(message)?;
        let name = &scan.sensor;
        match (!has_mount).then(|| self.first.get_or_init(|| name.clone())) {
            Some(first) if first != name => {
                Err(Invalid(format!("sensor {name:?} needs first_from_sensor, as {first:?} is the first")))
            }
            _ => Ok((dimension, scan)),
        }
    }
}

#[tonic::async_trait]
impl robot_server::Robot for Service {
    async fn push_scans(
        &self,
        request: Request<Streaming<pb::Scan>>,
    ) -> Result<Response<pb::PushScansResponse>, Status> {
        let (token, action) = (Token::of_request(&request), Action::WriteAs(&self.robot.name));
        self.gate.admit(token.as_ref(), action)?;
        let _place = self.streams.reserve()?;
        let (mut incoming, mut scans) = (request.into_inner(), 0);
        while let Some(message) = incoming.message().await? {
            self.gate.admit(token.as_ref(), action)?;
            let (dimension, scan) = self.read(message).map_err(|fault| fault.at(format!("scan {scans}")))?;
            self.robot.push_scan(dimension, scan).await?;
            scans += 1;
        }
        Ok(Response::new(pb::PushScansResponse { scans }))
    }

    async fn push_candidate(
        &self,
        request: Request<pb::LoopCandidate>,
    ) -> Result<Response<pb::PushCandidateResponse>, Status> {
        self.gate.check(&request, Action::WriteAs(&self.robot.name))?;
        self.robot.push_candidate(request.into_inner()).await?;
        Ok(Response::new(pb::PushCandidateResponse {}))
    }

    type WatchPoseStream = Outlet<pb::CorrectedPose>;

    async fn watch_pose(
        &self,
        request: Request<pb::WatchPoseRequest>,
    ) -> Result<Response<Self::WatchPoseStream>, Status> {
        let pb::WatchPoseRequest { every_state, blend_seconds } = *request.get_ref();
        if !(0.0..=60.0).contains(&blend_seconds) {
            return Err(Invalid("blend_seconds must be from 0 to 60".to_owned()).into());
        }
        let (mut changes, run, mut blend) =
            (self.robot.pose_status(), self.robot.run(), Blend::new(blend_seconds));
        let stop = self.stop.clone();
        self.streams.open(&request, move |out| async move {
            let mut sent = None;
            loop {
                let (latest, is_last) = (blend.apply(changes.borrow_and_update().clone()), stop.is_stopped());
                let message = wire::pose_message(if is_last { latest.at_shutdown() } else { latest }, run);
                if let Some(message) =
                    if every_state { Some(message) } else { with_pose(message, sent.as_ref()) }
                {
                    out.send(sent.insert(message).clone()).await?;
                }
                if is_last {
                    return Err(Status::unavailable("the server is stopping"));
                }
                tokio::select! {
                    changed = changes.changed() => if changed.is_err() { return Ok(()) },
                    () = stop.stopped() => {}
                }
            }
        })
    }

    async fn set_pose(
        &self,
        request: Request<pb::SetPoseRequest>,
    ) -> Result<Response<pb::SetPoseResponse>, Status> {
        self.gate.check(&request, Action::WriteAs(&self.robot.name))?;
        let pb::SetPoseRequest { map_from_sensor, sigma, any_height } = request.into_inner();
        self.robot.set_pose(wire::prior(map_from_sensor, sigma, any_height)?);
        Ok(Response::new(pb::SetPoseResponse {}))
    }

    async fn push_fixes(
        &self,
        request: Request<Streaming<pb::Fix>>,
    ) -> Result<Response<pb::PushFixesResponse>, Status> {
        let (token, action) = (Token::of_request(&request), Action::WriteAs(&self.robot.name));
        self.gate.admit(token.as_ref(), action)?;
        let (_place, antenna) =
            (self.streams.reserve()?, self.robot.settings.input.given_antenna().unwrap_or_default());
        let (mut incoming, mut fixes) = (request.into_inner(), 0);
        while let Some(message) = incoming.message().await? {
            self.gate.admit(token.as_ref(), action)?;
            self.robot
                .push_fix(wire::fix(&message, antenna).map_err(|fault| fault.at(format!("fix {fixes}")))?);
            fixes += 1;
        }
        Ok(Response::new(pb::PushFixesResponse { fixes }))
    }
}

/// For a watcher that takes only poses. When the robot leaves the map, it gets the last pose again, with the new state.
fn with_pose(now: pb::CorrectedPose, sent: Option<&pb::CorrectedPose>) -> Option<pb::CorrectedPose> {
    if now.map_from_sensor.is_some() {
        return (Some(&now) != sent).then_some(now);
    }
    let last = sent.filter(|sent| wire::state_of(sent) == State::InMap)?;
    Some(pb::CorrectedPose { state: now.state, reason: now.reason, ..last.clone() })
}
