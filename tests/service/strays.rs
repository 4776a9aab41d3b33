//! One wrong input does not spoil a site for good.

use fleetmap::internal::geometry::{Dimension, Pose};
use fleetmap::internal::merge::Decision;
use fleetmap::internal::submap::{FinishedGrid, RunId, Submap};

use crate::support::*;

/// Rooms of six cells.
fn plan(side: u32, resolution: f64) -> Submap {
    let cells = (0..side * side)
        .map(|cell| if [cell % side, cell / side].iter().any(|at| at.is_multiple_of(7)) { 100 } else { 0 });
    let grid = FinishedGrid {
        submap_from_grid: Pose::identity(),
        resolution,
        width: side,
        height: side,
        cells: cells.collect(),
    };
    Submap::of_grid("plan", RunId(9), grid)
}

#[tokio::test(flavor = "multi_thread")]
async fn what_is_too_much_work_is_refused_before_it_is_stored() {
    let folder = tempfile::tempdir().unwrap();
    let (station, mut far) = (Station::start(folder.path()).await, SUBMAPS[0][0].clone());
    far.keyframes[0].points.fill([900.0, 0.0, 0.0]);
    for (submap, cause) in
        [(plan(50, 5.0), "too coarse"), (plan(2000, 0.5), "input.max_grid_area"), (far, "in metres")]
    {
        let mut agent = RawAgent::connect(&station.url, &submap.robot, submap.id.run.0).await.unwrap();
        let refusal = agent.upload(submap.id, &packed(&submap)).await.unwrap_err();
        assert!(refusal.message().contains(cause), "{refusal}");
    }
    assert_eq!(station.stored(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn stored_input_that_ends_the_process_is_set_aside() {
    let folder = tempfile::tempdir().unwrap();
    let data = text(folder.path().join("site"));
    let start = |area: &str| {
        let command = ["coordinator", "--listen", "127.0.0.1:0", "--data", &data, "--set", area];
        Process::start_limited("--data=400000000", &command)
    };
    let expect = async |coordinator: Process, cause: &str| {
        let (coordinator, url) = coordinator.serving().await;
        RawAgent::deliver(&url, &SUBMAPS[0][..2]).await;
        let status = status_at(&url, true).await;
        assert!(
            status.maps[0].runs[0].submaps == 2
                && status
                    .notes
                    .iter()
                    .any(|note| note.contains("of robot plan is set aside") && note.contains(cause))
        );
        coordinator.terminate();
        coordinator.succeeded().await;
    };
    let (coordinator, url) = start("input.max_grid_area=1e8").serving().await;
    let _agent = RawAgent::deliver(&url, &[plan(2000, 0.5)]).await;
    assert!(!coordinator.ended().await.0.success());
    for _ in 0..2 {
        assert!(!start("input.max_grid_area=1e8").ended().await.0.success());
    }
    expect(start("input.max_grid_area=1e8"), "ended 3 times").await;
    // As in a store from before there was a limit.
    std::fs::remove_file(folder.path().join("site/deaths.json")).unwrap();
    expect(start("input.max_grid_area=250000"), "input.max_grid_area").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn kills_during_a_slow_input_do_not_set_it_aside() {
    let folder = tempfile::tempdir().unwrap();
    let journal = || {
        let bytes = std::fs::read(folder.path().join("site/deaths.json")).unwrap_or_default();
        serde_json::from_slice::<serde_json::Value>(&bytes).unwrap_or_default()
    };
    for life in 0..5 {
        let (coordinator, url) = Process::coordinator(folder.path(), &[]).await;
        if life == 0 {
            RawAgent::deliver(&url, &[plan(900, 0.5)]).await;
        }
        eventually("it was merging", async || journal()["merging"].is_object()).await;
        assert!(!coordinator.output().contains("set aside"), "{}", coordinator.output());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_site_whose_runs_are_all_removed_takes_either_dimension() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    RawAgent::deliver(&station.url, &SUBMAPS[0][..1]).await;
    station.settled().await;
    station.admin().decide(Decision::RemoveRun(RunId(1)), "").await.unwrap();
    RawAgent::deliver(&station.url, &submaps_of(1, Dimension::Three, &scans_in_3d())).await;
    assert!(
        station
            .admin()
            .undo(None, "")
            .await
            .unwrap_err()
            .message()
            .contains("is 2D, but this site is now 3D")
    );
    let before = station.settled().await;
    station.stop().await;
    for snapshot in [before, Station::start(folder.path()).await.settled().await] {
        assert_eq!(
            (snapshot.dimension, snapshot.maps.len(), snapshot.maps[0].id),
            (Some(Dimension::Three), 1, RunId(2))
        );
    }
}
