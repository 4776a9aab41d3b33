//! `fleetmap demo`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use fleetmap::internal::agent::{Agent, Source};
use fleetmap::internal::coordinator::{self, Listeners, Site};
use fleetmap::internal::geometry::Dimension;
use fleetmap::internal::output::{self, Trajectory};
use fleetmap::internal::settings::Settings;
use fleetmap::internal::sim::Fleet;
use fleetmap::internal::wire::client::Remote;
use fleetmap::internal::wire::listen::{Protection, Stop};
use tokio::task::JoinSet;

use super::export::export;
use super::network::{block_on, stop_on_signal};
use super::progress;

/// Times real time, with --serve.
const WATCHABLE_RATE: f64 = 2.0;

/// Drive a simulated fleet through real agents and a real coordinator, and score the map
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  fleetmap demo\n  fleetmap demo --dim 3 --robots 3 --serve")]
pub struct Args {
    /// 2 for planar lasers, 3 for LiDAR
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u8).range(2..=3))]
    dim: u8,
    /// How many robots drive
    #[arg(long, default_value_t = 4, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=200))]
    robots: u16,
    /// Picks the warehouse, the noise and the drift
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// The output folder
    #[arg(long, value_name = "DIR", default_value = "out")]
    out: PathBuf,
    /// Serve the web page, drive at a watchable pace, and stay up until Ctrl-C
    #[arg(long)]
    serve: bool,
    /// Where --serve serves the page, on loopback
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7421", requires = "serve")]
    http: String,
    /// Drive at this multiple of real time [default: as fast as it goes, or 2 with --serve]
    #[arg(long, value_parser = super::values::positive)]
    rate: Option<f64>,
}

pub fn run(args: Args, settings: &Settings) -> anyhow::Result<()> {
    output::prepare_folder(&args.out, &[])?;
    let scratch = tempfile::Builder::new()
        .prefix("fleetmap-demo-")
        .tempdir()
        .context("cannot make a temporary folder")?;
    block_on(async {
        let (stop, open) = (stop_on_signal()?, Protection::default());
        let grpc = open.bind("127.0.0.1:0").await?;
        let http = if args.serve { Some(open.bind(&args.http).await?) } else { None };
        let (remote, site) =
            (Remote::new(&grpc.url, None)?, Site::open(&scratch.path().join("site"), settings, open.gate)?);
        if let Some(http) = &http {
            writeln!(
                std::io::stdout(),
                "Watch at {}\nOther commands take --coordinator {}\nCtrl-C ends the demo.",
                http.url,
                grpc.url
            )?;
        }
        let serving = tokio::spawn(coordinator::serve(site.clone(), Listeners { grpc, http, health: None }));
        let shown = tokio::select! {
            biased;
            () = stop.stopped() => Ok(()),
            shown = show(&args, settings, scratch.path(), &remote, &stop) => shown,
        };
        if args.serve && shown.is_ok() {
            stop.stopped().await;
        }
        site.stop().stop();
        serving.await??;
        shown
    })
}

async fn show(
    args: &Args,
    settings: &Settings,
    scratch: &Path,
    remote: &Remote,
    stop: &Stop,
) -> anyhow::Result<()> {
    let dimension = if args.dim == 2 { Dimension::Two } else { Dimension::Three };
    let fleet = Arc::new(Fleet::new(dimension, args.robots.into(), args.seed));
    let total: usize = (0..fleet.robots()).map(|robot| fleet.scan_count(robot)).sum();
    let (progress, rate) = (progress::bar("driving"), args.rate.or(args.serve.then_some(WATCHABLE_RATE)));
    progress.set_length(total as u64);
    let mut agents = JoinSet::new();
    for robot in 0..fleet.robots() {
        let agent = Agent::open(&name(robot), &scratch.join(name(robot)), None, settings)?;
        let (fleet, progress, remote, stop) = (fleet.clone(), progress.clone(), remote.clone(), stop.clone());
        let scans = (0..fleet.scan_count(robot)).map(move |index| {
            progress.inc(1);
            Ok(fleet.scan(robot, index))
        });
        agents.spawn(async move {
            agent.run(Source::Replay { dimension, scans: Box::new(scans), rate }, &remote, &stop).await
        });
    }
    drop(progress);
    while let Some(ended) = agents.join_next().await {
        ended??;
    }
    let (report, trajectories) = export(remote, true, &args.out).await?;
    let estimate = |trajectory: &Trajectory| {
        let robot = (0..fleet.robots()).find(|&robot| name(robot) == trajectory.robot)?;
        Some((robot, trajectory.rows.iter().map(|row| row.1).collect::<Vec<_>>()))
    };
    let (error, mut out) = (fleet.error(trajectories.iter().filter_map(estimate)), std::io::stdout());
    write!(out, "{}", output::summary(&report))?;
    writeln!(
        out,
        "Error against the truth: {:.1} mm root mean square, {:.1} mm at worst.",
        1e3 * error.rms,
        1e3 * error.worst
    )?;
    Ok(writeln!(out, "Picture: {}", args.out.join("map-0").join("map.png").display())?)
}

fn name(robot: usize) -> String {
    format!("robot-{}", robot + 1)
}
