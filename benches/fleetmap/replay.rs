//! One robot's side of the `Fleet` protocol, sending prepared submaps at set times.

use std::time::Duration;

use anyhow::{Context, Result};
use fleetmap::internal::files;
use fleetmap::internal::geometry::Vector;
use fleetmap::internal::wire::client::Connection;
use fleetmap::internal::wire::pb::agent_message::Message as Up;
use fleetmap::internal::wire::pb::coordinator_message::Message as Down;
use fleetmap::internal::wire::pb::fleet_client::FleetClient;
use fleetmap::internal::wire::{self, limits, pb};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, interval, sleep_until};
use tokio_stream::wrappers::UnboundedReceiverStream;

use crate::submaps::Robot;

/// As the agent cuts them.
const CHUNK_BYTES: usize = 8 * 1024;

/// Where a robot was at its latest correction.
#[derive(Clone, Copy)]
pub struct PoseStatus {
    pub run: u64,
    pub in_map: Vector<3>,
}

/// One submap's wait. It starts when the submap is due, so a sender that is held up hides nothing.
pub struct Wait {
    pub due: Instant,
    pub corrected: Instant,
}

pub struct Replay {
    pub robot: Robot,
    pub start: Instant,
    /// Seconds of the recording per second.
    pub rate: f64,
    pub pose_status: watch::Sender<Option<PoseStatus>>,
}

impl Replay {
    fn due(&self, sequence: usize) -> Option<Instant> {
        Some(self.start + Duration::from_secs_f64(self.robot.submaps.get(sequence)?.seconds / self.rate))
    }

    pub fn end(&self) -> Instant {
        self.due(self.robot.submaps.len().saturating_sub(1)).unwrap_or(self.start)
    }

    fn chunks(&self, sequence: usize) -> impl Iterator<Item = Up> {
        let bytes = &self.robot.submaps[sequence].bytes;
        let submap = Some(pb::SubmapId { run: self.robot.run, sequence: sequence as u32 });
        let (size, tag) = (bytes.len() as u32, files::checksum(bytes));
        let pieces = bytes.chunks(CHUNK_BYTES).zip((0..).step_by(CHUNK_BYTES));
        pieces.map(move |(data, offset)| {
            Up::Chunk(pb::SubmapChunk { submap, size, offset, tag, data: data.into() })
        })
    }

    /// Returns once a correction covers the last submap.
    pub async fn run(self, connection: Connection) -> Result<Vec<Wait>> {
        let (Robot { name, run, submaps }, (up, outgoing)) = (&self.robot, mpsc::unbounded_channel());
        // If the stream has ended, its receiving half says why.
        let send = |message| drop(up.send(pb::AgentMessage { message: Some(message) }));
        send(Up::Hello(pb::Hello {
            robot: name.clone(),
            agent: *run,
            runs: vec![*run],
            ..Default::default()
        }));
        let mut client = FleetClient::new(connection);
        let mut down = client.exchange(UnboundedReceiverStream::new(outgoing)).await?.into_inner();
        let (mut sent, mut waits, mut beat) = (0, Vec::new(), interval(limits::HEARTBEAT));
        while waits.len() < submaps.len() {
            let next = self.due(sent);
            tokio::select! {
                _ = beat.tick() => send(Up::Heartbeat(Default::default())),
                () = sleep_until(next.unwrap_or(self.start)), if next.is_some() => {
                    self.chunks(sent).for_each(send);
                    sent += 1;
                }
                message = down.message() => {
                    let message = message?.context("the coordinator closed the stream")?.message;
                    let Some(Down::Correction(correction)) = message else { continue };
                    let (sequence, corrected) = (correction.sequence as usize, Instant::now());
                    let covered = (waits.len()..=sequence).filter_map(|sequence| self.due(sequence));
                    waits.extend(covered.map(|due| Wait { due, corrected }));
                    let map_from_odom = wire::pose(correction.map_from_odom, "map_from_odom")?;
                    let in_map = map_from_odom.apply(&submaps[sequence].position.into());
                    self.pose_status.send_replace(Some(PoseStatus { run: *run, in_map }));
                }
            }
        }
        Ok(waits)
    }
}
