//! The maps that a simulated robot would have saved, and a floor to save them of.

use super::{Fleet, FleetBuilder, World, uniform};
use crate::geometry::{Dimension, Pose, Vector, bounds_of, vector_of, voxel_centroids, voxel_of};
use crate::submap::{FinishedGrid, WholeCloud};

impl Fleet {
    /// The grid of one planar robot. `own_from_world` takes each point to the grid's own frame, and may bend it on the way.
    pub fn saved_grid(
        &self,
        robot: usize,
        resolution: f64,
        own_from_world: impl Fn(&Vector<2>) -> Vector<2>,
    ) -> FinishedGrid {
        let beams: Vec<_> = self.beams(robot).map(|beam| beam.map(|end| end.xy())).collect();
        let [low, high] = bounds_of(beams.iter().flatten().map(&own_from_world));
        let (low, [width, height]) =
            (low.add_scalar(-1.0), voxel_of(&(high - low).add_scalar(2.0), 1.0 / resolution));
        // How often beams passed each cell, and how often they ended there.
        let mut counts = vec![[0u32; 2]; (width * height) as usize];
        for [sensor, end] in beams {
            let steps = ((end - sensor).norm() / resolution) as u32 + 1;
            for step in (0..steps - 1).chain([steps]) {
                let at = own_from_world(&sensor.lerp(&end, f64::from(step) / f64::from(steps)));
                let [x, y] = voxel_of(&(at - low), 1.0 / resolution);
                if let Some(cell) = counts.get_mut((y * width + x) as usize) {
                    cell[usize::from(step == steps)] += 1;
                }
            }
        }
        let state = |[passed, ended]: [u32; 2]| {
            if passed + ended == 0 { -1 } else { 100 * i8::from(3 * ended > passed) }
        };
        FinishedGrid {
            submap_from_grid: Pose::planar(low.x, low.y, 0.0),
            resolution,
            width: width as u32,
            height: height as u32,
            cells: counts.into_iter().map(state).collect(),
        }
    }

    /// All that one 3D robot saw, thinned to a decimetre.
    pub fn saved_cloud(&self, robot: usize, own_from_world: &Pose<3>) -> WholeCloud {
        let points = voxel_centroids(self.beams(robot).map(|[_, end]| end), 0.1);
        WholeCloud { points: points.iter().map(|point| own_from_world.apply(point)).collect() }
    }

    /// The two ends of each, in the world.
    fn beams(&self, robot: usize) -> impl Iterator<Item = [Vector<3>; 2]> {
        self.scans(robot).into_iter().zip(self.truth(robot)).flat_map(|(scan, pose)| {
            scan.points.into_iter().map(move |point| [pose.translation, pose.apply(&vector_of(&point))])
        })
    }
}

/// Bends the x axis into an arc of this radius, as a steady error of heading does.
pub fn arc(radius: f64) -> impl Fn(&Vector<2>) -> Vector<2> {
    move |point| {
        let (sin, cos) = (point.x / radius).sin_cos();
        Vector::<2>::new(sin * (radius - point.y), radius - cos * (radius - point.y))
    }
}

/// Two robots that each drive along a corridor of 40 m, and into the unlike rooms on its two sides.
pub fn offices(seed: u64) -> FleetBuilder {
    let (mut random, mut world) =
        (fastrand::Rng::with_seed(seed), World::new().walls(&[[0.0, -1.2], [0.0, 1.2]]));
    let mut doors = Vec::new();
    for side in [-1.0, 1.0] {
        let mut start = 0.0;
        while start < 40.0 {
            let end = Some(start + uniform(&mut random, 3.0, 7.0)).filter(|&end| end < 37.0).unwrap_or(40.0);
            let (near, far) = (1.2 * side, uniform(&mut random, 5.0, 8.0) * side);
            let door = uniform(&mut random, start + 1.0, end - 1.0);
            let corners = [
                [door - 0.6, near],
                [start, near],
                [start, far],
                [end, far],
                [end, near],
                [door + 0.6, near],
            ];
            let cabinet = [uniform(&mut random, start + 0.8, end - 0.8), far - 0.5 * side];
            world = world.walls(&corners).block(cabinet, [1.0, 0.6, 1.8], 0.0);
            doors.push([door, 3.0 * side]);
            start = end;
        }
    }
    doors.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let route: Vec<_> =
        doors.into_iter().flat_map(|door| [[door[0], 0.0], door, [door[0] + 0.01, 0.0]]).collect();
    let fleet = Fleet::builder(Dimension::Two, world.wall([40.0, -1.2], [40.0, 1.2]));
    fleet.step(0.6).seed(seed).route(&route).route(&route)
}
