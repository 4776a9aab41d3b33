//! Stores and spools of each released format, which every later version must open.

use std::fs;
use std::path::{Path, PathBuf};

use fleetmap::internal::agent::{Agent, Source};
use fleetmap::internal::geometry::Pose;
use fleetmap::internal::loops::LoopId;
use fleetmap::internal::merge::Decision;
use fleetmap::internal::submap::{Candidate, FinishedGrid, RunId, Submap};
use fleetmap::internal::wire::listen::Stop;
use fleetmap::internal::wire::pb;

use crate::support::*;

fn fixtures() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures")
}

/// Makes it the store of a station in this folder.
pub fn unpack_store(format: u32, folder: &Path) {
    let packed = fs::File::open(fixtures().join(format!("store-{format}.redb.zst"))).unwrap();
    fs::create_dir(folder.join("site")).unwrap();
    fs::write(folder.join("site/site.redb"), zstd::decode_all(packed).unwrap()).unwrap();
}

/// The reverse, into Cargo's folder for the tests' files.
pub fn pack_store(folder: &Path) {
    let store = zstd::encode_all(fs::File::open(folder.join("site/site.redb")).unwrap(), 19).unwrap();
    fs::write(Path::new(env!("CARGO_TARGET_TMPDIR")).join("store.redb.zst"), store).unwrap();
}

/// Points, keyframes and the end of the first scan's first beam, which do not depend on the engine.
fn digest(submap: &Submap) -> (usize, usize, [f32; 3]) {
    let points = submap.keyframes.iter().map(|keyframe| keyframe.points.len()).sum();
    (points, submap.keyframes.len(), submap.keyframes[0].points[0])
}

#[tokio::test(flavor = "multi_thread")]
async fn a_store_of_format_1_opens() {
    let folder = tempfile::tempdir().unwrap();
    unpack_store(1, folder.path());
    let station = Station::start(folder.path()).await;
    let snapshot = station.settled().await;
    assert_eq!(digest(&snapshot.run(RunId(1)).unwrap().1.submaps[0].submap), STORE_DIGEST);
    assert_eq!(
        snapshot.run(RunId(3)).unwrap().1.submaps[0].submap.grid.as_ref().unwrap().cells,
        [0, 100, -1, 0]
    );
    assert!(snapshot.revision > 100_000 && station.stored() == 4);
    let decisions: Vec<_> = station
        .admin()
        .decisions()
        .iter()
        .map(|it| format!("{} {}", it.undone, &station.admin().explain(it).description[..6]))
        .collect();
    assert_eq!(
        decisions,
        ["false add a ", "false reject", "false accept", "false hint t", "false separa", "true remove"]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_spool_of_format_1_is_sent() {
    let folder = tempfile::tempdir().unwrap();
    let (station, spool) = (Station::start(folder.path()).await, folder.path().join("old-spool"));
    fs::create_dir(&spool).unwrap();
    for entry in fs::read_dir(fixtures().join("spool-1")).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), spool.join(entry.file_name())).unwrap();
    }
    let agent = Process::agent(folder.path(), "old", &station.url, &["--listen", "127.0.0.1:0"]);
    eventually("all was sent", async || station.stored() == 2 && files(&spool, "candidate").is_empty()).await;
    let run = station.settled().await.maps[0].runs[0].clone();
    assert_eq!((digest(&run.submaps[0].submap), run.trajectory().count()), (SPOOL_DIGEST, 6));
    assert!(!agent.output().contains("ERROR"));
}

const STORE_DIGEST: (usize, usize, [f32; 3]) = (5386, 20, [-2.40625, -2.453125, 0.0]);
const SPOOL_DIGEST: (usize, usize, [f32; 3]) = (810, 3, [-2.40625, -2.453125, 0.0]);

/// Keep the old fixtures, and add this test's output under the new format's number.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "run it when a format changes"]
async fn write_fixtures_of_the_current_formats() {
    let out = Path::new(env!("CARGO_TARGET_TMPDIR")).join("fixtures");
    let _ = fs::remove_dir_all(&out);
    let station = Station::start(&out).await;
    let mut agent = RawAgent::deliver(&station.url, &SUBMAPS[0][..2]).await;
    let (from, to, relative) = (SUBMAPS[0][0].id, SUBMAPS[1][0].id, Pose::planar(1.0, 2.0, 0.5));
    let candidate = Some(Candidate { from, to, relative: Some(relative) }.into());
    agent.send(pb::agent_message::Message::Candidate(pb::NumberedCandidate { number: 1, candidate }));
    agent
        .wait_for(|down| matches!(down, pb::coordinator_message::Message::CandidateStored(_)).then_some(()))
        .await
        .unwrap();
    let plain = prost::Message::encode_to_vec(&crate::ingest::plain(&SUBMAPS[1][0]));
    RawAgent::connect(&station.url, "r1", 2).await.unwrap().upload(to, &plain).await.unwrap();
    let grid = FinishedGrid {
        submap_from_grid: relative,
        resolution: 0.1,
        width: 2,
        height: 2,
        cells: vec![0, 100, -1, 0],
    };
    RawAgent::deliver(&station.url, &[Submap::of_grid("plan", RunId(3), grid)]).await;
    station.admin().decide(Decision::Add { from, to, relative }, "ops").await.unwrap();
    let id: LoopId = station.settled().await.loops[0].id;
    for decision in [
        Decision::Reject(id),
        Decision::Accept { id, from, to, relative },
        Decision::Hint { from, to, relative },
        Decision::Separate(RunId(1), RunId(2)),
        Decision::RemoveRun(RunId(3)),
    ] {
        station.admin().decide(decision, "ops").await.unwrap();
    }
    station.admin().undo(None, "ops").await.unwrap();
    station.stop().await;
    pack_store(&out);

    let (mut settings, stop, nobody) = (settings(), Stop::default(), Relay::to("").await);
    (settings.mapping.submap_keyframes, settings.mapping.keyframe_distance, settings.agent.drain_seconds) =
        (3, 0.1, 0.0);
    let agent = Agent::open("old", &out.join("spool"), None, &settings).unwrap();
    let (robot, mut scans) = (agent.robot(), SCANS[0][..6].iter());
    let (from, to) = (fleetmap::internal::submap::SubmapId { run: robot.run(), sequence: 0 }, from);
    robot.push_candidate(Candidate { from, to, relative: None }.into()).await.unwrap();
    for scan in &mut scans {
        robot.push_scan(fleetmap::internal::geometry::Dimension::Two, scan.clone()).await.unwrap();
    }
    stop.stop();
    assert_eq!(agent.run(Source::Live, &remote(&nobody.url), &stop).await.unwrap().left.submaps, 2);
    let first = files(&out.join("spool"), "submap").remove(0);
    let spooled = fleetmap::internal::wire::decode(&fs::read(&first).unwrap()[8..], "old").unwrap().submap;
    fs::rename(&first, first.with_extension("sent")).unwrap();
    println!(
        "wrote {}; digests: store {:?}, spool {:?}",
        out.display(),
        digest(&SUBMAPS[0][0]),
        digest(&spooled)
    );
}
