//! Frames in `fleetmap merge`.

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn merge_takes_control_points_or_a_robots_frame_and_keeps_the_map_if_they_are_bad() {
    let folder = tempfile::tempdir().unwrap();
    let inputs = [0, 1].map(|robot| recording(folder.path(), &format!("r{robot}"), &SCANS[robot]));
    let out = text(folder.path().join("out"));
    let words = |more: &[&str]| {
        Vec::from_iter(
            ["merge", &inputs[0], &inputs[1], "--out", &out].iter().chain(more).map(|word| word.to_string()),
        )
    };
    let run = |more: &[&str]| Process::start(&Vec::from_iter(words(more).iter().map(String::as_str)));
    let path = |robot: &str| {
        let rows = std::fs::read_to_string(format!("{out}/map-0/trajectories/{robot}.tum")).unwrap();
        Vec::from_iter(
            rows.lines()
                .map(|row| [1, 2].map(|column| row.split(' ').nth(column).unwrap().parse::<f64>().unwrap())),
        )
    };
    let is_near = |a: [f64; 2], b: [f64; 2]| f64::hypot(a[0] - b[0], a[1] - b[1]) < 0.05;

    assert!(run(&["--control-point=1,1=0,0"]).failed().await.contains("the map is written, but not pinned"));
    let (before, truth) = (path("r0"), |robot| {
        Vec::from_iter(FLEET.truth(robot).iter().map(|pose| [pose.translation.x, pose.translation.y]))
    });
    let point = |scan: usize| {
        format!(
            "--control-point={},{}={},{}",
            before[scan][0],
            before[scan][1],
            truth(0)[scan][0],
            truth(0)[scan][1]
        )
    };
    run(&[&point(0), &point(before.len() / 3)]).succeeded().await;
    assert!(path("r1").into_iter().zip(truth(1)).all(|(found, truth)| is_near(found, truth)));

    run(&["--pin-to", "r1"]).succeeded().await;
    assert!(is_near(path("r1")[0], SCANS[1][0].odom_from_sensor.unwrap().translation.xy().into()));
    assert!(run(&["--pin-to", "r9"]).failed().await.contains("r9"));
}
