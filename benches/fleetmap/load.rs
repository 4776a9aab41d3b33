//! A fleet streams to a coordinator while a client queries it. Then the coordinator is killed and restarted.

use std::num::NonZero;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use fleetmap::internal::geometry::Dimension;
use fleetmap::internal::wire::client::Connection;
use fleetmap::internal::wire::pb::{self, maps_client::MapsClient};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, interval, timeout, timeout_at};

use crate::coordinator::Coordinator;
use crate::measure::{self, Times, cpu_seconds, peak_megabytes};
use crate::replay::{PoseStatus, Replay, Wait};
use crate::road;
use crate::submaps::{self, Robot};

/// Robots start evenly over this many seconds of the recording, which is about one submap.
const STAGGER_SECONDS: f64 = 10.0;
const REGION_METRES: f64 = 10.0;
/// How long the coordinator may take to catch up after the last submap, or after its restart.
const PATIENCE: Duration = Duration::from_secs(300);

type Maps = MapsClient<Connection>;

/// Replay a simulated fleet to a real coordinator over gRPC, query it meanwhile, then kill and restart it
#[derive(clap::Args)]
pub struct Args {
    /// 2 or 3
    #[arg(long, default_value = "2", value_parser = measure::dimension)]
    dimension: Dimension,
    /// [default: 100 in 2D, 20 in 3D]
    #[arg(long)]
    robots: Option<NonZero<usize>>,
    /// Let the robots share a road of this length, in place of a warehouse
    #[arg(long, value_name = "KM", value_parser = measure::positive)]
    road: Option<f64>,
    /// Times real time, in which robots drive at 1 m/s
    #[arg(long, default_value_t = 1.0, value_parser = measure::positive)]
    rate: f64,
    /// Region queries per second
    #[arg(long, default_value_t = 4.0, value_parser = measure::positive)]
    queries: f64,
    /// Change one of the coordinator's settings
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

pub fn run(args: &Args) -> Result<()> {
    let count = args.robots.map_or(if args.dimension == Dimension::Two { 100 } else { 20 }, NonZero::get);
    let robots = match args.road {
        Some(km) => submaps::of_fleet("road", &road::fleet(args.dimension, count, km, submaps::SEED))?,
        None => submaps::of_warehouse(args.dimension, count)?,
    };
    let sizes: Vec<_> =
        robots.iter().flat_map(|robot| &robot.submaps).map(|submap| submap.bytes.len()).collect();
    let (total, megabytes) = (sizes.len(), sizes.iter().sum::<usize>() as f64 / 1e6);
    println!(
        "fleet: {count} {} robots, {total} submaps, {megabytes:.1} MB, at {}x",
        args.dimension, args.rate
    );

    // The system's temporary folder may be in memory, where writes cost nothing.
    let data = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let coordinator = Coordinator::start(data.path(), &args.set)?;
        stream(&coordinator, robots, args).await?;
        let (mut maps, began) = (MapsClient::new(coordinator.connect().await?), Instant::now());
        let status = maps.get_status(pb::GetStatusRequest { hold: false, wait_optimised: true }).await?;
        println!(
            "fully optimised {:.1} s later: {}",
            began.elapsed().as_secs_f64(),
            describe(status.get_ref())
        );
        println!("coordinator's peak memory: {:.0} MB", peak_megabytes(coordinator.process())?);
        drop(coordinator);
        restart(data.path(), &args.set, total).await
    })
}

async fn stream(coordinator: &Coordinator, robots: Vec<Robot>, args: &Args) -> Result<()> {
    let (began, stagger) = (Instant::now(), STAGGER_SECONDS / args.rate / robots.len() as f64);
    let (mut replays, mut fleet, mut end) = (JoinSet::new(), Vec::new(), began);
    for (index, robot) in robots.into_iter().enumerate() {
        let start = began + Duration::from_secs_f64(stagger * index as f64);
        let replay = Replay { robot, start, rate: args.rate, pose_status: watch::Sender::new(None) };
        fleet.push(replay.pose_status.subscribe());
        end = end.max(replay.end());
        replays.spawn(replay.run(coordinator.connect().await?));
    }
    let queries =
        tokio::spawn(query(MapsClient::new(coordinator.connect().await?), fleet, args.queries, end));
    let all_corrected = async {
        let mut waits = Vec::new();
        while let Some(robot) = replays.join_next().await {
            waits.extend(robot??);
        }
        anyhow::Ok((waits, queries.await??))
    };
    let (waits, answers) =
        timeout_at(end + PATIENCE, all_corrected).await.context("the coordinator did not catch up")??;

    let (seconds, cpu) = (began.elapsed().as_secs_f64(), cpu_seconds(coordinator.process())?);
    println!("submap to correction: {}", Times::from_iter(waits.iter().map(seconds_of)));
    report_backlog(&waits, began, end);
    let empty = answers.iter().filter(|answer| answer.1 == 0).count();
    println!("region query: {} ({empty} empty)", Times::from_iter(answers.iter().map(|answer| answer.0)));

    println!("coordinator's CPU: {cpu:.1} s in {seconds:.1} s, or {:.2} cores", cpu / seconds);
    for (stage, seconds) in coordinator.stage_seconds()? {
        println!("  {stage}: {seconds:.1} s of wall time");
    }
    Ok(())
}

fn seconds_of(wait: &Wait) -> f64 {
    (wait.corrected - wait.due).as_secs_f64()
}

/// The backlog is measured by how long submaps wait, not by how many do, so that it does not seem to
/// shrink merely because robots reach the ends of their routes.
fn report_backlog(waits: &[Wait], began: Instant, end: Instant) {
    /// A rise of the mean wait that counts as growth: half of what any correction may take.
    const RISE_SECONDS: f64 = 0.5;
    let mut waits = Vec::from_iter(waits);
    waits.sort_by_key(|wait| wait.due);
    let mean = |part: &[&Wait]| part.iter().copied().map(seconds_of).sum::<f64>() / part.len() as f64;
    let quarters =
        [0, 1, 2, 3].map(|part| mean(&waits[part * waits.len() / 4..(part + 1) * waits.len() / 4]));
    // The last quarter alone would hide a backlog, which drains once the input thins out.
    let grows = quarters.iter().any(|&wait| wait > quarters[0] + RISE_SECONDS);
    let verdict = if grows { "grows" } else { "steady" };
    println!("backlog: {verdict}; mean wait in each quarter of the submaps {quarters:.2?} s");
    let cleared = waits.iter().map(|wait| wait.corrected).max().unwrap_or(end);
    println!(
        "  cleared {:.2} s after {:.1} s of input",
        (cleared - end).as_secs_f64(),
        (end - began).as_secs_f64()
    );
}

/// Asks for the occupancy round one robot after another, without waiting for earlier answers. Returns the
/// seconds and the tiles of each answer.
async fn query(
    maps: Maps,
    fleet: Vec<watch::Receiver<Option<PoseStatus>>>,
    per_second: f64,
    end: Instant,
) -> Result<Vec<(f64, usize)>> {
    let mut ticks = interval(Duration::from_secs_f64(1.0 / per_second));
    let (mut answers, mut random) = (JoinSet::new(), fastrand::Rng::with_seed(submaps::SEED));
    while ticks.tick().await < end {
        let Some(PoseStatus { run, in_map }) = *fleet[random.usize(..fleet.len())].borrow() else {
            continue;
        };
        let [min, max] = [-0.5, 0.5].map(|side| Some(in_map.add_scalar(side * REGION_METRES).into()));
        let (maps, began) = (maps.clone(), Instant::now());
        answers.spawn(async move {
            let tiles = count_tiles(maps, run, pb::Product::Occupancy, Some(pb::Region { min, max })).await?;
            Ok((began.elapsed().as_secs_f64(), tiles))
        });
    }
    answers.join_all().await.into_iter().collect()
}

async fn count_tiles(
    mut maps: Maps,
    map: u64,
    product: pb::Product,
    region: Option<pb::Region>,
) -> Result<usize> {
    let request = pb::TilesRequest { map, product: product.into(), region, ..Default::default() };
    let (mut tiles, mut count) = (maps.get_tiles(request).await?.into_inner(), 0);
    while tiles.message().await?.is_some() {
        count += 1;
    }
    Ok(count)
}

fn submaps_in(status: &pb::SiteStatus) -> usize {
    status.maps.iter().flat_map(|map| &map.runs).map(|run| run.submaps as usize).sum()
}

fn describe(status: &pb::SiteStatus) -> String {
    let loops = status.accepted_loops + status.recalled_loops;
    format!("maps {}, submaps {}, loops {loops}", status.maps.len(), submaps_in(status))
}

async fn restart(data: &Path, settings: &[String], submaps: usize) -> Result<()> {
    let began = Instant::now();
    let coordinator = Coordinator::start(data, settings)?;
    let mut maps = MapsClient::new(coordinator.connect().await?);
    let listening = began.elapsed().as_secs_f64();
    let status = maps.get_status(pb::GetStatusRequest { hold: true, wait_optimised: false });
    let status = timeout(PATIENCE, status).await.context("the restart did not end")??.into_inner();
    let serving = began.elapsed().as_secs_f64();
    ensure!(submaps_in(&status) == submaps, "after the restart: {}", describe(&status));
    println!(
        "restart: listening after {listening:.2} s, serving after {serving:.2} s: {}",
        describe(&status)
    );
    let tiles = count_tiles(maps, 0, pb::Product::Occupancy, None).await?;
    println!("  all {tiles} tiles of the largest map received after {:.2} s", began.elapsed().as_secs_f64());
    println!("  peak memory since the restart: {:.0} MB", peak_megabytes(coordinator.process())?);
    Ok(())
}
