//! Random kills and cuts, on real processes.

use std::path::Path;
use std::time::Duration;

use fleetmap::internal::formats::poses;

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
#[ignore = "takes half a minute"]
async fn two_hundred_kills_and_cuts_lose_nothing() {
    let seed = std::env::var("SOAK_SEED").map_or(1, |seed| seed.parse().unwrap());
    survive(200, seed).await;
}

/// The same recordings, once undisturbed and once under `faults` faults, must give the same site.
pub async fn survive(faults: usize, seed: u64) {
    let folder = tempfile::tempdir().unwrap();
    let inputs = [0, 1].map(|robot| recording(folder.path(), &format!("r{robot}"), &SCANS[robot]));
    let (clean_submaps, clean_error) = drive(&folder.path().join("clean"), &inputs, 0, seed).await;
    let (submaps, error) = drive(&folder.path().join("rough"), &inputs, faults, seed).await;
    println!(
        "{faults} faults: {submaps} submaps, error {error:.4} m; undisturbed: {clean_submaps}, {clean_error:.4} m"
    );
    assert_eq!(submaps, clean_submaps);
    assert!(error < 1.5 * clean_error + 0.003);
}

/// Returns the number of stored submaps and the map's error.
async fn drive(folder: &Path, inputs: &[String; 2], faults: usize, seed: u64) -> (u32, f64) {
    let mut random = fastrand::Rng::with_seed(seed);
    let (mut coordinator, mut url) = Process::coordinator(folder, &[]).await;
    let relay = Relay::to(&url).await;
    let start = |robot: usize| Process::agent(folder, &format!("r{robot}"), &relay.url, &[&inputs[robot]]);
    let mut agents = [start(0), start(1)];
    // Faults are spread over the upload, so that they fall while there is work under way.
    let (total, mut acknowledged, mut midway) = (SUBMAPS[0].len() + SUBMAPS[1].len(), 0, 0);
    let sent = || {
        [0, 1].map(|robot| files(&folder.join(format!("r{robot}-spool")), "sent").len()).iter().sum::<usize>()
    };
    for fault in 0..faults {
        let due = fault * total / faults;
        eventually("the upload went on", async || sent() >= due).await;
        let ahead = sent() > due + 1;
        relay.radio().slow = Some((if ahead { 4e3 } else { 1e5 }, Duration::ZERO));
        tokio::time::sleep(Duration::from_millis(random.u64(0..250))).await;
        acknowledged = sent().max(acknowledged);
        midway += usize::from(acknowledged < total);
        match random.usize(0..4) {
            robot @ (0 | 1) => {
                agents[robot].kill();
                agents[robot] = start(robot);
            }
            2 => {
                coordinator.kill();
                (coordinator, url) = Process::coordinator(folder, &[]).await;
                let stored: u32 = status_at(&url, false).await.robots.iter().map(|robot| robot.submaps).sum();
                assert!(
                    stored as usize >= acknowledged,
                    "{acknowledged} were acknowledged, and {stored} are stored"
                );
                relay.radio().target = url.clone();
            }
            _ => relay.cut(),
        }
    }
    assert!(3 * midway >= faults, "only {midway} faults fell during the upload");
    println!("{midway} of {faults} faults fell during the upload");
    relay.radio().slow = None;
    for agent in agents {
        agent.succeeded().await;
    }
    let status = status_at(&url, true).await;
    assert!(
        status.maps.len() == 1
            && scans_by_robot(&status).into_values().eq(SCANS.iter().map(|scans| vec![scans.len()]))
    );
    succeeds(&["export", "--coordinator", &url, "--out", &text(folder.join("out"))]).await;
    let estimate = |robot: usize| {
        let rows = poses::read_tum(&folder.join(format!("out/map-0/trajectories/r{robot}.tum"))).unwrap();
        (robot, rows.into_iter().map(|row| row.1).collect::<Vec<_>>())
    };
    (status.robots.iter().map(|robot| robot.submaps).sum(), FLEET.error([0, 1].map(estimate)).rms)
}
