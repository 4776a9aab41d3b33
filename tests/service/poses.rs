//! No robot steers by a stale pose, a foreign one, or one of an old frame.

use fleetmap::internal::agent::AgentError;
use fleetmap::internal::geometry::{Dimension, Pose, Scan};
use fleetmap::internal::locate::{PoseStatus, State};
use fleetmap::internal::wire::pb::fleet_server::{Fleet, FleetServer};
use fleetmap::internal::wire::pb::robot_client::RobotClient;
use fleetmap::internal::wire::streams::Outlet;
use fleetmap::internal::wire::{self, pb};
use tonic::transport::server::{Server, TcpIncoming};
use tonic::{Code, Request, Response, Status, Streaming};

use crate::support::halls::*;
use crate::support::*;

/// What the robot that wakes last told the coordinator.
fn told(station: &Station) -> Option<pb::CorrectedPose> {
    Some(station.site.robots().into_iter().find(|link| link.name == "waker")?.pose?.0)
}

async fn is_told(station: &Station, state: State) {
    eventually("the coordinator is told", async || {
        told(station).is_some_and(|pose| wire::state_of(&pose) == state)
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn every_watcher_is_told_when_the_scans_stop_and_when_the_agent_does() {
    let folder = tempfile::tempdir().unwrap();
    let (station, scan) = (mapped(folder.path()).await, [HALLS.scan(1, 0)]);
    let more = ["--listen", "127.0.0.1:0", "--localise-only", "--set", "agent.pose_period_seconds=3600"];
    let (agent, local) = Process::agent(folder.path(), "waker", &station.url, &more).serving().await;
    let client = RobotClient::new(remote(&local).connect().await.unwrap());
    let watch = async |every_state| {
        let request = pb::WatchPoseRequest { every_state, blend_seconds: 0.0 };
        client.clone().watch_pose(request).await.unwrap().into_inner()
    };
    let stand = async || {
        eventually("the coordinator has it in the map", async || {
            push(&local, &scan).await.unwrap();
            told(&station).is_some_and(|pose| wire::state_of(&pose) == State::InMap)
        })
        .await
    };
    stand().await;
    let mut watchers = [watch(true).await, watch(false).await];
    for poses in &mut watchers {
        let mut pose = pb::CorrectedPose::default();
        while wire::state_of(&pose) != State::Lost {
            pose = soon(poses.message()).await.unwrap().unwrap();
        }
        assert!(pose.reason.contains("the laser is silent"), "{pose:?}");
        assert!(pose.stamp_ns == scan[0].stamp.0 && pose.map_from_sensor.is_some(), "{pose:?}");
    }
    for _ in 0..2 {
        assert_eq!(wire::state_of(&soon(watchers[0].message()).await.unwrap().unwrap()), State::Lost);
    }
    is_told(&station, State::Lost).await;

    stand().await;
    agent.terminate();
    for mut poses in watchers {
        let mut last = pb::CorrectedPose::default();
        let ending = loop {
            match soon(poses.message()).await {
                Ok(pose) => last = pose.unwrap(),
                Err(status) => break status.code(),
            }
        };
        assert_eq!((wire::state_of(&last), ending), (State::Lost, Code::Unavailable));
        assert!(last.reason.contains("the agent has stopped"), "{last:?}");
    }
    agent.succeeded().await;
    eventually("it has said so", async || told(&station).unwrap().reason.contains("has stopped")).await;
    is_told(&station, State::Lost).await;
}

/// It keeps no map and has no radio, so nothing can place it anew.
#[tokio::test(flavor = "multi_thread")]
async fn after_an_outage_a_robot_is_back_at_once_unless_it_moved_and_a_full_spool_is_an_outage() {
    let folder = tempfile::tempdir().unwrap();
    let (station, scans) = (mapped(folder.path()).await, HALLS.scans(1));
    let relay = Relay::to(&station.url).await;
    let waker = Waker::start(folder.path(), &relay.url, |settings| {
        (settings.agent.localise_only, settings.agent.surroundings_metres) = (false, 0.0);
        (settings.agent.spool_megabytes, settings.agent.flush_after_seconds) = (0.001, 0.0);
    });
    let cut_off = || {
        relay.radio().target.clear();
        relay.cut();
    };
    waker.stand_until(&scans[0], |now| now.can_steer).await;
    cut_off();
    let empty = |index: usize| Scan::new(scans[index].stamp, Vec::new(), scans[index].odom_from_sensor);
    let is_blind = |now: &PoseStatus| now.reason.contains("the scans are empty");
    let now = waker.stand_until(&empty(0), is_blind).await;
    assert_eq!((now.state, now.can_steer), (State::Lost, false));
    let now = waker.see(scans[1].clone()).await;
    assert_eq!((now.state, now.can_steer), (State::InMap, true));

    for index in 2..8 {
        waker.see(empty(index)).await;
    }
    waker.stand_until(&empty(7), is_blind).await;
    let now = waker.see(scans[8].clone()).await;
    assert!(!now.can_steer && now.reason.contains("moved while it had no scans"), "{now:?}");
    relay.radio().target = station.url.clone();
    let now = waker.placed().await;
    assert!(error(&now, &HALLS.truth(1)[8]) < 0.1, "{now:?}");

    cut_off();
    let (robot, there_and_back) = (waker.robot.clone(), scans[8..].iter().chain(scans[8..].iter().rev()));
    for scan in there_and_back.cycle() {
        if soon(robot.push_scan(Dimension::Two, scan.clone())).await.is_err() {
            break;
        }
    }
    let stalled = |now: &PoseStatus| now.reason.contains("mapping has stalled") && !now.can_steer;
    soon(robot.pose_status().wait_for(stalled)).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_robot_has_a_map_of_its_own_until_the_site_is_fixed_and_then_only_the_coordinator_hears_of_it() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    RawAgent::deliver(&station.url, &submaps_of(0, Dimension::Two, &HALLS.scans(0))).await;
    station.settled().await;
    let waker = Waker::start(folder.path(), &station.url, |settings| {
        (settings.agent.localise_only, settings.mapping.submap_keyframes) = (false, 4);
    });
    for scan in &SCANS[0][..20] {
        waker.see(scan.clone()).await;
    }
    let own = waker.when(|now| now.can_steer).await;
    assert_eq!((own.state, own.located.unwrap().map), (State::Searching, waker.robot.run()));

    admin(&station, &["freeze"]).await;
    let now = waker.when(|now| now.site.is_some_and(|site| site.fixed)).await;
    assert!(now.located.is_none() && !now.can_steer && now.state == State::Searching, "{now:?}");
    let latest = waker.see(SCANS[0][21].clone()).await.stamp.unwrap();
    eventually("its own pose and its travel agree", async || {
        let link = station.site.robots().into_iter().find(|link| link.name == "waker").unwrap();
        let (Some((pose, _)), Some((sequence, Some(travel)))) = (link.pose, link.travel) else {
            return false;
        };
        let snapshot = station.site.sketch();
        let submap = &snapshot.run(waker.robot.run()).unwrap().1.submaps[sequence as usize];
        let by_travel = *submap.map_from_keyframes.last().unwrap() * travel;
        let off = by_travel.between(&wire::pose(pose.map_from_sensor, "").unwrap());
        pose.stamp_ns == latest.0 && travel.translation.norm() > 0.1 && off.translation.norm() < 0.02
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn robots_are_told_of_a_new_frame_and_follow_it_whether_they_map_or_not() {
    for localise_only in [true, false] {
        let folder = tempfile::tempdir().unwrap();
        let (station, truth) = (mapped(folder.path()).await, HALLS.truth(1));
        let waker = Waker::start(folder.path(), &station.url, |settings| {
            settings.agent.localise_only = localise_only
        });
        for scan in &HALLS.scans(1)[..=60] {
            waker.see(scan.clone()).await;
            waker.placed().await;
        }
        let follows = async |words: &[&str]| {
            let before = waker.placed().await;
            admin(&station, words).await;
            let mapper = station.settled().await.maps[0].runs[0].trajectory().nth(200).unwrap().1;
            let truth = mapper * HALLS.truth(0)[200].between(&truth[60]);
            assert!(error(&before, &truth) > 1.0, "the frame has not moved");
            let is_renewed = |now: &PoseStatus| {
                let has_heard = now.pin() != before.pin();
                assert!(!has_heard || now.located.is_none() || error(now, &truth) < 0.1, "{now:?}");
                has_heard && now.state == State::InMap
            };
            let now = waker.when(is_renewed).await;
            assert!(now.reason.contains("moved the site's frame"), "{now:?}");
            eventually("the pin is told", async || told(&station).is_some_and(|pose| pose.pin == now.pin()))
                .await;
        };
        follows(&["undo"]).await;
        let mapper = Vec::from_iter(station.settled().await.maps[0].runs[0].trajectory().map(|row| row.1));
        let ends = [mapper[40], mapper[200]];
        let [a, b] = pin_arguments(ends, ends.map(|pose| Pose::planar(100.0, 30.0, 1.0) * pose));
        follows(&["pin", &a, &b]).await;
        assert_eq!(waker.end().await == 0, localise_only);
    }
}

/// Robot 2 wakes in one of the twin halls, so only a prior can place it.
#[tokio::test(flavor = "multi_thread")]
async fn the_last_pose_is_used_unless_it_is_of_another_frame() {
    let folder = tempfile::tempdir().unwrap();
    let (station, truth): (_, Pose<3>) = (mapped(folder.path()).await, HALLS.truth(2)[0]);
    let (site, file) =
        (status_at(&station.url, false).await.site.unwrap(), folder.path().join("waker/pose.json"));
    Waker::start(folder.path(), &station.url, |_| {}).end().await;
    for (pin, words) in [
        (Some(site.pin + 1), "2 places are possible"),
        (None, "confirm the last known pose"),
        (Some(site.pin), "confirm the last known pose"),
    ] {
        let translation: [f64; 3] = truth.translation.into();
        let mut saved = serde_json::json!({ "map": site.map, "translation": translation, "quaternion": truth.quaternion() });
        pin.inspect(|&pin| saved["pin"] = pin.into());
        std::fs::write(&file, saved.to_string()).unwrap();
        let waker = Waker::start(folder.path(), &station.url, |_| {});
        waker.stand_until(&HALLS.scan(2, 0), |now| now.reason.contains(words)).await;
        waker.end().await;
        let saved: serde_json::Value = serde_json::from_slice(&std::fs::read(&file).unwrap()).unwrap();
        assert_eq!(saved["pin"], pin.unwrap_or(site.pin));
    }
}

/// Welcomes as a coordinator did before there were protocol numbers.
struct Older;

#[tonic::async_trait]
impl Fleet for Older {
    type ExchangeStream = Outlet<pb::CoordinatorMessage>;

    async fn exchange(
        &self,
        _: Request<Streaming<pb::AgentMessage>>,
    ) -> Result<Response<Self::ExchangeStream>, Status> {
        let message = Some(pb::coordinator_message::Message::Welcome(Default::default()));
        Ok(Response::new(Box::pin(tokio_stream::once(Ok(pb::CoordinatorMessage { message })))))
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_agent_says_that_its_coordinator_is_older_and_keeps_its_data_for_a_new_one() {
    let (folder, socket) =
        (tempfile::tempdir().unwrap(), tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap());
    let (url, words) = (
        format!("http://{}", socket.local_addr().unwrap()),
        "is older than this agent, and must be upgraded",
    );
    tokio::spawn(Server::builder().serve_with_incoming(FleetServer::new(Older), TcpIncoming::from(socket)));
    let refused =
        soon(replay("r0", &folder.path().join("r0"), &url, SCANS[0].clone(), &settings())).await.unwrap();
    assert!(matches!(&refused, Err(AgentError::Refused(why)) if why.contains(words)), "{refused:?}");

    let mapping = |url, drain_seconds| {
        Waker::start(folder.path(), url, |settings| {
            (settings.agent.localise_only, settings.agent.drain_seconds) = (false, drain_seconds)
        })
    };
    let waker = mapping(&url, 0.0);
    waker.stand_until(&SCANS[0][0], |now| now.reason.contains(words)).await;
    assert_eq!(waker.end().await, 1);
    let station = Station::start(folder.path()).await;
    mapping(&station.url, PATIENCE.as_secs_f64()).end().await;
    assert_eq!(station.stored(), 1);
}
