//! Live robots with several sensors, or with wheels that are wrong.

use fleetmap::internal::geometry::{Dimension, Pose};
use fleetmap::internal::wire::pb;
use fleetmap::internal::wire::pb::robot_client::RobotClient;
use tonic::Code;

use crate::support::*;

const LIVE: [&str; 2] = ["--listen", "127.0.0.1:0"];

#[tokio::test(flavor = "multi_thread")]
async fn status_names_wrong_wheels_and_the_robot_remembers_them() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    let mut scans = SCANS[0].clone();
    for pose in scans.iter_mut().flat_map(|scan| &mut scan.odom_from_sensor) {
        pose.translation *= 1.2;
    }
    let findings = async || {
        let notes = status_at(&station.url, false).await.notes;
        notes.iter().filter(|note| note.contains("r0") && note.contains("% too long")).count()
    };
    let (agent, local) = Process::agent(folder.path(), "r0", &station.url, &LIVE).serving().await;
    push(&local, &scans).await.unwrap();
    eventually("the wheels are named", async || findings().await == 1).await;
    agent.terminate();
    agent.succeeded().await;

    // Two scans measure nothing.
    let other = tempfile::tempdir().unwrap();
    let other = (Station::start(other.path()).await, other);
    let (_agent, local) = Process::agent(folder.path(), "r0", &other.0.url, &LIVE).serving().await;
    push(&local, &scans[..2]).await.unwrap();
    let is_known = async || status_at(&other.0.url, false).await.notes.concat().contains("% too long");
    eventually("they are known from the start", is_known).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn scans_whose_parts_do_not_fit_are_refused_and_the_agent_goes_on() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    let (_agent, local) = Process::agent(folder.path(), "r0", &station.url, &LIVE).serving().await;
    let client = RobotClient::new(remote(&local).connect().await.unwrap());
    let send = async |scans: Vec<pb::Scan>| soon(client.clone().push_scans(tokio_stream::iter(scans))).await;
    let (plain, count) = (|| scan_message(&SCANS[0][0], Dimension::Two), SCANS[0][0].points.len());
    let rear = |name: String, x: f64| pb::Scan {
        sensor: name,
        first_from_sensor: Some(Pose::<3>::planar(x, 0.0, 3.0).into()),
        ..plain()
    };
    let wild = pb::ImuSample { rate: Some(pb::Vector { x: f64::NAN, y: 0.0, z: 0.0 }), ..Default::default() };
    send(vec![pb::Scan { times: vec![0.01; count], ..plain() }, rear("rear".into(), -1.0)]).await.unwrap();
    let faults = [
        (vec![pb::Scan { times: vec![0.0; 2], ..plain() }], "2 times for"),
        (vec![pb::Scan { times: vec![1e6; count], ..plain() }], "seconds from the stamp"),
        (vec![pb::Scan { intensities: vec![1.0], ..plain() }], "1 intensities for"),
        (vec![pb::Scan { imu: vec![wild], ..plain() }], "an IMU's rate"),
        (vec![pb::Scan { sensor: "side".into(), ..plain() }], "needs first_from_sensor"),
        (vec![rear("rear".into(), 1e4)], "m apart"),
        ((0..20).map(|name| rear(name.to_string(), -1.0)).collect(), "at most 16 sensors"),
    ];
    for (scans, words) in faults {
        let refusal = send(scans).await.unwrap_err();
        assert!(refusal.code() == Code::InvalidArgument && refusal.message().contains(words), "{refusal}");
    }
    assert_eq!(push(&local, &SCANS[0][1..5]).await.unwrap(), 4);
}
