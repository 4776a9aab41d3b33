//! Robots that wake in a mapped site.

use std::time::Duration;

use fleetmap::internal::geometry::{Dimension, Pose, Scan, Vector};
use fleetmap::internal::locate::{PoseStatus, State};
use fleetmap::internal::merge::Decision;
use fleetmap::internal::sim::{Fleet, Sensor, World};
use fleetmap::internal::submap::{RunId, SubmapId};
use fleetmap::internal::wire::pb::robot_client::RobotClient;
use fleetmap::internal::wire::{self, pb};
use tonic::Code;

use crate::support::halls::*;
use crate::support::*;

fn with_odometry(scan: Scan, odom_from_sensor: Option<Pose<3>>) -> Scan {
    Scan::new(scan.stamp, scan.points, odom_from_sensor)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_parked_robot_is_placed_from_one_scan_and_adds_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let station = mapped(folder.path()).await;
    let more = ["--listen", "127.0.0.1:0", "--localise-only"];
    let (_agent, local) = Process::agent(folder.path(), "waker", &station.url, &more).serving().await;
    let mut client = RobotClient::new(remote(&local).connect().await.unwrap());
    let request = pb::WatchPoseRequest { every_state: true, blend_seconds: 0.0 };
    let mut poses = client.watch_pose(request).await.unwrap().into_inner();
    let mut next = async || soon(poses.message()).await.unwrap().unwrap();
    let first = next().await;
    assert_eq!(
        (wire::state_of(&first), first.map_from_sensor, &first.reason[..]),
        (State::Searching, None, "no scan has come")
    );

    let (scans, truth) = (HALLS.scans(1), HALLS.truth(1));
    let mut pose = first;
    while wire::state_of(&pose) != State::InMap {
        push(&local, &scans[..1]).await.unwrap();
        pose = next().await;
    }
    let found = wire::estimate(pose.map_from_sensor, &pose.covariance).unwrap();
    let off = found.pose.between(&truth[0]).translation.norm();
    assert!(off < 2.0 * found.spread(0.0) && found.spread(0.0) < 0.1, "{off} m off, with {found:?}");
    assert_eq!((wire::state_of(&pose), pose.map, pose.level), (State::InMap, 1, None));

    push(&local, &scans[1..60]).await.unwrap();
    let request = pb::WatchRobotsRequest { period_seconds: 0.0 };
    let mut fleet = station.maps().await.watch_robots(request).await.unwrap().into_inner();
    eventually("the fleet sees both robots", async || {
        let robots = soon(fleet.message()).await.unwrap().unwrap().robots;
        let is_at = |entry: &pb::robot_poses::Entry, truth: &Pose<3>| {
            let pose = entry.pose.as_ref().and_then(|pose| wire::pose(pose.map_from_sensor, "").ok());
            pose.is_some_and(|pose| pose.between(truth).translation.norm() < 0.1)
        };
        assert!(robots[0].age_seconds.is_none() && is_at(&robots[0], HALLS.truth(0).last().unwrap()));
        robots.get(1).is_some_and(|waker| waker.connected && is_at(waker, &truth[59]))
    })
    .await;
    eventually("the status has it", async || {
        push(&local, &scans[59..60]).await.unwrap();
        succeeds(&["status", "--coordinator", &station.url]).await.contains("  now in map-0 at 44.")
    })
    .await;
    assert!(
        station.site.robots()[1].submaps == 0
            && files(&folder.path().join("waker-spool"), "submap").is_empty()
    );

    let set = |x, sigma| pb::SetPoseRequest {
        map_from_sensor: Some(Pose::planar(x, 0.0, 0.0).into()),
        sigma,
        any_height: false,
    };
    for bad in [set(0.0, -1.0), set(0.0, f64::NAN), set(1e300, 0.0), pb::SetPoseRequest::default()] {
        assert_eq!(client.set_pose(bad).await.unwrap_err().code(), Code::InvalidArgument);
    }
    client.set_pose(set(5.0, 0.0)).await.unwrap();
    while !pose.reason.contains("contradict the pose that was given") {
        pose = next().await;
    }
    assert!(wire::pose(pose.map_from_sensor, "").unwrap().between(&truth[59]).translation.norm() < 0.1);
}

#[tokio::test(flavor = "multi_thread")]
async fn among_twins_a_robot_waits_until_it_has_seen_enough_or_has_a_prior() {
    let folder = tempfile::tempdir().unwrap();
    let (station, scans, truth) = (mapped(folder.path()).await, HALLS.scans(2), HALLS.truth(2));
    let wake = async |spool: &str, dock: &str| {
        let waker = Waker::start(&folder.path().join(spool), &station.url, |settings| {
            settings.agent.dock = dock.to_owned().try_into().unwrap()
        });
        waker.see(scans[0].clone()).await;
        waker
    };
    let docked = wake("a", "36.2,0.1,5").await;
    let now = docked.placed().await;
    assert!(error(&now, &truth[0]) < 0.1 && now.reason.contains("confirm the pose of agent.dock"), "{now:?}");
    docked.end().await;

    let remembering = wake("a", "").await;
    let now = remembering.placed().await;
    assert!(error(&now, &truth[0]) < 0.1 && now.reason.contains("confirm the last known pose"), "{now:?}");
    remembering.end().await;

    // A prior at the twin is confirmed too, until the robot has seen more.
    for (spool, dock, first_words) in
        [("b", "55,0,0", "them about equally; the scans contradict"), ("c", "12,0.3,0", "elsewhere too")]
    {
        let waker = wake(spool, dock).await;
        waker.when(|now| now.reason.contains(first_words)).await;
        for scan in &scans[1..70] {
            waker.see(scan.clone()).await;
        }
        let now = waker.when(|now| now.state == State::InMap && error(now, &truth[69]) < 0.1).await;
        assert!(!now.reason.contains("elsewhere"), "{now:?}");
        waker.end().await;
    }
}

/// Scan matching is off and the wheels are wrong, so only the map keeps the robot in its place.
#[tokio::test(flavor = "multi_thread")]
async fn without_radio_a_robot_tracks_against_the_map_that_it_keeps_and_knows_when_it_is_lost() {
    let folder = tempfile::tempdir().unwrap();
    let (station, truth) = (mapped(folder.path()).await, HALLS.truth(1));
    let relay = Relay::to(&station.url).await;
    let waker = Waker::start(folder.path(), &relay.url, |settings| settings.mapping.scan_matching = false);
    let scan = |index: usize, seen: usize| {
        with_odometry(
            HALLS.scan(1, seen),
            Some(Pose { translation: 1.06 * truth[index].translation, ..truth[index] }),
        )
    };
    waker.see(scan(0, 0)).await;
    waker.placed().await;
    eventually("the map is fetched", async || {
        let before = relay.radio().bytes_down;
        tokio::time::sleep(Duration::from_secs(3)).await;
        before > 20_000 && relay.radio().bytes_down < before + 2000
    })
    .await;
    relay.radio().target.clear();
    relay.cut();
    for (index, pose) in truth.iter().enumerate().take(97).skip(1) {
        waker.stand_until(&scan(index, index), |now| index % 8 != 0 || error(now, pose) < 0.08).await;
    }

    let carried = scan(96, 10);
    let now = waker.stand_until(&carried, |now| now.reason.contains("cannot be reached")).await;
    assert!(
        now.state == State::Lost && now.located.is_none() && now.reason.contains("contradict the map"),
        "{now:?}"
    );
    relay.radio().target = station.url.clone();
    let now = waker.stand_until(&carried, |now| now.state == State::InMap).await;
    assert!(error(&now, &truth[10]) < 0.1, "{now:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn bad_questions_are_refused_and_an_empty_site_says_so() {
    let folder = tempfile::tempdir().unwrap();
    let (empty, station) = (Station::start(&folder.path().join("empty")).await, mapped(folder.path()).await);
    let query = packed(&SUBMAPS[0][0]);
    let sound = pb::LocateRequest { glimpse: query.clone(), ..Default::default() };
    assert_eq!(
        empty.maps().await.locate(sound.clone()).await.unwrap().into_inner().reason,
        "the site has no map yet"
    );

    let (mut maps, far) = (station.maps().await, pb::Pose::from(Pose::planar(1e300, 0.0, 0.0)));
    let prior = |pose| pb::locate_request::Prior { map_from_glimpse: Some(pose), ..Default::default() };
    for (request, code) in [
        (pb::LocateRequest::default(), Code::InvalidArgument),
        (pb::LocateRequest { glimpse: query[..200].to_vec(), ..sound.clone() }, Code::InvalidArgument),
        (pb::LocateRequest { rivals: vec![far], ..sound.clone() }, Code::InvalidArgument),
        (pb::LocateRequest { priors: vec![prior(far)], ..sound.clone() }, Code::InvalidArgument),
        (
            pb::LocateRequest { rivals: vec![Pose::identity().into(); 17], ..sound.clone() },
            Code::InvalidArgument,
        ),
        (
            pb::LocateRequest { priors: vec![prior(Pose::planar(9e7, -9e7, 0.0).into())], ..sound.clone() },
            Code::Ok,
        ),
        (
            pb::LocateRequest {
                glimpse: packed(&submaps_of(0, Dimension::Three, &scans_in_3d())[0]),
                ..sound.clone()
            },
            Code::FailedPrecondition,
        ),
    ] {
        assert_eq!(maps.locate(request).await.map_or_else(|status| status.code(), |_| Code::Ok), code);
    }
    let around = |x, most| pb::SurroundingsRequest {
        position: Some(pb::Vector { x, y: 0.0, z: 0.0 }),
        radius: 50.0,
        most,
        ..Default::default()
    };
    assert!(maps.get_surroundings(around(f64::NAN, 9)).await.unwrap().into_inner().places.is_empty());
    assert_eq!(maps.get_surroundings(around(0.0, 999)).await.unwrap_err().code(), Code::InvalidArgument);
    let level = pb::TilesRequest { product: 1, level: Some(0), ..Default::default() };
    assert_eq!(
        maps.get_tiles(level).await.unwrap().into_inner().message().await.unwrap_err().code(),
        Code::NotFound
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_3d_robot_is_told_its_level_and_tracks_on_it() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    let floors = [1, 2].map(|seed| {
        let fleet = Fleet::builder(Dimension::Three, furnished(World::new(), 0.0, seed))
            .route(&[[0.0, 0.0], [22.0, 0.0]]);
        fleet
            .route(&[[18.0, 0.5], [6.0, 0.0]])
            .sensor(Sensor::spinning().range(12.0))
            .step(0.5)
            .seed(seed)
            .build()
    });
    for (robot, fleet) in floors.iter().enumerate() {
        RawAgent::deliver(&station.url, &submaps_of(robot, Dimension::Three, &fleet.scans(0))).await;
    }
    let (lift, first) = (Pose { translation: 5.0 * Vector::z(), ..Pose::identity() }, |run| SubmapId {
        run: RunId(run),
        sequence: 0,
    });
    let relative = floors[0].truth(0)[0].between(&(lift * floors[1].truth(0)[0]));
    station.settled().await;
    station.admin().decide(Decision::Add { from: first(1), to: first(2), relative }, "").await.unwrap();
    let upstairs: Vec<_> = station.settled().await.maps[0].runs[1].trajectory().map(|row| row.1).collect();
    let map_from_world = floors[1].error([(0, upstairs)]).world_from_map.inverse();

    let out = folder.path().join("out");
    succeeds(&["export", "--coordinator", &station.url, "--out", &text(&out)]).await;
    assert_eq!(
        [0, 1, 2].map(|level| out.join(format!("map-0/levels/{level}/map.pgm")).exists()),
        [true, true, false]
    );

    let waker = Waker::start(folder.path(), &station.url, |settings| settings.mapping.scan_matching = false);
    for (index, truth) in floors[1].truth(1).iter().enumerate() {
        let scan = with_odometry(
            floors[1].scan(1, index),
            Some(Pose { translation: 1.05 * truth.translation, ..*truth }),
        );
        let is_right = |now: &PoseStatus| {
            error(now, &(map_from_world * *truth)) < 0.08 && now.located.unwrap().level == Some(1)
        };
        waker.stand_until(&scan, |now| index % 6 != 0 || is_right(now)).await;
    }
}
