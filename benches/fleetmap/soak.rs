//! A month of shifts in a warehouse that is restocked each night. Every robot reboots each morning.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use fleetmap::internal::geometry::{Dimension, Pose};
use fleetmap::internal::sim::{Depot, Fleet};
use fleetmap::internal::wire::client::Connection;
use fleetmap::internal::wire::pb::{self, maps_client::MapsClient};
use fleetmap::internal::wire::{self, Slice};
use rayon::prelude::*;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::Instant;

use crate::coordinator::Coordinator;
use crate::measure::{self, peak_megabytes, resident_megabytes};
use crate::plot::{self, Line};
use crate::replay::Replay;
use crate::submaps;

/// Stream day after day of a changing warehouse to a real coordinator over gRPC
#[derive(clap::Args)]
pub struct Args {
    #[arg(long, default_value_t = 30)]
    days: usize,
    #[arg(long, default_value_t = 10)]
    robots: usize,
    /// The share of the slots that are drawn again each night
    #[arg(long, default_value_t = 0.3)]
    restock: f64,
    /// Times real time, in which robots drive at 1 m/s
    #[arg(long, default_value_t = 8.0, value_parser = measure::positive)]
    rate: f64,
    /// Write the plot to this SVG file
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Change one of the coordinator's settings
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

/// How things stood at the end of one shift.
struct Day {
    memory_mb: f64,
    /// Since the coordinator started.
    peak_mb: f64,
    store_mb: f64,
    /// From a submap to its correction: the median and the 95th percentile, in seconds.
    delays: [f64; 2],
    percent_wrong: f64,
}

pub fn run(args: &Args) -> Result<()> {
    // The system's temporary folder may be in memory, where writes cost nothing.
    let data = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let (coordinator, mut depot) =
        (Coordinator::start(data.path(), &args.set)?, Depot::new(4, 7, submaps::SEED));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    println!(
        "day  memory MB  peak MB  store MB  delay s (median, p95)  slots wrong  error m  maps  in the graph / all submaps"
    );
    let mut days = Vec::new();
    for day in 0..args.days {
        let fleet = depot.shift(Dimension::Two, args.robots).build();
        let first_run = (day * args.robots) as u64 + 1;
        let robots = (0..args.robots)
            .into_par_iter()
            .map(|robot| submaps::simulate(&fleet, robot, first_run + robot as u64));
        let robots = robots.collect::<Result<Vec<_>>>()?;
        days.push(runtime.block_on(async {
            let delays = drive(&coordinator, robots, args.rate).await?;
            print!("{:3}", day + 1);
            review(&coordinator, (&depot, &fleet), first_run, delays).await
        })?);
        depot.restock(args.restock);
    }
    let line = |name, value: fn(&Day) -> f64| Line {
        name,
        points: (1..).zip(&days).map(|(day, it)| [f64::from(day), value(it)]).collect(),
    };
    let panels = [
        ("Memory, MB", vec![line("at night", |day| day.memory_mb), line("peak so far", |day| day.peak_mb)]),
        ("Store, MB", vec![line("", |day| day.store_mb)]),
        (
            "Submap to correction, s",
            vec![line("median", |day| day.delays[0]), line("p95", |day| day.delays[1])],
        ),
        ("Slots shown wrongly, %", vec![line("", |day| day.percent_wrong)]),
    ];
    args.plot.iter().try_for_each(|path| {
        std::fs::write(path, plot::panels("day", &panels))
            .with_context(|| format!("cannot write {}", path.display()))
    })
}

async fn drive(coordinator: &Coordinator, robots: Vec<submaps::Robot>, rate: f64) -> Result<[f64; 2]> {
    let (began, mut replays, mut delays) = (Instant::now(), JoinSet::new(), Vec::new());
    for (index, robot) in robots.into_iter().enumerate() {
        let start = began + Duration::from_secs_f64(3.0 * index as f64 / rate);
        let replay = Replay { robot, start, rate, pose_status: watch::Sender::new(None) };
        replays.spawn(replay.run(coordinator.connect().await?));
    }
    while let Some(waits) = replays.join_next().await {
        delays.extend(waits??.iter().map(|wait| (wait.corrected - wait.due).as_secs_f64()));
    }
    delays.sort_by(f64::total_cmp);
    Ok([50, 95].map(|percent| delays.get(delays.len() * percent / 100).copied().unwrap_or(0.0)))
}

async fn review(
    coordinator: &Coordinator,
    (depot, fleet): (&Depot, &Fleet),
    first_run: u64,
    delays: [f64; 2],
) -> Result<Day> {
    let mut maps = MapsClient::new(coordinator.connect().await?);
    let status =
        maps.get_status(pb::GetStatusRequest { hold: false, wait_optimised: true }).await?.into_inner();
    let mut estimates = Vec::new();
    for run in status.maps.first().context("there is no map")?.runs.iter().filter(|run| run.id >= first_run) {
        estimates.push(((run.id - first_run) as usize, trajectory(&mut maps, run.id).await?));
    }
    let alignment = fleet.error(estimates);
    let request = pb::TilesRequest { product: pb::Product::Slice.into(), ..Default::default() };
    let (mut tiles, mut slice) = (maps.get_tiles(request).await?.into_inner(), Slice::default());
    while let Some(tile) = tiles.message().await? {
        slice.apply(tile)?;
    }
    let day = Day {
        memory_mb: resident_megabytes(coordinator.process())?,
        peak_mb: peak_megabytes(coordinator.process())?,
        store_mb: status.store_bytes as f64 / 1e6,
        delays,
        percent_wrong: 100.0 * depot.share_wrong(&slice.grid(), &alignment.world_from_map.inverse()),
    };
    println!(
        "{:11.0}{:9.0}{:10.1}{:13.3}{:8.3}{:13.1} %{:9.4}{:6}{:14} / {}",
        day.memory_mb,
        day.peak_mb,
        day.store_mb,
        delays[0],
        delays[1],
        day.percent_wrong,
        alignment.rms,
        status.maps.len(),
        coordinator.metric("fleetmap_graph_submaps")?,
        status.robots.iter().map(|robot| robot.submaps).sum::<u32>()
    );
    Ok(day)
}

async fn trajectory(maps: &mut MapsClient<Connection>, run: u64) -> Result<Vec<Pose<3>>> {
    let mut parts =
        maps.get_trajectory(pb::GetTrajectoryRequest { run, ..Default::default() }).await?.into_inner();
    let mut poses = Vec::new();
    while let Some(part) = parts.message().await? {
        for pose in part.map_from_sensor {
            poses.push(wire::pose(Some(pose), "map_from_sensor")?);
        }
    }
    Ok(poses)
}
