//! Worlds, and maps whose poses are the truth.

use std::sync::Arc;

use fleetmap::internal::geometry::{Dimension, Point, Pose, Scan, Vector};
use fleetmap::internal::merge::{Map, Snapshot};
use fleetmap::internal::output::snapshot_of_run;
use fleetmap::internal::products::{self, Atlas, Change, Mesh, Seams};
use fleetmap::internal::settings::ProductSettings;
use fleetmap::internal::sim::{Fleet, FleetBuilder, World};
use fleetmap::internal::submap::{FinishedGrid, RunId};

pub const BOTH: [Dimension; 2] = [Dimension::Two, Dimension::Three];
pub const ROUND: [[f64; 2]; 5] = [[2.0, 2.0], [12.0, 2.0], [12.0, 8.0], [2.0, 8.0], [2.0, 3.0]];

/// A room whose inner faces are at x = 0.12 and 13.92 and at y = 0.12 and 9.92, with two boxes in it.
pub fn room() -> World {
    let room = World::new().room([0.02, 0.02], [14.02, 10.02]);
    room.block([9.0, 5.0], [2.0, 1.0, 1.5], 0.4).block([4.0, 6.3], [0.8, 0.8, 2.5], 0.0)
}

/// One robot's round through the room.
pub fn round(dimension: Dimension) -> FleetBuilder {
    Fleet::builder(dimension, room()).route(&ROUND).step(0.5)
}

/// One map of these runs, each a robot's scans with their poses.
pub fn snapshot_of(
    dimension: Dimension,
    runs: impl IntoIterator<Item = (Vec<Scan>, Vec<Pose<3>>)>,
) -> Snapshot {
    let runs = (0..).zip(runs).map(|(robot, (scans, poses))| {
        let mut run =
            snapshot_of_run(&format!("r{robot}"), dimension, scans, &poses).maps.remove(0).runs.remove(0);
        run.id = RunId(robot);
        run.submaps.iter_mut().for_each(|placed| Arc::make_mut(&mut placed.submap).id.run = RunId(robot));
        run
    });
    Snapshot::of(dimension, vec![Map::new(RunId(0), runs.collect())])
}

pub fn true_snapshot(fleet: &Fleet) -> Snapshot {
    snapshot_of(fleet.dimension(), (0..fleet.robots()).map(|robot| (fleet.scans(robot), fleet.truth(robot))))
}

pub fn atlas_of(snapshot: &Snapshot) -> Atlas {
    Atlas::new(&snapshot.maps[0], &ProductSettings::default())
}

/// The cell of a grid that holds a place.
pub fn cell_at(grid: &FinishedGrid, x: f64, y: f64) -> i8 {
    let at = grid.submap_from_grid.inverse().apply(&Vector::<3>::new(x, y, 0.0)) / grid.resolution;
    let inside =
        (0.0..f64::from(grid.width)).contains(&at.x) && (0.0..f64::from(grid.height)).contains(&at.y);
    if inside { grid.cells[at.y as usize * grid.width as usize + at.x as usize] } else { -1 }
}

/// The centres of the 5 cm cells between two coordinates.
pub fn centres(from: f64, to: f64) -> impl Iterator<Item = f64> {
    ((from / 0.05).round() as i32..(to / 0.05).round() as i32).map(|cell| (f64::from(cell) + 0.5) * 0.05)
}

/// All products of a map at once.
pub struct WholeMap {
    pub grid: FinishedGrid,
    pub structure: FinishedGrid,
    pub changes: Vec<Change>,
    pub cloud: Vec<Point>,
    pub lasting_cloud: Vec<Point>,
    pub mesh: Mesh,
}

impl WholeMap {
    pub fn of(atlas: &Atlas) -> Self {
        let drawn: Vec<_> = products::draw_all(atlas).collect();
        let grid = products::stitch(&drawn.iter().flat_map(|part| part.slices.clone()).collect::<Vec<_>>());
        let structures: Vec<_> = drawn.iter().flat_map(|part| part.structures.clone()).collect();
        let clouds = drawn.iter().flat_map(|part| &part.clouds);
        Self {
            structure: products::repainted(grid.clone(), &structures),
            grid,
            changes: drawn.iter().flat_map(|part| part.changes.clone()).collect(),
            cloud: clouds.clone().flat_map(|cloud| cloud.points.clone()).collect(),
            lasting_cloud: clouds.flat_map(|cloud| cloud.structure().to_vec()).collect(),
            mesh: joined(drawn.iter().flat_map(|part| &part.meshes)),
        }
    }
}

pub fn joined<'a>(parts: impl IntoIterator<Item = &'a Mesh>) -> Mesh {
    let (mut whole, mut seams) = (Mesh::default(), Seams::default());
    for Mesh { vertices, triangles, .. } in parts.into_iter().map(|part| seams.join(part)) {
        whole.vertices.extend(vertices);
        whole.triangles.extend(triangles);
    }
    whole
}
