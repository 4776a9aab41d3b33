//! A field of either kind, from beams.

use super::{Field, FieldKind, FieldSpec};
use crate::geometry::{Point, Pose, Vector, vector_of};

impl<const D: usize> Field<D> {
    /// From scans, each with its `field_from_sensor` and its points in the sensor's frame.
    pub fn of_scans<'a>(scans: impl IntoIterator<Item = (Pose<D>, &'a [Point])>, spec: &FieldSpec) -> Self {
        let beams = scans.into_iter().flat_map(|(pose, points)| {
            let drawn = points
                .iter()
                .map(vector_of::<D>)
                .filter(|point| point.norm() > 0.0 && point.norm() <= spec.range);
            drawn.map(move |point| [pose.translation, pose.apply(&point)])
        });
        Self::of_beams(beams, spec)
    }

    /// Each beam is its start and its end, which must differ.
    pub fn of_beams(beams: impl Iterator<Item = [Vector<D>; 2]>, spec: &FieldSpec) -> Self {
        match spec.kind {
            FieldKind::Occupancy => super::occupancy::cast(&beams.collect::<Vec<_>>(), spec),
            FieldKind::Tsdf => Self::of_distances(beams, spec),
        }
    }
}
