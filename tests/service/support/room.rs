//! A room that robots lap, before and after a crate arrives, and a larger place that is somewhere else.

use std::path::Path;
use std::sync::LazyLock;

use fleetmap::internal::geometry::{Dimension, Pose, Vector};
use fleetmap::internal::merge::{Archive, Map, Snapshot};
use fleetmap::internal::products::{self, Atlas};
use fleetmap::internal::settings::{Method, Settings};
use fleetmap::internal::sim::{Fleet, Sensor, World};
use fleetmap::internal::submap::{RunId, Submap};

use super::halls::furnished;
use super::submaps_of;

/// Each box's middle, sides and heading.
const FURNITURE: [[f64; 5]; 8] = [
    [4.0, 0.8, 1.6, 0.7, 0.3],
    [9.5, 1.0, 0.8, 1.2, 0.9],
    [13.0, 4.0, 0.9, 1.8, 0.2],
    [11.5, 9.0, 1.4, 0.6, 2.4],
    [6.0, 9.2, 0.7, 0.9, 0.6],
    [0.8, 4.5, 0.8, 1.5, 2.8],
    [5.8, 5.0, 1.2, 0.7, 0.5],
    [8.6, 5.1, 0.6, 1.0, 1.2],
];
const CRATE: [f64; 5] = [1.5, 8.5, 0.5, 0.5, 0.0];

/// Robot `rN` is on run N + 1.
pub struct Visit {
    pub fleet: Fleet,
    pub submaps: Vec<Submap>,
}

fn visit(robot: usize, laps: usize, has_crate: bool) -> Visit {
    let furniture = FURNITURE.iter().chain(has_crate.then_some(&CRATE));
    let world = furniture
        .fold(World::new().room([0.0, 0.0], [14.0, 10.0]), |world, &[x, y, long, wide, yaw]| {
            world.block([x, y], [long, wide, 2.0], yaw)
        });
    let mut corners = [[3.0, 3.0], [11.0, 3.0], [11.0, 7.0], [3.0, 7.0]];
    corners.rotate_left(robot % 4);
    let fleet = Fleet::builder(Dimension::Two, world).sensor(Sensor::planar().beams(270)).step(0.3);
    let fleet = fleet.seed(robot as u64).route(&corners.repeat(laps)).build();
    Visit { submaps: submaps_of(robot, Dimension::Two, &fleet.scans(0)), fleet }
}

/// The first robot maps the room. The second sees the crate, and the third laps until it has replaced the second's submaps.
pub static VISITS: LazyLock<[Visit; 3]> =
    LazyLock::new(|| [visit(0, 2, false), visit(1, 2, true), visit(2, 8, true)]);

/// Robot `r3`, on run 4, with more submaps than the first two together.
pub static STRANGER: LazyLock<Vec<Submap>> = LazyLock::new(|| {
    let fleet = Fleet::builder(Dimension::Two, furnished(furnished(World::new(), 0.0, 5), 24.0, 6))
        .sensor(Sensor::planar().beams(180));
    let fleet = fleet.step(0.3).route(&[[0.0, 0.0], [48.0, 0.0]].repeat(2)).build();
    submaps_of(3, Dimension::Two, &fleet.scans(0))
});

/// Without the stages that take the most time, and decide nothing.
pub fn plain_settings() -> Settings {
    let mut settings = super::settings();
    (settings.refine.fleet_2d, settings.merge.joining) = (Method::None, false);
    settings
}

pub async fn plain_station(folder: &Path) -> super::Station {
    super::Station::start_with(folder, &plain_settings(), Default::default(), |_| ()).await
}

/// By one of the visits, whose trajectory the snapshot has.
pub fn world_from_map(snapshot: &Snapshot, robot: usize) -> Pose<3> {
    let rows: Vec<_> =
        snapshot.run(RunId(robot as u64 + 1)).unwrap().1.trajectory().map(|row| row.1).collect();
    VISITS[robot].fleet.truth(0)[0] * rows[0].inverse()
}

/// The middles of the occupied cells of a map of a sketch, and a cell's size.
pub fn walls_of(map: &Map, archive: &Archive) -> (Vec<Vector<3>>, f64) {
    let grid =
        products::stitch(&products::draw_slices(&Atlas::following(&[], map, archive, &Default::default())));
    let middle = |cell: u32| {
        let [x, y] =
            [cell % grid.width, cell / grid.width].map(|index| (f64::from(index) + 0.5) * grid.resolution);
        grid.submap_from_grid.apply(&[x, y, 0.0].into())
    };
    (
        (0..).zip(&grid.cells).filter(|(_, value)| **value == 100).map(|(cell, _)| middle(cell)).collect(),
        grid.resolution,
    )
}

/// The occupied cells at the crate, in the first robot's map.
pub async fn crate_cells(station: &super::Station) -> usize {
    let (world_from_map, view) = (world_from_map(&*station.settled().await, 0), station.site.view());
    let (walls, _) = walls_of(view.snapshot.run(RunId(1)).unwrap().0, &view.archive);
    walls
        .iter()
        .filter(|wall| (world_from_map.apply(wall).xy() - Vector::from([CRATE[0], CRATE[1]])).norm() < 0.5)
        .count()
}
