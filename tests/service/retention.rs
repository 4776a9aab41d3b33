//! A site that is driven again and again: reading from the store, and deleting from it.

use std::path::Path;
use std::time::{Duration, Instant};

use fleetmap::internal::formats::nav2;
use fleetmap::internal::geometry::{Dimension, Vector};
use fleetmap::internal::merge::Decision;
use fleetmap::internal::sim::{Fleet, Sensor, World};
use fleetmap::internal::submap::{FinishedGrid, RunId, SubmapId};
use fleetmap::internal::wire::pb;

use crate::support::*;

const BRIEFLY: [&str; 2] = ["--set", "storage.retention_days=0.00001"];

/// A coordinator with a tiny cache that has taken in laps of one room, and their number of scans.
async fn lapped(folder: &Path, laps: usize, sensor: Sensor) -> (Process, String, usize) {
    let room = World::new().room([0.0, 0.0], [9.0, 7.0]);
    let world = room.block([4.5, 3.5], [1.0, 0.6, 2.0], 0.4).block([8.0, 1.0], [1.0, 1.0, 2.0], 0.2);
    let route = [[2.5, 2.0], [6.5, 2.0], [6.5, 5.0], [2.5, 5.0]].repeat(laps);
    let scans = Fleet::builder(Dimension::Two, world).sensor(sensor).step(0.3).route(&route).build().scans(0);
    let (coordinator, url) = Process::coordinator(folder, &["--set", "storage.cache_mb=1"]).await;
    Process::agent(folder, "r0", &url, &[&recording(folder, "r0", &scans)]).succeeded().await;
    (coordinator, url, scans.len())
}

/// The nav2 map, and the trajectory's rows.
async fn exported(folder: &Path, url: &str) -> (FinishedGrid, Vec<String>) {
    succeeds(&["export", "--wait", "--coordinator", url, "--out", &text(folder.join("out"))]).await;
    let rows = std::fs::read_to_string(folder.join("out/map-0/trajectories/r0.tum")).unwrap();
    (nav2::read(&folder.join("out/map-0/map.yaml")).unwrap().0, rows.lines().map(str::to_owned).collect())
}

fn submaps_in(status: &pb::SiteStatus) -> u32 {
    status.maps[0].runs[0].submaps
}

/// The share of the walls of `a` that `b` has too, to within a cell.
fn share_of_walls(a: &FinishedGrid, b: &FinishedGrid) -> f64 {
    let walls = |grid: &FinishedGrid| -> Vec<Vector<3>> {
        let occupied = (0..).zip(&grid.cells).filter(|(_, value)| **value == 100);
        let corner = |cell: u32| Vector::from([cell % grid.width, cell / grid.width, 0].map(f64::from));
        occupied.map(|(cell, _)| grid.submap_from_grid.apply(&(corner(cell) * grid.resolution))).collect()
    };
    let (own, other) = (walls(a), walls(b));
    let shared =
        own.iter().filter(|&wall| other.iter().any(|near| (wall - near).norm() < 1.5 * a.resolution));
    shared.count() as f64 / own.len() as f64
}

/// Kills a coordinator with retention the moment that it logs `word`. Returns how many submaps it had begun to delete, and
/// how many it knew to be deleted.
async fn killed_at(word: &str, folder: &Path) -> [u32; 2] {
    let ((mut coordinator, _), began) = (Process::coordinator(folder, &BRIEFLY).await, Instant::now());
    // A deletion is over in less time than `says` sleeps.
    while !coordinator.output().contains(word) {
        assert!(began.elapsed() < PATIENCE, "it never said {word:?}");
        std::thread::sleep(Duration::from_micros(200));
    }
    coordinator.kill();
    let (_, output) = coordinator.ended().await;
    let count = |rest: &str| rest.split(' ').next().unwrap().parse::<u32>().unwrap();
    ["deleting ", "deleted "].map(|word| output.split(word).skip(1).map(count).sum())
}

#[tokio::test(flavor = "multi_thread")]
async fn retention_gives_space_back_under_kills_and_leaves_the_map_as_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let (coordinator, url, scans) = lapped(folder, 60, Sensor::planar()).await;
    let ((map, rows), before) = (exported(folder, &url).await, status_at(&url, true).await);
    assert!(rows.len() == scans && before.stored_bytes_last_day > 500_000);
    coordinator.terminate();
    coordinator.succeeded().await;

    // Each kill meets the store as it was before any deletion.
    let paths = ["site/site.redb", "site/checkpoint"].map(|name| folder.join(name));
    let untouched = paths.clone().map(|path| std::fs::read(path).unwrap());
    let is_cut_short = async |word| {
        paths.iter().zip(&untouched).for_each(|(path, bytes)| std::fs::write(path, bytes).unwrap());
        let [begun, done] = killed_at(word, folder).await;
        let (_coordinator, url) = Process::coordinator(folder, &[]).await;
        let gone = submaps_in(&before) - submaps_in(&status_at(&url, true).await);
        assert!(begun > 0 && [begun, done].contains(&gone), "{begun} begun, {done} done, {gone} gone");
        assert!(exported(folder, &url).await.0 == map);
        begun > done
    };
    eventually("a kill landed within a deletion", async || is_cut_short("deleting ").await).await;
    // Here the compaction is still to come, or under way.
    assert!(!is_cut_short("deleted ").await);
    let (coordinator, url) = Process::coordinator(folder, &BRIEFLY).await;
    eventually("the store is half its size", async || {
        2 * status_at(&url, true).await.store_bytes < before.store_bytes
    })
    .await;
    let ((same_map, fewer), after) = (exported(folder, &url).await, status_at(&url, true).await);
    assert!(same_map == map && fewer.iter().all(|row| rows.contains(row)) && fewer.last() == rows.last());
    assert!(
        3 * submaps_in(&after) < submaps_in(&before) && after.maps[0].runs[0].scans == fewer.len() as u64
    );
    assert_eq!(after.robots[0].submaps, before.robots[0].submaps);

    // What is left merges again by itself.
    drop(coordinator);
    std::fs::remove_file(folder.join("site/checkpoint")).unwrap();
    let (_coordinator, url) = Process::coordinator(folder, &[]).await;
    let (rebuilt, left) = exported(folder, &url).await;
    let place =
        |row: &String| row.split(' ').skip(1).take(2).map(|word| word.parse().unwrap()).collect::<Vec<f64>>();
    let moved = left
        .iter()
        .map(place)
        .zip(fewer.iter().map(place))
        .map(|(a, b)| f64::hypot(a[0] - b[0], a[1] - b[1]));
    assert!(left.len() == fewer.len() && moved.fold(0.0, f64::max) < 0.03);
    let shares = [share_of_walls(&map, &rebuilt), share_of_walls(&rebuilt, &map)];
    assert!(shares.iter().all(|&share| share > 0.98), "{shares:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_robot_that_reboots_is_one_row_with_its_runs_beneath() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    for run in 1..=5 {
        let mut submap = SUBMAPS[0][0].clone();
        submap.id.run.0 = run;
        RawAgent::deliver(&station.url, &[submap]).await;
    }
    // Only runs in the site's map are ever hidden.
    let first_of = |run| SubmapId { run: RunId(run), sequence: 0 };
    for run in 2..=5 {
        let tie = Decision::Add { from: first_of(1), to: first_of(run), relative: Default::default() };
        station.admin().decide(tie, "").await.unwrap();
    }
    assert_eq!(station.settled().await.maps.len(), 1);
    let table = succeeds(&["status", "--coordinator", &station.url]).await;
    let lines: Vec<_> = table
        .lines()
        .skip_while(|line| !line.starts_with("ROBOT"))
        .skip(1)
        .take_while(|line| !line.is_empty())
        .collect();
    assert!(
        lines[0].starts_with("r0 ")
            && lines[1].starts_with("  run 5 ")
            && lines[1..].iter().all(|line| line.starts_with("  ")),
        "{table}"
    );
    assert!(lines[4].contains("and 2 earlier"), "{table}");
    let all = succeeds(&["status", "--all-runs", "--coordinator", &station.url]).await;
    assert_eq!(all.matches("\n  run ").count(), 5);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_store_of_format_2_opens() {
    let folder = tempfile::tempdir().unwrap();
    crate::fixtures::unpack_store(2, folder.path());
    let station = Station::start(folder.path()).await;
    let snapshot = station.settled().await;
    assert_eq!((station.stored(), snapshot.maps.len(), snapshot.maps[0].submaps().count()), (20, 1, 11));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "run it when the format changes"]
async fn write_a_fixture_from_which_retention_has_deleted() {
    let folder = tempfile::tempdir().unwrap();
    let (coordinator, url, _) = lapped(folder.path(), 14, Sensor::planar().beams(90)).await;
    let before = submaps_in(&status_at(&url, true).await);
    drop(coordinator);
    let (coordinator, url) = Process::coordinator(folder.path(), &BRIEFLY).await;
    eventually("it has deleted", async || submaps_in(&status_at(&url, true).await) < before).await;
    coordinator.terminate();
    coordinator.succeeded().await;
    crate::fixtures::pack_store(folder.path());
}
