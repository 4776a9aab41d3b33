//! The site keeps its place, its id and its frame.

use fleetmap::internal::geometry::Pose;
use fleetmap::internal::merge::Decision;
use fleetmap::internal::submap::{RunId, Submap};
use fleetmap::internal::wire::pb;

use crate::support::halls::{HALLS, admin};
use crate::support::room::*;
use crate::support::*;

const PIN: [&str; 3] = ["pin", "--control-point=0,0=100,50", "--control-point=5,0=100,55"];

async fn room(folder: &std::path::Path) -> Station {
    let station = plain_station(folder).await;
    for visit in &VISITS[..2] {
        RawAgent::deliver(&station.url, &visit.submaps).await;
    }
    assert_eq!(station.settled().await.maps.len(), 1);
    station
}

async fn site_of(station: &Station) -> pb::SiteFrame {
    status_at(&station.url, true).await.site.unwrap()
}

async fn anew(station: Station, folder: &std::path::Path) -> Station {
    station.stop().await;
    std::fs::remove_file(folder.join("site/checkpoint")).unwrap();
    plain_station(folder).await
}

fn is_near(a: Pose<3>, b: Pose<3>) -> bool {
    a.between(&b).translation.norm() < 0.03 && a.between(&b).angle() < 0.005
}

#[tokio::test(flavor = "multi_thread")]
async fn a_larger_map_stands_in_for_the_site_only_until_that_is_fixed() {
    for fixing in ["nothing", "pin", "freeze", "robot"] {
        let folder = tempfile::tempdir().unwrap();
        let station = room(folder.path()).await;
        match fixing {
            "pin" => _ = admin(&station, &PIN).await,
            "freeze" => _ = (admin(&station, &["freeze"]).await, admin(&station, &["thaw"]).await),
            "robot" => {
                let hello = pb::Hello {
                    robot: "worker".into(),
                    runs: vec![9],
                    localise_only: true,
                    ..Default::default()
                };
                let agent = RawAgent::greet(&remote(&station.url), hello).await.unwrap();
                let state = pb::corrected_pose::State::InMap.into();
                agent.send(pb::agent_message::Message::Pose(pb::CorrectedPose {
                    run: 9,
                    map: 1,
                    state,
                    ..Default::default()
                }));
                eventually("the site is fixed", async || site_of(&station).await.fixed).await;
                drop(agent);
                let is_lost = |pose: &pb::CorrectedPose| pose.state() == pb::corrected_pose::State::Lost;
                eventually("its pose is old", async || {
                    station
                        .site
                        .robots()
                        .iter()
                        .any(|link| link.pose.as_ref().is_some_and(|(pose, _)| is_lost(pose)))
                })
                .await;
            }
            _ => {}
        }
        RawAgent::deliver(&station.url, &STRANGER).await;
        let expected = pb::SiteFrame {
            map: if fixing == "nothing" { 4 } else { 1 },
            fixed: fixing != "nothing",
            pin: (fixing == "pin").into(),
        };
        assert_eq!(site_of(&station).await, expected, "{fixing}");
        assert_eq!(station.site.view().localisation_map.as_ref().unwrap().map.0, expected.map);
        assert_eq!(site_of(&anew(station, folder.path()).await).await, expected, "{fixing}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_floor_plan_that_does_not_join_is_not_the_site_and_gives_it_no_frame() {
    let folder = tempfile::tempdir().unwrap();
    let station = plain_station(folder.path()).await;
    RawAgent::deliver(&station.url, &VISITS[0].submaps[..2]).await;
    RawAgent::deliver(
        &station.url,
        &[Submap::of_grid("plan", RunId(7), HALLS.saved_grid(0, 0.05, |at| *at))],
    )
    .await;
    let maps = station.settled().await.maps.clone();
    assert_eq!((maps.len(), maps[0].id), (2, RunId(1)));
    let refusal = fails(&["admin", "--coordinator", &station.url, "pin", "--pin-to", "plan"]).await;
    assert!(refusal.contains("run 1 of plan is not in the site's map"), "{refusal}");
    assert!(
        refusal.contains(maps[1].apart_because.as_ref().unwrap()) && station.admin().decisions().is_empty()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_frame_outlasts_the_runs_that_gave_it_and_only_a_pin_moves_it() {
    for pin in [&[][..], &PIN, &["pin", "--pin-to", "r0"]] {
        let folder = tempfile::tempdir().unwrap();
        let mut station = room(folder.path()).await;
        let own = world_from_map(&*station.settled().await, 1);
        if !pin.is_empty() {
            admin(&station, pin).await;
        }
        let (frame, site) = (world_from_map(&*station.settled().await, 1), site_of(&station).await);
        admin(&station, &["remove", "r0"]).await;
        assert!(is_near(world_from_map(&*station.settled().await, 1), frame), "{pin:?}");
        RawAgent::deliver(&station.url, &VISITS[2].submaps[..4]).await;
        station.settled().await;
        admin(&station, &["remove", "r1"]).await;
        station = anew(station, folder.path()).await;
        assert!(is_near(world_from_map(&*station.settled().await, 2), frame), "{pin:?}");
        assert_eq!(site_of(&station).await, site);
        if !pin.is_empty() {
            admin(&station, &["undo", "1"]).await;
            assert!(is_near(world_from_map(&*station.settled().await, 2), own), "{pin:?}");
            assert_eq!(site_of(&station).await, pb::SiteFrame { map: 1, fixed: false, pin: 0 });
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_larger_map_that_is_parted_from_the_site_does_not_take_it_along() {
    let folder = tempfile::tempdir().unwrap();
    let station = room(folder.path()).await;
    admin(&station, &PIN).await;
    let frame = world_from_map(&*station.settled().await, 1);
    RawAgent::deliver(&station.url, &VISITS[2].submaps).await;
    assert_eq!(station.settled().await.maps.len(), 1);
    for other in ["r0", "r1"] {
        admin(&station, &["separate", "r2", other]).await;
    }
    let snapshot = station.settled().await;
    assert_eq!(Vec::from_iter(snapshot.maps.iter().map(|map| (map.id.0, map.runs.len()))), [(1, 2), (3, 1)]);
    assert!(is_near(world_from_map(&snapshot, 1), frame));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_older_run_joins_the_site_in_the_sites_frame_and_leaves_with_an_id_of_its_own() {
    let (folder, mut blind) = (tempfile::tempdir().unwrap(), plain_settings());
    blind.loops.look_alikes = 0;
    let station = Station::start_with(folder.path(), &blind, Default::default(), |_| ()).await;
    RawAgent::deliver(&station.url, &VISITS[0].submaps[..3]).await;
    RawAgent::deliver(&station.url, &VISITS[2].submaps[..6]).await;
    let apart = station.settled().await;
    let frame = world_from_map(&apart, 2);
    assert_eq!((apart.maps.len(), apart.maps[0].id), (2, RunId(3)));
    let start = frame.between(&VISITS[0].fleet.truth(0)[0]);
    let said = admin(&station, &["hint", "r0", "--start", "--pose", &crate::admin::pose_text(start)]).await;
    let joined = station.settled().await;
    assert_eq!((joined.maps.len(), joined.maps[0].id), (1, RunId(3)), "{said}");
    assert!(is_near(world_from_map(&joined, 2), frame) && is_near(world_from_map(&joined, 0), frame));

    // The site's first run is the smaller part of it now.
    let folder = tempfile::tempdir().unwrap();
    let station = plain_station(folder.path()).await;
    RawAgent::deliver(&station.url, &VISITS[0].submaps[..2]).await;
    RawAgent::deliver(&station.url, &VISITS[1].submaps).await;
    let frame = world_from_map(&*station.settled().await, 1);
    admin(&station, &["freeze"]).await;
    station.admin().decide(Decision::Separate(RunId(1), RunId(2)), "").await.unwrap();
    let parted = station.settled().await;
    assert_eq!((parted.maps[0].id, parted.maps[0].runs[0].id), (RunId(1), RunId(2)));
    assert!(parted.maps[1].id != RunId(1) && is_near(world_from_map(&parted, 1), frame));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_store_of_format_3_opens_with_its_frame_and_its_ban() {
    let folder = tempfile::tempdir().unwrap();
    crate::fixtures::unpack_store(3, folder.path());
    let station = plain_station(folder.path()).await;
    let snapshot = station.settled().await;
    assert_eq!(site_of(&station).await, pb::SiteFrame { map: 1, fixed: true, pin: 1 });
    assert!(snapshot.maps.len() == 2 && !station.site.view().snapshot.bans.is_empty());
    let site_from_own = Pose::planar(100.0, 50.0, std::f64::consts::FRAC_PI_2);
    let site_from_start = site_from_own * VISITS[0].submaps[0].local_from_submap;
    assert!(is_near(world_from_map(&snapshot, 1), VISITS[0].fleet.truth(0)[0] * site_from_start.inverse()));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "run it when the format changes"]
async fn write_a_fixture_with_datums_and_a_ban() {
    let folder = tempfile::tempdir().unwrap();
    let station = plain_station(folder.path()).await;
    for (visit, count) in VISITS.iter().zip([2, 3, 2]) {
        RawAgent::deliver(&station.url, &visit.submaps[..count]).await;
    }
    station.settled().await;
    for words in [&PIN[..], &["freeze"], &["undo"], &["remove", "r0"]] {
        admin(&station, words).await;
    }
    crate::undoing::reject_until_apart(&station).await;
    station.stop().await;
    crate::fixtures::pack_store(folder.path());
}
