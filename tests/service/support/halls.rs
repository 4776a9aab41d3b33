//! A mapped site with twin halls, for robots to wake in.

use std::path::Path;
use std::sync::LazyLock;

use fleetmap::internal::geometry::{Dimension, Pose};
use fleetmap::internal::sim::{Fleet, Sensor, World};

use super::{RawAgent, Station, submaps_of, succeeds};

/// Adds boxes on both sides of 24 m of the x axis.
pub fn furnished(world: World, start: f64, seed: u64) -> World {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..16).zip([1.0, -1.0].into_iter().cycle()).fold(world, |world, (step, side)| {
        let [x, y, long, wide, yaw] = [(); 5].map(|()| random.f64());
        world.block(
            [start + 1.5 * f64::from(step) + x, side * (3.0 + 3.0 * y)],
            [0.6 + 1.6 * long, 0.6 + wide, 2.0],
            3.0 * yaw,
        )
    })
}

/// Robot 0 maps a row of three halls, of which the first two are furnished alike. Robot 1 wakes in the third, and robot
/// 2 in the second.
pub static HALLS: LazyLock<Fleet> = LazyLock::new(|| {
    let world = [(0.0, 1), (24.0, 1), (48.0, 2)]
        .into_iter()
        .fold(World::new(), |world, (start, seed)| furnished(world, start, seed));
    let fleet = Fleet::builder(Dimension::Two, world).route(&[[0.0, 0.0], [72.0, 0.0]]);
    let fleet = fleet.route(&[[62.0, 0.4], [30.0, -0.3]]).route(&[[36.0, 0.3], [62.0, 0.3]]);
    fleet.sensor(Sensor::planar().range(10.0)).step(0.3).build()
});

pub fn pin_arguments(in_map: [Pose<3>; 2], in_site: [Pose<3>; 2]) -> [String; 2] {
    [0, 1].map(|index| {
        let (from, to) = (in_map[index].translation, in_site[index].translation);
        format!("--control-point={},{}={},{}", from.x, from.y, to.x, to.y)
    })
}

pub async fn admin(station: &Station, words: &[&str]) -> String {
    let said = succeeds(&[&["admin", "--coordinator", &station.url], words].concat()).await;
    station.settled().await;
    said
}

/// The halls, pinned to the frame of the truth.
pub async fn mapped(folder: &Path) -> Station {
    let station = Station::start(folder).await;
    RawAgent::deliver(&station.url, &submaps_of(0, Dimension::Two, &HALLS.scans(0))).await;
    let (poses, truth): (Vec<_>, _) =
        (station.settled().await.maps[0].runs[0].trajectory().map(|row| row.1).collect(), HALLS.truth(0));
    let [a, b] = pin_arguments([poses[40], poses[200]], [truth[40], truth[200]]);
    admin(&station, &["pin", &a, &b]).await;
    station
}
