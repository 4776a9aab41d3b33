//! What the coordinator takes, refuses and sets aside.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fleetmap::internal::geometry::{Dimension, Pose};
use fleetmap::internal::submap::{RunId, Submap, SubmapId};
use fleetmap::internal::wire::listen::Protection;
use fleetmap::internal::wire::pb;
use fleetmap::internal::wire::pb::agent_message::Message as Up;
use prost::Message;
use tonic::Code;

use crate::support::*;

const FIRST: SubmapId = SubmapId { run: RunId(1), sequence: 0 };

/// A submap in plain arrays, as a program without our codec makes it.
pub fn plain(submap: &Submap) -> pb::Submap {
    let keyframes = submap.keyframes.iter().map(|keyframe| pb::Keyframe {
        submap_from_sensor: Some(keyframe.submap_from_sensor.into()),
        points: keyframe.points.iter().flat_map(|point| [point[0], point[1]]).collect(),
        ..Default::default()
    });
    let scans = submap.scans.iter().map(|scan| pb::ScanPose {
        stamp_ns: scan.stamp.0,
        keyframe: scan.keyframe,
        keyframe_from_sensor: Some(scan.keyframe_from_sensor.into()),
    });
    pb::Submap {
        id: Some(submap.id.into()),
        dimension: pb::Dimension::Dimension2d.into(),
        local_from_submap: Some(submap.local_from_submap.into()),
        keyframes: keyframes.collect(),
        scans: scans.collect(),
        ..Default::default()
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn plain_arrays_merge_with_packed_submaps_and_a_resend_changes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    RawAgent::deliver(&station.url, &SUBMAPS[0]).await;
    let mut agent = RawAgent::connect(&station.url, "r1", 2).await.unwrap();
    for submap in &SUBMAPS[1] {
        agent.upload(submap.id, &plain(submap).encode_to_vec()).await.unwrap();
    }
    let (before, stored) = (station.settled().await, station.stored());
    assert!(error_of(&before) < 0.05);

    let mut again = RawAgent::deliver(&station.url, &SUBMAPS[0]).await;
    assert_eq!(again.welcome.next, [pb::SubmapId { run: 1, sequence: SUBMAPS[0].len() as u32 }]);
    assert_eq!((station.settled().await.revision, station.stored()), (before.revision, stored));
    let other = again.upload(FIRST, &plain(&SUBMAPS[0][0]).encode_to_vec()).await;
    assert_eq!(other.unwrap_err().code(), Code::AlreadyExists);
    let thief = RawAgent::connect(&station.url, "r2", 1).await;
    assert_eq!(thief.unwrap_err().code(), Code::PermissionDenied);
}

#[tokio::test(flavor = "multi_thread")]
async fn invalid_submaps_are_refused_with_their_cause_and_the_coordinator_carries_on() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    type Spoil = fn(&mut pb::Submap);
    let cases: [(Spoil, &str); 4] = [
        (|submap| submap.keyframes[2].points[0] = f32::NAN, "keyframe 2: a point is not finite"),
        (|submap| submap.local_from_submap = Some(Default::default()), "zero quaternion"),
        (
            |submap| submap.keyframes[0].submap_from_sensor = Some(Pose::planar(1e7, 0.0, 0.0).into()),
            "m away",
        ),
        (|submap| submap.id = Some(pb::SubmapId { run: 9, sequence: 0 }), "its own id differs"),
    ];
    for (spoil, cause) in cases {
        let mut submap = plain(&SUBMAPS[0][0]);
        spoil(&mut submap);
        let mut agent = RawAgent::connect(&station.url, "r0", 1).await.unwrap();
        let status = agent.upload(FIRST, &submap.encode_to_vec()).await.unwrap_err();
        assert!(status.code() == Code::InvalidArgument && status.message().contains(cause), "{status}");
    }
    assert_eq!(RawAgent::connect(&station.url, "../r0", 1).await.unwrap_err().code(), Code::InvalidArgument);
    assert_eq!(station.stored(), 0);
    assert_eq!(RawAgent::deliver(&station.url, &SUBMAPS[0][..1]).await.correction().await.run, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_3d_robot_at_a_2d_site_is_told_of_the_setting_that_lets_it_in() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    RawAgent::deliver(&station.url, &SUBMAPS[0][..1]).await;
    let input = recording(folder.path(), "lidar", &scans_in_3d());
    let error = Process::agent(folder.path(), "lidar", &station.url, &[&input]).failed().await;
    assert!(
        error.contains("is 3D but this site is 2D") && error.contains("--set input.flatten=true"),
        "{error}"
    );
    Process::agent(
        &folder.path().join("new"),
        "lidar",
        &station.url,
        &[&input, "--set", "input.flatten=true"],
    )
    .succeeded()
    .await;
    let status = status_at(&station.url, true).await;
    assert_eq!(scans_by_robot(&status)["lidar"], [8]);
    assert_eq!(station.settled().await.dimension, Some(Dimension::Two));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_submap_that_makes_the_engine_panic_is_set_aside_and_reported() {
    let folder = tempfile::tempdir().unwrap();
    let poison: fn(&Submap) =
        |submap| assert_ne!(submap.id, SubmapId { run: RunId(1), sequence: 2 }, "poison");
    let station = Station::start_with(folder.path(), &settings(), Protection::default(), poison).await;
    for submaps in &*SUBMAPS {
        RawAgent::deliver(&station.url, submaps).await;
    }
    let expect = |status: pb::SiteStatus| {
        let merged: u32 = status.maps.iter().flat_map(|map| &map.runs).map(|run| run.submaps).sum();
        let stored: u32 = status.robots.iter().map(|robot| robot.submaps).sum();
        assert_eq!((merged + 1, stored as usize), (stored, SUBMAPS[0].len() + SUBMAPS[1].len()));
        let notes: Vec<_> = status.notes.iter().filter(|note| note.contains("set aside")).collect();
        assert!(
            notes.len() == 1
                && notes[0].contains("0000000000000001/2 of robot r0")
                && notes[0].contains("poison")
        );
    };
    expect(status_at(&station.url, true).await);
    station.stop().await;
    let station = Station::start_with(folder.path(), &settings(), Protection::default(), poison).await;
    expect(status_at(&station.url, true).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn panics_by_bad_luck_or_from_a_checkpoint_set_nothing_aside() {
    static PANICS_LEFT: AtomicUsize = AtomicUsize::new(0);
    let hook: fn(&Submap) = |_| {
        let left = PANICS_LEFT.load(Relaxed);
        PANICS_LEFT.store(left.saturating_sub(1), Relaxed);
        assert_eq!(left, 0, "bad luck");
    };
    let folder = tempfile::tempdir().unwrap();
    // The first life has no checkpoint. The second keeps it after one panic, and the third drops it after two.
    for (panics, merges_anew) in [(1, true), (1, false), (2, true)] {
        PANICS_LEFT.store(panics, Relaxed);
        let station = Station::start_with(folder.path(), &settings(), Protection::default(), hook).await;
        RawAgent::deliver(&station.url, &SUBMAPS[0][..1]).await;
        assert_eq!(station.settled().await.maps[0].submaps().count(), 1);
        assert_eq!((PANICS_LEFT.load(Relaxed), &station.site.view().notes), (0, &Vec::new()));
        let metrics = fleetmap::internal::coordinator::scrape(&station.site);
        assert_eq!(metrics.contains("stage=\"last_graph\""), merges_anew, "{metrics}");
        station.stop().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_panic_that_ends_the_engines_thread_ends_the_coordinator_with_an_error_and_loses_nothing() {
    /// Panics again when the guard round the engine drops it.
    struct Uncatchable;
    impl Drop for Uncatchable {
        fn drop(&mut self) {
            panic!("past the guard");
        }
    }
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    RawAgent::deliver(&station.url, &SUBMAPS[0][..1]).await;
    station.stop().await;

    let hook: fn(&Submap) = |_| std::panic::panic_any(Uncatchable);
    let station = Station::start_with(folder.path(), &settings(), Protection::default(), hook).await;
    let error = station.ended().await.unwrap_err().to_string();
    assert!(error.contains("the engine's thread panicked: past the guard"), "{error}");
    assert_eq!(Station::start(folder.path()).await.settled().await.maps[0].submaps().count(), 1);
}

/// Seeded mutations of one good message of each kind, through the real handlers and into the engine.
#[tokio::test(flavor = "multi_thread")]
async fn mutated_messages_get_an_answer_and_crash_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    RawAgent::deliver(&station.url, &SUBMAPS[0][..2]).await;
    let mut random = fastrand::Rng::with_seed(11);
    fn mutated<M: Message + Default>(message: &M, random: &mut fastrand::Rng) -> M {
        loop {
            let mut bytes = message.encode_to_vec();
            for _ in 0..random.usize(1..4) {
                let place = random.usize(..bytes.len());
                bytes[place] =
                    if random.bool() { random.u8(..) } else { [0, 0x7f, 0xff, 0xf0][random.usize(..4)] };
            }
            if let Ok(message) = M::decode(&bytes[..]) {
                return message;
            }
        }
    }
    let (mut accepted, mut refused) = (0, 0);
    let mut count = |result: Result<(), tonic::Status>| match result {
        Ok(()) => accepted += 1,
        Err(status) => {
            assert!(fleetmap::internal::wire::client::is_refusal(&status), "{status}");
            refused += 1;
        }
    };
    let mut small = SUBMAPS[1][0].clone();
    small.keyframes.truncate(2);
    small.keyframes.iter_mut().for_each(|keyframe| keyframe.points.truncate(12));
    small.scans.truncate(2);
    let mut maps = station.maps().await;
    let mut admin = pb::admin_client::AdminClient::new(remote(&station.url).connect().await.unwrap());
    let pose = Some(Pose::planar(1.5, -2.5, 0.5).into());
    for round in 0..120 {
        small.id.run = RunId(100 + round);
        let mut agent = RawAgent::connect(&station.url, "fuzz", small.id.run.0).await.unwrap();
        let data =
            if round % 4 == 0 { plain(&small) } else { mutated(&plain(&small), &mut random) }.encode_to_vec();
        let chunk = pb::SubmapChunk {
            submap: Some(small.id.into()),
            size: data.len() as u32,
            offset: 0,
            tag: 1,
            data: Vec::new(),
        };
        let header = if round % 4 == 0 { mutated(&chunk, &mut random) } else { chunk };
        agent.send(Up::Chunk(pb::SubmapChunk { data, ..header }));
        let candidate = fleetmap::internal::submap::Candidate {
            from: FIRST,
            to: small.id,
            relative: Some(Pose::planar(1.5, -2.5, 0.5)),
        };
        agent.send(Up::Candidate(pb::NumberedCandidate {
            number: 5,
            candidate: Some(mutated(&candidate.into(), &mut random)),
        }));
        count(
            agent
                .wait_for(|down| (down == pb::coordinator_message::Message::CandidateStored(5)).then_some(()))
                .await,
        );

        let corner = |at| Some(pb::Vector { x: at, y: at, z: at });
        let region = Some(pb::Region { min: corner(-1.5), max: corner(1.5) });
        let tiles = pb::TilesRequest {
            revision: 0,
            map: 1,
            product: 1 + round as i32 % 5,
            region,
            packed: true,
            level: None,
        };
        count(
            async {
                maps.get_tiles(mutated(&tiles, &mut random)).await?.into_inner().message().await.map(drop)
            }
            .await,
        );
        let values = pb::GetValuesRequest { revision: 0, map: 1, points: vec![0.5, 1.5, 0.0] };
        count(maps.get_values(mutated(&values, &mut random)).await.map(drop));
        let decision = match round % 2 {
            0 => pb::decide_request::Decision::AddLoop(pb::AddLoop {
                a: Some(FIRST.into()),
                b: Some(small.id.into()),
                a_from_b: pose,
            }),
            _ => pb::decide_request::Decision::Hint(pb::Hint {
                run: 1,
                map: 0,
                map_from_sensor: pose,
                at_start: true,
            }),
        };
        count(
            admin
                .decide(mutated(
                    &pb::DecideRequest { decision: Some(decision), ..Default::default() },
                    &mut random,
                ))
                .await
                .map(drop),
        );
    }
    assert!(accepted > 50 && refused > 50, "{accepted} accepted, {refused} refused");
    assert_eq!(soon(station.site.optimised()).await.unwrap().notes, [""; 0]);
}
