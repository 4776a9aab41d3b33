//! The one shape that worlds are made of.

use super::Place;
use crate::geometry::{Pose, Vector};

/// A box that stands on the floor.
#[derive(Clone, Debug)]
pub(super) struct Solid {
    /// The solid's frame is at its centre.
    solid_from_world: Pose<3>,
    half: Vector<3>,
}

impl Solid {
    pub fn new([x, y]: Place, size: [f64; 3], yaw: f64) -> Self {
        let half = Vector::from(size) / 2.0;
        let mut world_from_solid = Pose::<3>::planar(x, y, yaw);
        world_from_solid.translation.z = half.z;
        Self { solid_from_world: world_from_solid.inverse(), half }
    }

    pub fn height(&self) -> f64 {
        2.0 * self.half.z
    }

    /// The lowest and highest corner of the footprint's bounding rectangle.
    pub fn bounds(&self) -> [Vector<2>; 2] {
        let world_from_solid = self.solid_from_world.inverse();
        let (centre, reach) = (world_from_solid.translation, world_from_solid.rotation.abs() * self.half);
        [(centre - reach).xy(), (centre + reach).xy()]
    }

    /// How far a ray goes before it enters the solid; infinite if it misses.
    pub fn hit(&self, origin: &Vector<3>, direction: &Vector<3>) -> f64 {
        let (origin, direction) =
            (self.solid_from_world.apply(origin), self.solid_from_world.rotation * direction);
        let (mut enter, mut leave) = (f64::NEG_INFINITY, f64::INFINITY);
        for axis in 0..3 {
            let (face, pace) = (self.half[axis].copysign(direction[axis]), direction[axis].recip());
            enter = enter.max((-face - origin[axis]) * pace);
            leave = leave.min((face - origin[axis]) * pace);
        }
        if 0.0 < enter && enter <= leave { enter } else { f64::INFINITY }
    }

    /// The distance to the surface over the first `axes` axes, negative inside.
    pub fn distance(&self, point: &Vector<3>, axes: usize) -> f64 {
        let outside = self.solid_from_world.apply(point).abs() - self.half;
        let outside = outside.rows(0, axes);
        outside.iter().map(|gap| gap.max(0.0).powi(2)).sum::<f64>().sqrt() + outside.max().min(0.0)
    }
}
