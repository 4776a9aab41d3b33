//! What an operator's order means: the same when it is repeated, and of the robot as it is now.

use fleetmap::internal::geometry::Pose;
use fleetmap::internal::submap::RunId;
use fleetmap::internal::wire::pb;
use fleetmap::internal::wire::pb::admin_client::AdminClient;
use fleetmap::internal::wire::pb::agent_message::Message as Up;
use fleetmap::internal::wire::pb::decide_request::Decision;
use tonic::Code;

use crate::admin::pose_text;
use crate::support::halls::{HALLS, admin, mapped};
use crate::support::room::*;
use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_repeated_request_stores_nothing_and_one_undo_takes_it_back() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::merged(folder.path()).await;
    let mut client = AdminClient::new(remote(&station.url).connect().await.unwrap());
    let point =
        |x, y| pb::pin::ControlPoint { in_map: Some(pb::Vector { x, y: 0.0, z: 0.0 }), x: 10.0, y, z: None };
    let pin = Decision::Pin(pb::Pin { map: 0, points: vec![point(0.0, 0.0), point(5.0, 5.0)] });
    let separate = Decision::Separate(pb::Separate { run_a: 1, run_b: 2 });
    let mut decide = async |decision: &Decision, id: &str| {
        let request = pb::DecideRequest { decision: Some(decision.clone()), request_id: id.to_owned() };
        let answer =
            client.decide(request).await.map(|answer| (answer.get_ref().number, answer.get_ref().repeated));
        station.settled().await;
        answer.map_err(|status| status.code())
    };
    for (decision, id, expected) in [
        (&pin, "", Ok((1, false))),
        // Its points would now be others.
        (&pin, "", Ok((1, true))),
        (&separate, "a", Ok((2, false))),
        (&pin, "b", Ok((3, false))),
        (&Decision::Freeze(true), "", Ok((4, false))),
        (&pin, "b", Ok((3, true))),
        (&separate, "c", Ok((2, true))),
        (&separate, "b", Err(Code::InvalidArgument)),
    ] {
        assert_eq!(decide(decision, id).await, expected, "{decision:?} {id}");
    }
    for repeated in [false, true] {
        let undone = client
            .undo(pb::UndoRequest { number: 0, request_id: "d".to_owned() })
            .await
            .unwrap()
            .into_inner();
        assert_eq!((undone.number, undone.repeated), (4, repeated));
    }
    let listed = admin(&station, &["decisions"]).await;
    assert!(
        listed.contains("separate run 1 of r0 and run 1 of r1") && listed.contains("they share no map"),
        "{listed}"
    );
    admin(&station, &["undo", "2"]).await;
    assert_eq!(station.settled().await.maps.len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_robots_name_never_slips_to_an_older_run() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    for visit in &VISITS[..2] {
        let mut submaps = visit.submaps.clone();
        submaps.iter_mut().for_each(|submap| submap.robot = "ant".to_owned());
        let agent = RawAgent::deliver(&station.url, &submaps).await;
        drop(agent);
    }
    assert!(admin(&station, &["remove", "ant"]).await.contains("Stored decision 1: remove run 2 of ant"));
    admin(&station, &["freeze"]).await;
    assert!(admin(&station, &["remove", "ant"]).await.contains("Nothing is stored"));
    assert!(station.settled().await.run(RunId(1)).is_some());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hint_says_where_a_live_robot_is_now() {
    let folder = tempfile::tempdir().unwrap();
    let station = mapped(folder.path()).await;
    // It drives from the second hall, which has a twin, and has sent only its first submap.
    let (submaps, truth) = (submaps_of(2, fleetmap::Dimension::Two, &HALLS.scans(2)), HALLS.truth(2));
    let agent = RawAgent::deliver(&station.url, &submaps[..1]).await;
    station.settled().await;
    let last = truth[0] * submaps[0].keyframes.last().unwrap().submap_from_sensor;
    let now = *truth.last().unwrap();
    assert!(last.between(&now).translation.norm() > 10.0);
    let report = async |keyframe_from_sensor: Option<Pose<3>>| {
        agent.send(Up::Travel(pb::Travel {
            sequence: 0,
            keyframe_from_sensor: keyframe_from_sensor.map(Into::into),
        }));
        agent.send(Up::Pose(pb::CorrectedPose { run: 3, ..Default::default() }));
        eventually("it is heard", async || {
            let link = station.site.robots().pop().unwrap();
            link.pose.is_some()
                && link.travel.is_some_and(|(_, pose)| pose.is_some() == keyframe_from_sensor.is_some())
        })
        .await;
    };
    let words = ["hint", "r2", "--pose", &pose_text(now)];
    report(None).await;
    let refusal = fails(&[&["admin", "--coordinator", &station.url], &words[..]].concat()).await;
    assert!(refusal.contains("cannot say how it has moved"), "{refusal}");
    report(Some(last.between(&now))).await;
    admin(&station, &words).await;
    let snapshot = station.settled().await;
    let start = snapshot.run(RunId(3)).unwrap().1.trajectory().next().unwrap().1;
    assert!(snapshot.maps.len() == 1 && start.between(&truth[0]).translation.norm() < 0.1);
    assert!(admin(&station, &["decisions"]).await.contains("they are in one map"));
}
