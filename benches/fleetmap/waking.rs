//! Robots wake all at once in a large mapped site.

use std::num::NonZero;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use fleetmap::internal::agent::{Agent, Source};
use fleetmap::internal::geometry::{Dimension, Pose};
use fleetmap::internal::locate::State;
use fleetmap::internal::settings::Settings;
use fleetmap::internal::sim::Fleet;
use fleetmap::internal::submap::RunId;
use fleetmap::internal::wire::client::{Connection, Remote};
use fleetmap::internal::wire::listen::Stop;
use fleetmap::internal::wire::{self, pb, pb::maps_client::MapsClient};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};

use crate::coordinator::Coordinator;
use crate::measure::{self, Times, peak_megabytes};
use crate::replay::Replay;
use crate::{road, submaps};

/// The robots that map the warehouse, and the road.
const MAPPERS: [usize; 2] = [103, 30];
/// Each waker starts at this scan of its route, and drives at most so many more, in real time.
const START: usize = 37;
const SCANS: usize = 40;
const PATIENCE: Duration = Duration::from_secs(120);

/// Map a large warehouse, restart the coordinator, and let real agents wake all over it at once
#[derive(clap::Args)]
pub struct Args {
    /// 2 or 3
    #[arg(long, default_value = "2", value_parser = measure::dimension)]
    dimension: Dimension,
    #[arg(long, default_value = "20")]
    robots: NonZero<usize>,
    /// Map a road of this length, in place of a warehouse
    #[arg(long, value_name = "KM", value_parser = measure::positive)]
    road: Option<f64>,
}

pub fn run(args: &Args) -> Result<()> {
    let (dimension, seed) = (args.dimension, submaps::SEED);
    let (site, [mappers, wakers]) = match args.road {
        Some(km) => {
            ("road", [MAPPERS[1], args.robots.get()].map(|robots| road::fleet(dimension, robots, km, seed)))
        }
        None => (
            "warehouse",
            [seed, seed + 1].map(|noise| Fleet::warehouse(dimension, MAPPERS[0], seed).seed(noise).build()),
        ),
    };
    let (robots, data) =
        (submaps::of_fleet(site, &mappers)?, tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?);
    tokio::runtime::Runtime::new()?.block_on(async {
        let (site, mut replays) = (data.path().join("site"), JoinSet::new());
        let coordinator = Coordinator::start(&site, &[])?;
        for robot in robots {
            let replay = Replay { robot, start: Instant::now(), rate: 1e6, pose_status: Default::default() };
            replays.spawn(replay.run(coordinator.connect().await?));
        }
        replays.join_all().await.into_iter().collect::<Result<Vec<_>>>()?;
        let optimised = pb::GetStatusRequest { hold: false, wait_optimised: true };
        MapsClient::new(coordinator.connect().await?).get_status(optimised).await?;
        // A checkpoint follows each full pass.
        tokio::time::sleep(Duration::from_secs(3)).await;
        drop(coordinator);

        let coordinator = Coordinator::start(&site, &[])?;
        let mut maps = MapsClient::new(coordinator.connect().await?);
        let status = maps.get_status(optimised).await?.into_inner();
        let largest = status.maps.first().context("there is no map")?;
        println!(
            "site: {} submaps in the largest of {} maps",
            largest.runs.iter().map(|run| run.submaps).sum::<u32>(),
            status.maps.len()
        );
        let mut all = JoinSet::new();
        let (began, remote) = (Instant::now(), coordinator.remote()?);
        for robot in (0..args.robots.get()).map(|turn| turn * wakers.robots() / args.robots.get()) {
            let scans = (START..START + SCANS).map(|index| wakers.scan(robot, index)).collect();
            all.spawn(wake(
                (all.len(), robot),
                (dimension, scans),
                data.path().into(),
                remote.clone(),
                began,
            ));
        }
        let (woken, known) = (all.join_all().await, surveyed(&mut maps, &mappers).await?);
        let (mut delays, mut scans, mut worst) = (Vec::new(), Vec::new(), 0.0_f64);
        for woken in woken {
            let Woken { robot, seconds, scan, map_from_sensor } = woken?;
            let (truth, needed) =
                (wakers.truth(robot)[START + scan], scans_needed(&mut maps, &wakers, robot).await?);
            let distance = |pair: &&[Pose<3>; 2]| (pair[0].translation - truth.translation).norm();
            let [true_near, near] =
                known.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).context("no trajectory")?;
            worst =
                worst.max((*near * true_near.between(&truth)).between(&map_from_sensor).translation.norm());
            let [first, last] =
                [START, START + needed - 1].map(|index| wakers.scan(robot, index).stamp.seconds());
            delays.push((seconds - (last - first)).max(0.0));
            scans.push(needed);
        }
        scans.sort_unstable();
        println!(
            "{} robots placed, the worst {worst:.3} m off; scans that they needed: {scans:?}",
            scans.len()
        );
        println!("from the last of those scans to the pose: {}", Times::from_iter(delays));
        println!("coordinator's peak memory: {:.0} MB", peak_megabytes(coordinator.process())?);
        Ok(())
    })
}

struct Woken {
    robot: usize,
    /// From the first scan to the first pose, and the scan that this was of.
    seconds: f64,
    scan: usize,
    map_from_sensor: Pose<3>,
}

async fn wake(
    (number, robot): (usize, usize),
    (dimension, scans): (Dimension, Vec<fleetmap::Scan>),
    folder: Box<Path>,
    remote: Remote,
    began: Instant,
) -> Result<Woken> {
    let (name, stop, mut settings) = (format!("waker-{number}"), Stop::default(), Settings::default());
    settings.agent.localise_only = true;
    let agent = Agent::open(&name, &folder.join(&name), None, &settings)?;
    let (handle, stamps) = (agent.robot(), Vec::from_iter(scans.iter().map(|scan| Some(scan.stamp))));
    // It runs on, since a robot that fetches its surroundings is part of the load.
    tokio::spawn(async move { agent.run(Source::Live, &remote, &stop).await });
    let mut changes = handle.pose_status();
    tokio::spawn(async move {
        let first = scans[0].stamp.seconds();
        for scan in scans {
            sleep_until(began + Duration::from_secs_f64(scan.stamp.seconds() - first)).await;
            drop(handle.push_scan(dimension, scan).await);
        }
    });
    let placed = timeout(PATIENCE, changes.wait_for(|now| now.state == State::InMap));
    let now = placed.await.with_context(|| format!("{name} was not placed"))??.clone();
    let (scan, located) =
        stamps.iter().position(|&stamp| stamp == now.stamp).zip(now.located).context("no pose")?;
    Ok(Woken {
        robot,
        seconds: began.elapsed().as_secs_f64(),
        scan,
        map_from_sensor: located.map_from_sensor.pose,
    })
}

/// The fewest scans that place a robot, where time does not count.
async fn scans_needed(maps: &mut MapsClient<Connection>, fleet: &Fleet, robot: usize) -> Result<usize> {
    for count in 1..=SCANS {
        let scans = (START..START + count).map(|index| fleet.scan(robot, index)).collect();
        let first = submaps::of_scans("", RunId(1), fleet.dimension(), scans).remove(0).submap;
        let query = wire::encode_keyframes(first.keyframes, first.dimension, &first.local_from_submap)?;
        if maps
            .locate(pb::LocateRequest { glimpse: query, ..Default::default() })
            .await?
            .get_ref()
            .map_from_glimpse
            .is_some()
        {
            return Ok(count);
        }
    }
    bail!("{SCANS} scans do not place robot {robot}")
}

/// The true pose of each of the mappers' scans, and its pose in the map.
async fn surveyed(maps: &mut MapsClient<Connection>, fleet: &Fleet) -> Result<Vec<[Pose<3>; 2]>> {
    let mut pairs = Vec::new();
    for robot in 0..fleet.robots() {
        let request = pb::GetTrajectoryRequest { run: robot as u64 + 1, ..Default::default() };
        let (mut parts, mut truth) =
            (maps.get_trajectory(request).await?.into_inner(), fleet.truth(robot).into_iter());
        while let Some(part) = parts.message().await? {
            for (pose, truth) in part.map_from_sensor.into_iter().zip(&mut truth) {
                pairs.push([truth, wire::pose(Some(pose), "map_from_sensor")?]);
            }
        }
    }
    Ok(pairs)
}
