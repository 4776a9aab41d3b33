//! Range sensors.

use super::noise;
use super::world::Scene;
use crate::geometry::{Dimension, Point, Pose, Vector, point_of};

/// A laser. Start from [`planar`](Self::planar) or [`spinning`](Self::spinning) and change what differs.
#[derive(Clone, Debug)]
pub struct Sensor {
    field_of_view: f64,
    beams: usize,
    rings: usize,
    elevations: [f64; 2],
    tilt: f64,
    range: f64,
    noise: f64,
    pub(super) height: f64,
}

impl Sensor {
    /// A 2D laser: 540 beams over 270°, to 25 m, with 1 cm of noise, 0.4 m above the floor.
    pub fn planar() -> Self {
        Self {
            field_of_view: 270.0,
            beams: 540,
            rings: 1,
            elevations: [0.0; 2],
            tilt: 0.0,
            range: 25.0,
            noise: 0.01,
            height: 0.4,
        }
    }

    /// A 3D laser: 16 rings from -20° to 20°, of 240 beams all round, to 30 m, 1 m above the floor.
    pub fn spinning() -> Self {
        Self {
            field_of_view: 360.0,
            beams: 240,
            rings: 16,
            elevations: [-20.0, 20.0],
            range: 30.0,
            height: 1.0,
            ..Self::planar()
        }
    }

    pub(super) fn usual(dimension: Dimension) -> Self {
        if dimension == Dimension::Two { Self::planar() } else { Self::spinning() }
    }

    /// The horizontal opening in degrees, centred on x.
    pub fn field_of_view(self, degrees: f64) -> Self {
        Self { field_of_view: degrees, ..self }
    }

    /// Beams in each ring.
    pub fn beams(self, beams: usize) -> Self {
        Self { beams, ..self }
    }

    /// Rings spread evenly between two elevations, in degrees.
    pub fn rings(self, rings: usize, lowest: f64, highest: f64) -> Self {
        Self { rings, elevations: [lowest, highest], ..self }
    }

    /// Pitches a 3D sensor down. Its odometry frame is tilted with it, so that z is not up there.
    pub fn tilt(self, degrees: f64) -> Self {
        Self { tilt: degrees, ..self }
    }

    /// The longest range, in metres.
    pub fn range(self, range: f64) -> Self {
        Self { range, ..self }
    }

    /// The deviation of a range, in metres.
    pub fn noise(self, noise: f64) -> Self {
        Self { noise, ..self }
    }

    /// Metres above the floor.
    pub fn height(self, height: f64) -> Self {
        Self { height, ..self }
    }

    /// In 2D, poses and points have z = 0 although the beams pass above the floor.
    pub(super) fn base_from_sensor(&self, dimension: Dimension) -> Pose<3> {
        if dimension == Dimension::Two {
            return Pose::identity();
        }
        let pitch = Pose::<3>::exp(&Vector::from([0.0, 0.0, 0.0, 0.0, self.tilt.to_radians(), 0.0]));
        Pose { translation: Vector::<3>::z() * self.height, ..pitch }
    }

    /// The beams, in the sensor's frame.
    pub(super) fn directions(&self) -> Vec<Vector<3>> {
        let [lowest, highest] = self.elevations;
        let direction = |index: usize| {
            let (beam, ring) = ((index / self.rings) as f64, (index % self.rings) as f64);
            let azimuth = (self.field_of_view * ((beam + 0.5) / self.beams as f64 - 0.5)).to_radians();
            let elevation =
                (lowest + (highest - lowest) * ring / (self.rings.max(2) - 1) as f64).to_radians();
            Vector::<3>::new(
                azimuth.cos() * elevation.cos(),
                azimuth.sin() * elevation.cos(),
                elevation.sin(),
            )
        };
        (0..self.beams * self.rings).map(direction).collect()
    }

    pub(super) fn sweep(
        &self,
        directions: &[Vector<3>],
        scene: &Scene,
        world_from_sensor: &Pose<3>,
        time: f64,
        random: &mut fastrand::Rng,
    ) -> Vec<Point> {
        let (movers, origin) = (scene.world.movers_at(time), &world_from_sensor.translation);
        let point = |beam: &Vector<3>| {
            let direction = world_from_sensor.rotation * beam;
            let still = scene.cast(origin, &direction, self.range);
            let range = movers.iter().map(|mover| mover.hit(origin, &direction)).fold(still, f64::min);
            (range < self.range).then(|| point_of(&(beam * (range + self.noise * noise(random)))))
        };
        directions.iter().filter_map(point).collect()
    }
}
