//! `fleetmap watch`.

use std::io::Write;
use std::time::Duration;

use fleetmap::internal::submap::RunId;
use fleetmap::internal::wire::client::{Remote, is_refusal};
use fleetmap::internal::wire::pb;
use fleetmap::internal::wire::pb::maps_client::MapsClient;
use serde_json::json;
use tonic::{Status, Streaming};

use super::network::{Coordinator, block_on, connect, explained, promptly};
use super::status::pose_json;

/// Print each run's correction as a line of JSON, now and whenever it changes
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fleetmap watch --robot north")]
pub struct Args {
    #[command(flatten)]
    coordinator: Coordinator,
    /// Only this robot's runs
    #[arg(long, value_name = "NAME")]
    robot: Option<String>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let remote = args.coordinator.remote()?;
    block_on(follow(&remote, args.robot.as_deref())).map_err(|error| explained(&remote, error))
}

/// A wrong address is an error, but a coordinator that has answered once is waited for.
async fn follow(remote: &Remote, robot: Option<&str>) -> anyhow::Result<()> {
    let mut frames = open(remote).await?;
    loop {
        while let Ok(Some(frames)) = frames.message().await {
            for frame in frames.changed.iter().filter(|frame| robot.is_none_or(|name| name == frame.robot)) {
                let pb::Correction { run, map, revision, sequence, map_from_odom, .. } =
                    frame.correction.unwrap_or_default();
                let line = json!({
                    "robot": frame.robot, "run": RunId(run).to_string(), "map": RunId(map).to_string(),
                    "revision": revision, "sequence": sequence, "map_from_odom": pose_json(map_from_odom),
                });
                writeln!(std::io::stdout(), "{line}")?;
            }
        }
        tracing::warn!("lost {}; trying again until it answers", remote.url());
        frames = loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            match open(remote).await {
                Err(status) if !is_refusal(&status) => {}
                opened => break opened?,
            }
        };
    }
}

async fn open(remote: &Remote) -> Result<Streaming<pb::Frames>, Status> {
    let mut client = MapsClient::new(connect(remote).await?);
    Ok(promptly(client.watch_frames(pb::WatchFramesRequest {})).await?.into_inner())
}
