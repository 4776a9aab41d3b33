//! Robots that drive through a world, each with its own odometry frame, drift and clock.

use std::f64::consts::PI;

use fastrand::Rng;
use rayon::prelude::*;

use super::world::Scene;
use super::{Place, Sensor, World, noise, route, uniform, warehouse};
use crate::geometry::{Dimension, Point, Pose, Scan, Stamp, Vector, vector_of};

/// Describes a fleet. Its settings hold for all robots, but for [`route_with`](Self::route_with).
#[derive(Clone, Debug)]
pub struct FleetBuilder {
    dimension: Dimension,
    world: World,
    routes: Vec<(Vec<Place>, Option<Sensor>)>,
    sensor: Sensor,
    step: f64,
    drift: f64,
    scan_limit: usize,
    seed: u64,
}

impl FleetBuilder {
    /// Adds a robot that drives through these waypoints, rounding the corners. Nothing stops it at a wall.
    pub fn route(mut self, waypoints: &[Place]) -> Self {
        self.routes.push((waypoints.to_vec(), None));
        self
    }

    /// Adds a robot with a sensor of its own.
    pub fn route_with(mut self, waypoints: &[Place], sensor: Sensor) -> Self {
        self.routes.push((waypoints.to_vec(), Some(sensor)));
        self
    }

    /// Replaces [`Sensor::planar`] or [`Sensor::spinning`].
    pub fn sensor(self, sensor: Sensor) -> Self {
        Self { sensor, ..self }
    }

    /// Metres, and so seconds, between scans. The default is 0.2 in 2D and 0.5 in 3D.
    pub fn step(self, step: f64) -> Self {
        Self { step: step.max(1e-3), ..self }
    }

    /// Scales the odometry's errors: 0 is exact, and the default of 1 is like wheels on a good floor.
    pub fn drift(self, drift: f64) -> Self {
        Self { drift, ..self }
    }

    /// Stops each robot after this many scans.
    pub fn scan_limit(self, scan_limit: usize) -> Self {
        Self { scan_limit, ..self }
    }

    /// Decides noise, drift, frames and clocks.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Changes the world, for example to add a passing person to the warehouse.
    pub fn change_world(self, change: impl FnOnce(World) -> World) -> Self {
        Self { world: change(self.world), ..self }
    }

    /// Drives the routes. Scans are made only when they are asked for.
    pub fn build(self) -> Fleet {
        let mut random = Rng::with_seed(self.seed);
        let robots = self.routes.iter().map(|(waypoints, sensor)| {
            self.robot(waypoints, sensor.as_ref().unwrap_or(&self.sensor), &mut random.fork())
        });
        let robots = robots.collect();
        let Self { dimension, step, sensor, world, .. } = self;
        Fleet { dimension, step, plane: sensor.height, robots, scene: Scene::new(world) }
    }

    fn robot(&self, waypoints: &[Place], sensor: &Sensor, random: &mut Rng) -> Robot {
        let spatial = f64::from(u8::from(self.dimension == Dimension::Three));
        let (seed, clock) = (random.u64(..), 1.7e9 + uniform(random, 0.0, 1e5));
        let mount = sensor.base_from_sensor(self.dimension);
        let phase = uniform(random, 0.0, 2.0 * PI);
        let swaying = |(index, base): (usize, Pose<3>)| {
            let along = phase + index as f64 * self.step;
            let sway = Vector::from([0.0, 0.0, 0.0, (0.9 * along).sin(), (0.6 * along).cos(), 0.0]);
            base * Pose::exp(&(sway * 0.015 * spatial))
        };
        let bases: Vec<_> = route::drive(waypoints, self.step)
            .into_iter()
            .take(self.scan_limit)
            .enumerate()
            .map(swaying)
            .collect();

        // Errors per metre driven: a steady part, and a random walk.
        let bias =
            Vector::from([0.01, 0.0, 0.0, 0.0, 0.0, 0.002]).map(|size| size * uniform(random, -1.0, 1.0));
        let walk = Vector::from([0.01, 0.01, 0.004 * spatial, 0.001 * spatial, 0.001 * spatial, 0.004]);
        let [x, y, yaw] = [50.0, 50.0, PI].map(|size| uniform(random, -size, size));
        let mut odom_from_base = mount.inverse() * Pose::planar(x, y, yaw);
        let mut odometry = Vec::with_capacity(bases.len());
        for (index, base) in bases.iter().enumerate() {
            let step = bases[index.saturating_sub(1)].between(base);
            let effort = step.translation.norm() + step.angle();
            let error = bias * effort + walk.map(|size| size * noise(random)) * effort.sqrt();
            odom_from_base = (odom_from_base * step).retract(&(error * self.drift));
            odometry.push(odom_from_base * mount);
        }
        let truth = bases.into_iter().map(|base| base * mount).collect();
        Robot { sensor: sensor.clone(), directions: sensor.directions(), truth, odometry, clock, seed }
    }
}

#[derive(Clone, Debug)]
struct Robot {
    sensor: Sensor,
    directions: Vec<Vector<3>>,
    truth: Vec<Pose<3>>,
    odometry: Vec<Pose<3>>,
    /// Seconds on the robot's clock at its first scan.
    clock: f64,
    seed: u64,
}

/// Simulated robots, numbered from 0, and the truth about them.
#[derive(Clone, Debug)]
pub struct Fleet {
    dimension: Dimension,
    scene: Scene,
    robots: Vec<Robot>,
    step: f64,
    /// The height at which a 2D site is mapped.
    plane: f64,
}

/// How estimated poses compare with the truth after one rigid alignment.
#[derive(Clone, Copy, Debug)]
pub struct Alignment {
    /// The root mean square of the position errors, in metres.
    pub rms: f64,
    /// The largest position error, in metres.
    pub worst: f64,
    pub world_from_map: Pose<3>,
}

impl Fleet {
    /// Robots in a warehouse that grows with their number. Each drives about 110 m.
    pub fn new(dimension: Dimension, robots: usize, seed: u64) -> Self {
        Self::warehouse(dimension, robots, seed).build()
    }

    /// [`Fleet::new`], still open to changes. Another seed gives another warehouse.
    pub fn warehouse(dimension: Dimension, robots: usize, seed: u64) -> FleetBuilder {
        let (world, routes) = warehouse::generate(robots, &mut Rng::with_seed(!seed));
        routes.iter().fold(Self::builder(dimension, world).seed(seed), |builder, route| builder.route(route))
    }

    /// A fleet in a world of one's own, with no robots yet.
    pub fn builder(dimension: Dimension, world: World) -> FleetBuilder {
        let (sensor, step) = (Sensor::usual(dimension), if dimension == Dimension::Two { 0.2 } else { 0.5 });
        FleetBuilder {
            dimension,
            world,
            routes: Vec::new(),
            sensor,
            step,
            drift: 1.0,
            scan_limit: usize::MAX,
            seed: 0,
        }
    }

    pub fn dimension(&self) -> Dimension {
        self.dimension
    }

    /// How many robots there are.
    pub fn robots(&self) -> usize {
        self.robots.len()
    }

    /// How many scans a robot takes.
    pub fn scan_count(&self, robot: usize) -> usize {
        self.robots[robot].truth.len()
    }

    /// One scan, with the robot's stamp and odometry.
    pub fn scan(&self, robot: usize, index: usize) -> Scan {
        let (robot, time) = (&self.robots[robot], index as f64 * self.step);
        let mut world_from_sensor = robot.truth[index];
        if self.dimension == Dimension::Two {
            world_from_sensor.translation.z = robot.sensor.height;
        }
        let mut random = Rng::with_seed(robot.seed.wrapping_add(index as u64)).fork();
        let points =
            robot.sensor.sweep(&robot.directions, &self.scene, &world_from_sensor, time, &mut random);
        Scan::new(Stamp::from_seconds(robot.clock + time), points, Some(robot.odometry[index]))
    }

    /// All of a robot's scans.
    pub fn scans(&self, robot: usize) -> Vec<Scan> {
        (0..self.scan_count(robot)).into_par_iter().map(|index| self.scan(robot, index)).collect()
    }

    /// `world_from_sensor` for each of a robot's scans.
    pub fn truth(&self, robot: usize) -> Vec<Pose<3>> {
        self.robots[robot].truth.clone()
    }

    /// Metres from a point in the world's frame to the nearest true surface that stands still.
    pub fn distance_to_surface(&self, point: &Point) -> f64 {
        self.scene.world.distance(&vector_of(point), self.dimension, self.plane)
    }

    /// Aligns estimates that share one map with the truth. Each is a robot's number and its
    /// `map_from_sensor` poses, from its first scan on. With no poses the errors are NaN.
    pub fn error<P: AsRef<[Pose<3>]>>(&self, estimates: impl IntoIterator<Item = (usize, P)>) -> Alignment {
        let mut pairs: Vec<(Pose<3>, Pose<3>)> = Vec::new();
        for (robot, poses) in estimates {
            pairs.extend(poses.as_ref().iter().copied().zip(self.robots[robot].truth.iter().copied()));
        }
        // Positions on one line or plane leave a turn or a flip open; a short arm along each axis settles it.
        let arms = [Vector::<3>::x(), Vector::<3>::y(), Vector::<3>::z()].map(|axis| axis * 0.01);
        let ends =
            |(found, truth): &(Pose<3>, Pose<3>)| arms.map(|arm| (found.apply(&arm), truth.apply(&arm)));
        let world_from_map = Pose::fit(&pairs.iter().flat_map(ends).collect::<Vec<_>>());
        let errors = pairs
            .iter()
            .map(|(found, truth)| (world_from_map.apply(&found.translation) - truth.translation).norm());
        let rms = (errors.clone().map(|error| error * error).sum::<f64>() / pairs.len() as f64).sqrt();
        Alignment { rms, worst: errors.fold(f64::NAN, f64::max), world_from_map }
    }
}
