use fleetmap::internal::submap::{Submap, SubmapId};
use fleetmap::internal::wire::client::Remote;
use fleetmap::internal::wire::pb;
use fleetmap::internal::wire::pb::agent_message::Message as Up;
use fleetmap::internal::wire::pb::coordinator_message::Message as Down;
use fleetmap::internal::wire::pb::fleet_client::FleetClient;
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Status, Streaming};

use super::{packed, remote, soon};

/// Speaks the `Fleet` protocol by hand, as an agent in another language would.
#[derive(Debug)]
pub struct RawAgent {
    up: mpsc::UnboundedSender<pb::AgentMessage>,
    down: Streaming<pb::CoordinatorMessage>,
    pub welcome: pb::Welcome,
}

impl RawAgent {
    pub async fn connect(url: &str, robot: &str, run: u64) -> Result<Self, Status> {
        Self::greet(
            &remote(url),
            pb::Hello { robot: robot.to_owned(), agent: 1, runs: vec![run], ..Default::default() },
        )
        .await
    }

    pub async fn greet(remote: &Remote, hello: pb::Hello) -> Result<Self, Status> {
        let (up, outgoing) = mpsc::unbounded_channel();
        let down = FleetClient::new(remote.connect().await?)
            .exchange(UnboundedReceiverStream::new(outgoing))
            .await?;
        let mut agent = Self { up, down: down.into_inner(), welcome: Default::default() };
        agent.send(Up::Hello(hello));
        agent.welcome = agent
            .wait_for(|down| if let Down::Welcome(welcome) = down { Some(welcome) } else { None })
            .await?;
        Ok(agent)
    }

    /// Uploads submaps of one run.
    pub async fn deliver(url: &str, submaps: &[Submap]) -> Self {
        let mut agent = Self::connect(url, &submaps[0].robot, submaps[0].id.run.0).await.unwrap();
        for submap in submaps {
            agent.upload(submap.id, &packed(submap)).await.unwrap();
        }
        agent
    }

    pub fn send(&self, message: Up) {
        let _ = self.up.send(pb::AgentMessage { message: Some(message) });
    }

    /// Returns when the submap is acknowledged or refused.
    pub async fn upload(&mut self, id: SubmapId, bytes: &[u8]) -> Result<(), Status> {
        for (data, offset) in bytes.chunks(1 << 20).zip((0..).step_by(1 << 20)) {
            let (submap, size) = (Some(id.into()), bytes.len() as u32);
            self.send(Up::Chunk(pb::SubmapChunk { submap, size, offset, tag: 0, data: data.to_vec() }));
        }
        self.wait_for(|down| (down == Down::SubmapStored(id.into())).then_some(())).await
    }

    pub async fn correction(&mut self) -> pb::Correction {
        self.wait_for(|down| if let Down::Correction(correction) = down { Some(correction) } else { None })
            .await
            .unwrap()
    }

    /// The status that ends the stream.
    pub async fn refusal(&mut self) -> Status {
        self.wait_for(|_| None::<()>).await.unwrap_err()
    }

    pub async fn wait_for<T>(&mut self, pick: impl Fn(Down) -> Option<T>) -> Result<T, Status> {
        soon(async {
            loop {
                let down =
                    self.down.message().await?.and_then(|down| down.message).expect("the stream goes on");
                if matches!(down, Down::Heartbeat(_)) {
                    self.send(Up::Heartbeat(Default::default()));
                }
                if let Some(picked) = pick(down) {
                    return Ok(picked);
                }
            }
        })
        .await
    }
}
