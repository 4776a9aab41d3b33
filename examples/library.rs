//! Merges the maps of two robots with the library alone: `cargo run --release --example library`.
//!
//! The robots drive through one hall. Neither knows where the other started, and their odometry drifts.

use std::sync::Arc;

use fleetmap::{
    Dimension, Engine, EngineError, Finisher, Point, Pose, RunId, Scan, Settings, Stamp, Tracker,
};

/// The corners of the hall, and of the things that stand in it, in metres.
const OUTLINES: [&[[f64; 2]]; 5] = [
    &[
        [-11.0, -7.0],
        [3.0, -7.0],
        [3.0, -9.0],
        [8.0, -9.0],
        [12.0, -3.0],
        [12.0, 7.0],
        [-2.0, 7.0],
        [-2.0, 9.0],
        [-7.0, 9.0],
        [-7.0, 6.5],
        [-11.0, 4.0],
    ],
    &[[-3.0, -1.5], [-0.5, -2.0], [0.0, 0.5], [-2.5, 1.0]],
    &[[1.5, 0.0], [3.0, -1.0], [2.5, 2.0]],
    &[[8.0, 2.0], [10.0, 2.0], [10.0, 5.0], [8.0, 5.0]],
    &[[-9.0, -4.0], [-7.0, -5.5], [-6.0, -4.5], [-8.0, -3.0]],
];

/// What a laser with a beam every half degree sees from a place in the hall.
fn sweep(x: f64, y: f64, yaw: f64) -> Vec<Point> {
    let beam = |angle: f64| {
        let (sin, cos) = (yaw + angle).sin_cos();
        let walls = OUTLINES.iter().flat_map(|corners| corners.iter().zip(corners.iter().cycle().skip(1)));
        let hits = walls.filter_map(|([ax, ay], [bx, by])| {
            let across = cos * (by - ay) - sin * (bx - ax);
            let range = ((ax - x) * (by - ay) - (ay - y) * (bx - ax)) / across;
            let along = ((ax - x) * sin - (ay - y) * cos) / across;
            (range > 0.0 && (0.0..=1.0).contains(&along)).then_some(range)
        });
        let range = hits.reduce(f64::min)?;
        Some([(range * angle.cos()) as f32, (range * angle.sin()) as f32, 0.0])
    };
    (0..720).filter_map(|index| beam((f64::from(index) / 2.0).to_radians())).collect()
}

/// A robot's scans as it circles the hall's middle, from the bearing `start`.
fn drive(radius: f64, start: f64) -> impl Iterator<Item = Scan> {
    (0..200).map(move |index| {
        let turned = 0.03 * f64::from(index);
        let (bearing, believed) = (start + turned, 1.02 * turned);
        let odometry = Pose::planar(radius * believed.sin(), radius * (1.0 - believed.cos()), believed);
        let points = sweep(radius * bearing.sin(), -radius * bearing.cos(), bearing);
        Scan::new(Stamp::from_seconds(0.1 * f64::from(index)), points, Some(odometry))
    })
}

fn main() -> Result<(), EngineError> {
    let settings = Settings::default();
    let mut engine = Engine::new(&settings);

    for (robot, run, scans) in
        [("ada", RunId(1), drive(5.0, 0.0)), ("bea", RunId(2), drive(5.5, std::f64::consts::PI))]
    {
        // On the robot: scans become submaps.
        let mut tracker = Tracker::new(Dimension::Two, &settings);
        let mut finisher = Finisher::new(robot, run, Dimension::Two, &settings);
        let mut drafts: Vec<_> = scans.filter_map(|scan| tracker.push(scan)).collect();
        drafts.extend(tracker.finish());

        // At the base station: a quick update places each submap as it comes.
        for finished in drafts.into_iter().map(|draft| finisher.finish(draft)) {
            engine.add_submap(Arc::new(finished.submap))?;
            finished.candidates.into_iter().for_each(|candidate| engine.add_candidate(candidate));
            engine.update(&mut |_stage| {});
        }
    }
    engine.optimise(&mut |_stage| {});

    // The map keeps the first robot's frame, in which the second truly starts at (0, 10.5), turned by 180°.
    for map in engine.snapshot().maps {
        println!("map {}", map.id);
        for run in &map.runs {
            if let Some((_, start)) = run.trajectory().next() {
                let (x, y, degrees) = (start.translation.x, start.translation.y, start.yaw().to_degrees());
                println!("  {} started at ({x:.2}, {y:.2}), turned by {degrees:.1}°", run.robot);
            }
        }
    }
    Ok(())
}
