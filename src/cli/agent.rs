//! `fleetmap agent`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fleetmap::internal::agent::{self, Agent, Robot, Source, Summary};
use fleetmap::internal::formats::{self, Content, FormatError, ScanStream};
use fleetmap::internal::geometry::Scan;
use fleetmap::internal::settings::Settings;
use fleetmap::internal::words::counted;
use indicatif::ProgressBar;

use super::network::{Coordinator, Serving, block_on, stop_on_signal};
use super::progress;
use super::values::positive;

/// Run on a robot: turn its scans into submaps, and deliver them to the coordinator
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("source").args(["input", "listen", "ros2"]).required(true).multiple(true))]
#[command(after_help = "Examples:\n  fleetmap agent drive.bag --name north --spool spool\n  \
                        fleetmap agent --ros2 --name north --spool spool --coordinator base:7420 --credentials north.json")]
pub struct Args {
    /// A recording to replay, or a saved map; without one, scans come from --ros2 or --listen
    input: Option<PathBuf>,
    /// The robot's name, which no other robot of the site may have
    #[arg(long, env = "FLEETMAP_NAME")]
    name: String,
    /// The folder where submaps wait for the coordinator; it is made if need be
    #[arg(long, value_name = "DIR")]
    spool: PathBuf,
    /// Replay at this multiple of real time, instead of as fast as it goes
    #[arg(long, requires = "input", value_parser = positive)]
    rate: Option<f64>,
    /// Take scans from ROS 2, and publish the correction and the merged map there
    #[arg(long, conflicts_with = "input")]
    ros2: bool,
    /// Use the site's map, and add nothing to it; the same as --set agent.localise_only=true
    #[arg(long)]
    localise_only: bool,
    /// Serve the Robot service here, for software on the robot
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    #[command(flatten)]
    coordinator: Coordinator,
    #[command(flatten)]
    serving: Serving,
}

pub fn run(args: Args, settings: &Settings) -> anyhow::Result<()> {
    let mut settings = settings.clone();
    settings.agent.localise_only |= args.localise_only;
    let settings = &settings;
    let (remote, protection) = (args.coordinator.remote()?, args.serving.protection()?);
    let progress =
        if args.input.is_some() { progress::bar(&args.name) } else { progress::spinner(&args.name) };
    let (source, recording) = match &args.input {
        Some(path) => open(path, args.rate, settings, progress.clone())?,
        None => (Source::Live, None),
    };
    let summary = block_on(async {
        let stop = stop_on_signal()?;
        let listener = match &args.listen {
            Some(address) => Some(protection.bind(address).await?),
            None => None,
        };
        let agent = Agent::open(&args.name, &args.spool, recording.as_deref(), settings)?;
        let robot = agent.robot();
        tracing::info!("robot {} is on run {}", args.name, robot.run());
        let showing = tokio::spawn(show_backlog(robot.clone(), progress));
        let service = async {
            let Some(listener) = listener else { return Ok(()) };
            tracing::info!("serving the robot's own software at {}", listener.url);
            agent::serve(robot.clone(), listener, stop.clone()).await.inspect_err(|_| stop.stop())
        };
        let ros2 = async {
            if args.ros2 {
                agent::bridge_ros2(robot.clone(), &remote, &stop).await.inspect_err(|_| stop.stop())
            } else {
                Ok(())
            }
        };
        // Whichever part fails, what has been mapped is still spooled before the process ends.
        let mapping = async { (agent.run(source, &remote, &stop).await, stop.stop()).0 };
        let (summary, served, bridged) = tokio::join!(mapping, service, ros2);
        showing.abort();
        let _ = showing.await;
        served?;
        bridged?;
        Ok(summary?)
    })?;
    let Summary { run, submaps, left } = summary;
    let fate = match left.submaps {
        0 if left.confirmed => "all acknowledged".to_owned(),
        0 => "and the coordinator never answered".to_owned(),
        left => format!("with {left} left in {} for the next start", args.spool.display()),
    };
    Ok(writeln!(std::io::stdout(), "Run {run} of {}: {}, {fate}.", args.name, counted(submaps, "submap"))?)
}

async fn show_backlog(robot: Arc<Robot>, progress: ProgressBar) {
    let mut backlog = robot.backlog();
    while backlog.changed().await.is_ok() {
        progress.set_message(format!("{} to send", counted(backlog.borrow().submaps, "submap")));
    }
}

/// Also returns what tells this recording from others, wherever it lies. Nothing does for a pipe.
fn open(
    path: &Path,
    rate: Option<f64>,
    settings: &Settings,
    progress: ProgressBar,
) -> anyhow::Result<(Source, Option<Vec<u8>>)> {
    let stream = match formats::open(path, &settings.input)?.content {
        Content::Scans(stream) => stream,
        Content::Grid(_) | Content::Cloud(_) if settings.agent.localise_only => {
            anyhow::bail!("{} is a saved map, and a robot that only localises sends none", path.display())
        }
        Content::Grid(grid) => {
            let mut marks =
                format!("{:?} {} {}", grid.submap_from_grid, grid.resolution, grid.width).into_bytes();
            marks.extend(grid.cells.iter().map(|&cell| cell as u8));
            return Ok((Source::Grid(grid), Some(marks)));
        }
        Content::Cloud(cloud) => {
            let marks = cloud.points.iter().flatten().flat_map(|value| value.to_le_bytes()).collect();
            return Ok((Source::Cloud(cloud), Some(marks)));
        }
    };
    let marks = stream.checksum().map(|checksum| format!("{checksum:?}").into_bytes());
    Ok((
        Source::Replay { dimension: stream.dimension(), scans: Box::new(reported(stream, progress)), rate },
        marks,
    ))
}

/// Logs the stream's warnings and shows its progress as it is read.
fn reported(
    mut stream: ScanStream,
    progress: ProgressBar,
) -> impl Iterator<Item = Result<Scan, FormatError>> {
    let mut logged = 0;
    let next = move || {
        let scan = stream.next();
        stream.warnings()[logged..].iter().for_each(|warning| tracing::warn!("{warning}"));
        logged = stream.warnings().len();
        progress::set(&progress, stream.progress().unwrap_or(0.0));
        scan
    };
    std::iter::from_fn(next).fuse()
}
