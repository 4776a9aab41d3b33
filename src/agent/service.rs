//! The `Robot` service, for software on the robot.

use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};

use super::{Located, Robot};
use crate::geometry::{Dimension, Reading, Scan, Stamp};
use crate::wire::access::{Action, Gate};
use crate::wire::listen::{ListenError, Listener, Stop};
use crate::wire::pb::robot_server::{self, RobotServer};
use crate::wire::streams::{Outlet, Streams};
use crate::wire::token::Token;
use crate::wire::{self, Invalid, limits, pb};

/// Serves until `stop`.
pub async fn serve(robot: Robot, listener: Listener, stop: Stop) -> Result<(), ListenError> {
    let gate = listener.protection.gate.clone();
    let streams = Streams::new(limits::ROBOT_STREAMS, gate.clone(), stop.clone());
    let server =
        RobotServer::new(Service { robot, gate, streams }).max_decoding_message_size(limits::SCAN_BYTES);
    listener.serve_grpc(Routes::new(server), &[robot_server::SERVICE_NAME], stop).await
}

struct Service {
    robot: Robot,
    gate: Gate,
    streams: Streams,
}

#[tonic::async_trait]
impl robot_server::Robot for Service {
    async fn push_scans(
        &self,
        request: Request<Streaming<pb::Scan>>,
    ) -> Result<Response<pb::PushScansResponse>, Status> {
        let (token, action) = (Token::of_request(&request), Action::WriteAs(self.robot.name()));
        self.gate.admit(token.as_ref(), action)?;
        let _place = self.streams.reserve()?;
        let (mut incoming, mut scans) = (request.into_inner(), 0);
        while let Some(message) = incoming.message().await? {
            self.gate.admit(token.as_ref(), action)?;
            let (dimension, mut scan) =
                read_scan(&message).map_err(|fault| fault.at(format!("scan {scans}")))?;
            if dimension == Dimension::Two && self.robot.0.settings.input.mirror {
                scan.mirror();
            }
            self.robot.push_scan(dimension, scan).await?;
            scans += 1;
        }
        Ok(Response::new(pb::PushScansResponse { scans }))
    }

    async fn push_candidate(
        &self,
        request: Request<pb::LoopCandidate>,
    ) -> Result<Response<pb::PushCandidateResponse>, Status> {
        self.gate.check(&request, Action::WriteAs(self.robot.name()))?;
        self.robot.push_candidate(request.into_inner()).await?;
        Ok(Response::new(pb::PushCandidateResponse {}))
    }

    type WatchPoseStream = Outlet<pb::CorrectedPose>;

    async fn watch_pose(
        &self,
        request: Request<pb::WatchPoseRequest>,
    ) -> Result<Response<Self::WatchPoseStream>, Status> {
        let (mut located, run) = (self.robot.located(), self.robot.run().0);
        self.streams.open(&request, move |out| async move {
            loop {
                let latest = *located.borrow_and_update();
                if let Some(Located { stamp, map, revision, map_from_sensor, map_from_odom }) = latest {
                    let (map_from_sensor, map_from_odom) =
                        (Some(map_from_sensor.into()), Some(map_from_odom.into()));
                    let pose = pb::CorrectedPose {
                        stamp_ns: stamp.0,
                        run,
                        map: map.0,
                        revision,
                        map_from_sensor,
                        map_from_odom,
                    };
                    out.send(pose).await?;
                }
                if located.changed().await.is_err() {
                    return Ok(());
                }
            }
        })
    }
}

fn read_scan(message: &pb::Scan) -> Result<(Dimension, Reading), Invalid> {
    let dimension = wire::dimension(message.dimension)?;
    let mut points = wire::points(&message.points, dimension)?;
    points.retain(|point| point.iter().all(|value| value.is_finite()));
    let odometry = message.odom_from_sensor.map(|pose| wire::pose(Some(pose), "odom_from_sensor"));
    let scan = Scan { stamp: Stamp(message.stamp_ns), points, odom_from_sensor: odometry.transpose()? };
    let no_returns =
        if dimension == Dimension::Two { wire::points(&message.no_returns, dimension)? } else { Vec::new() };
    Ok((dimension, Reading { scan, no_returns }))
}
