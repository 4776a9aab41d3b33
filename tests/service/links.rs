//! Bad radio.

use std::time::Duration;

use fleetmap::internal::geometry::Scan;
use fleetmap::internal::settings::Settings;
use fleetmap::internal::wire::listen::Protection;
use prost::Message;

use crate::support::*;

const LENGTH: usize = 150;

fn impatient() -> Settings {
    let mut settings = settings();
    (settings.agent.link_timeout_seconds, settings.coordinator.link_timeout_seconds) = (2.0, 2.0);
    settings
}

/// Scans that start to come when the sender is dropped.
fn held_back() -> (std::sync::mpsc::Sender<()>, impl Iterator<Item = Scan> + Send) {
    let (release, gate) = std::sync::mpsc::channel();
    (release, SCANS[0][..LENGTH].iter().cloned().inspect(move |_| while gate.recv().is_ok() {}))
}

async fn assert_stored_once(station: &Station, agent: Running) {
    let summary = finished(agent).await;
    assert!(summary.submaps > 1 && station.stored() == summary.submaps);
    assert_eq!(scans_by_robot(&status_at(&station.url, true).await)["r0"], [LENGTH]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_submap_larger_than_any_connection_lasts_gets_through_in_pieces() {
    let folder = tempfile::tempdir().unwrap();
    let (station, mut settings) = (Station::start(folder.path()).await, settings());
    let relay = Relay::to(&station.url).await;
    relay.radio().cut_after = Some(18_000);
    (settings.mapping.submap_keyframes, settings.mapping.keyframe_distance) = (100, 0.1);
    let spool = folder.path().join("spool");
    assert_stored_once(&station, replay("r0", &spool, &relay.url, SCANS[0][..LENGTH].to_vec(), &settings))
        .await;
    assert!(
        files(&spool, "sent")[0].metadata().unwrap().len() > 30_000 && relay.radio().connections.len() > 2
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_link_that_stalls_without_closing_is_given_up_by_both_ends() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start_with(folder.path(), &impatient(), Protection::default(), |_| ()).await;
    let (relay, (release, scans)) = (Relay::to(&station.url).await, held_back());
    let agent = replay("r0", &folder.path().join("spool"), &relay.url, scans, &impatient());
    eventually("it connected", async || station.site.robots().first().is_some_and(|robot| robot.connected))
        .await;
    relay.radio().stalled_below = usize::MAX;
    drop(release);
    eventually("the coordinator gave up", async || !station.site.robots()[0].connected).await;
    let connections = relay.radio().connections.len();
    relay.radio().stalled_below = connections;
    assert_stored_once(&station, agent).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_link_of_100_kbit_and_500_ms_carries_everything_on_one_connection() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    let relay = Relay::to(&station.url).await;
    relay.radio().slow = Some((12_500.0, Duration::from_millis(500)));
    let agent =
        replay("r0", &folder.path().join("spool"), &relay.url, SCANS[0][..LENGTH].to_vec(), &settings());
    assert_stored_once(&station, agent).await;
    assert_eq!(relay.radio().connections.len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_acknowledgement_keeps_the_submap_spooled_and_stores_it_once() {
    let folder = tempfile::tempdir().unwrap();
    let (station, spool) = (Station::start(folder.path()).await, folder.path().join("spool"));
    let (relay, (release, scans)) = (Relay::to(&station.url).await, held_back());
    let agent = replay("r0", &spool, &relay.url, scans, &settings());
    eventually("it was welcomed", async || {
        station.site.robots().first().is_some_and(|robot| robot.bytes_per_second > 0.0)
    })
    .await;
    relay.radio().deaf = true;
    drop(release);
    eventually("a submap was stored", async || station.stored() > 0).await;
    assert!(files(&spool, "sent").is_empty() && !files(&spool, "submap").is_empty());
    relay.radio().deaf = false;
    relay.cut();
    assert_stored_once(&station, agent).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_submap_over_4_mib_arrives_whole() {
    let folder = tempfile::tempdir().unwrap();
    let (station, mut submap) = (Station::start(folder.path()).await, SUBMAPS[0][0].clone());
    submap.scans = submap.scans.iter().cycle().take(120_000).copied().collect();
    let bytes = crate::ingest::plain(&submap).encode_to_vec();
    assert!(bytes.len() > 4 << 20);
    RawAgent::connect(&station.url, "r0", 1).await.unwrap().upload(submap.id, &bytes).await.unwrap();
    station.settled().await;
    let request = fleetmap::internal::wire::pb::GetTrajectoryRequest { revision: 0, run: 1, map: 0 };
    let (mut parts, mut stamps) =
        (station.maps().await.get_trajectory(request).await.unwrap().into_inner(), Vec::new());
    while let Some(part) = parts.message().await.unwrap() {
        stamps.extend(part.stamps_ns);
    }
    assert!(stamps.into_iter().eq(submap.scans.iter().map(|scan| scan.stamp.0)));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_coordinator_that_lost_its_data_gets_again_what_the_agent_kept() {
    let folder = tempfile::tempdir().unwrap();
    let old = Station::start(&folder.path().join("old")).await;
    let relay = Relay::to(&old.url).await;
    let keep = 2.5 * packed(&SUBMAPS[0][1]).len() as f64 / 1e6;
    let flags = ["--listen", "127.0.0.1:0", "--set", &format!("agent.keep_megabytes={keep}")];
    let (mut agent, local) = Process::agent(folder.path(), "r0", &relay.url, &flags).serving().await;
    push(&local, &SCANS[0]).await.unwrap();
    let (closed, spool) = (SUBMAPS[0].len() as u32 - 1, folder.path().join("r0-spool"));
    eventually("all was acknowledged", async || old.stored() == closed && files(&spool, "submap").is_empty())
        .await;
    old.stop().await;

    let (new, kept) = (Station::start(&folder.path().join("new")).await, files(&spool, "sent").len() as u32);
    assert!((1..closed).contains(&kept));
    relay.radio().target = new.url.clone();
    agent.says(&format!("sending {kept} again")).await;
    agent.says(&format!("the coordinator lacks submaps 0 to {} of run", closed - kept - 1)).await;
    eventually("they arrived", async || new.stored() == kept).await;
    let snapshot = new.settled().await;
    assert_eq!(snapshot.maps[0].runs[0].submaps[0].submap.id.sequence, closed - kept);
    agent.terminate();
    assert!(agent.failed().await.contains("lacks submaps 0 to"));
}

#[tokio::test(flavor = "multi_thread")]
async fn revisions_stay_above_what_an_agent_saw_before_the_data_was_lost() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    RawAgent::deliver(&station.url, &SUBMAPS[0][..1]).await;
    station.settled().await;
    let hello = fleetmap::internal::wire::pb::Hello {
        robot: "r0".to_owned(),
        agent: 1,
        runs: vec![1],
        revision: 7_000_000,
        localise_only: false,
    };
    assert!(
        RawAgent::greet(&remote(&station.url), hello).await.unwrap().correction().await.revision > 7_000_000
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replay_that_was_delivered_once_fills_a_coordinator_that_has_lost_it() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["old", "new"] {
        let station = Station::start(&folder.path().join(name)).await;
        let relay = Relay::to(&station.url).await;
        // The replay ends before the welcome comes.
        relay.radio().slow = Some((1e9, Duration::from_millis(150)));
        let agent =
            replay("r0", &folder.path().join("spool"), &relay.url, SCANS[0][..LENGTH].to_vec(), &settings());
        assert_stored_once(&station, agent).await;
    }
}
