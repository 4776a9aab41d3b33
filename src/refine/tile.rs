//! Refines the keyframes of all robots in one part of a merged map.

use super::batch::ScanBatch;
use super::checks::usual_range;
use super::stage::GridStage;
use super::terms::Detail;
use super::{Unrefined, finest_cell, run_stage};
use crate::geometry::{Point, Pose, Vector};
use crate::settings::{Method, RefineSettings};
use crate::solver::Edge;

/// The beam ends that a tile's keyframes share between them, which bounds its memory.
const BEAMS: usize = 300_000;
/// The share of its information that the pose graph keeps. It was made from the same points, so it only holds what they
/// leave open.
const PRIOR: f64 = 0.1;
/// Its cell as a share of a recording's finest, in 2D and in 3D. A field rounds corners by the square of its cell, and that
/// is all the error that bundle adjustment leaves. In 3D, smaller cells would hold too few points.
const FINER: [f64; 2] = [0.5, 1.0];

/// Keyframes, each with its points and its `map_from_sensor`.
pub struct KeyframeTile<'a, const D: usize> {
    pub scans: &'a [&'a [Point]],
    pub poses: &'a [Pose<D>],
}

impl<const D: usize> KeyframeTile<'_, D> {
    /// The one stage that poses need which are right to well within a cell, and the sensors' usual range.
    fn stage(&self, settings: &RefineSettings) -> Result<(GridStage, f64), Unrefined> {
        let range = usual_range(self.scans)?;
        let stage = GridStage {
            cell: finest_cell::<D>(range, settings) * FINER[D - 2],
            detail: Detail::Fine,
            iterations: 1,
            beams: (BEAMS / self.scans.len()).clamp(100, 2000),
            odometry_weight: settings.odometry_weight * PRIOR,
            first_gain: 0.0,
        };
        Ok((stage, range))
    }

    /// The new poses, which as a whole lie where the old ones do. `prior` is between indices of the keyframes.
    pub fn refined<const N: usize>(
        &self,
        prior: &[Edge<D, N>],
        iterations: usize,
        method: Method,
        settings: &RefineSettings,
    ) -> Result<Vec<Pose<D>>, Unrefined> {
        let ((stage, range), mut poses) = (self.stage(settings)?, self.poses.to_vec());
        let batch = ScanBatch { scans: self.scans, odometry: prior, range };
        run_stage(method, settings, &GridStage { iterations, ..stage }, &batch, &mut poses)?;
        let marks = |(new, old): (&Pose<D>, &Pose<D>)| -> [_; D] {
            std::array::from_fn(|axis| Vector::from_fn(|row, _| f64::from(row == axis) * range / 2.0))
                .map(|mark| (new.apply(&mark), old.apply(&mark)))
        };
        let pairs: Vec<_> = poses.iter().zip(self.poses).flat_map(marks).collect();
        let back = Pose::fit(&pairs);
        if !pairs.iter().all(|(new, old)| (back.apply(new) - old).norm() < 3.0 * stage.cell) {
            return Err(Unrefined::Diverged);
        }
        Ok(poses.into_iter().map(|pose| (back * pose).renormalised()).collect())
    }

    /// The field that is best for these poses: each vertex near a surface, in the map, with its signed distance in metres
    /// or its mean log-odds.
    pub fn field<const N: usize>(
        &self,
        method: Method,
        settings: &RefineSettings,
    ) -> Result<Vec<(Vector<D>, f64)>, Unrefined> {
        let (stage, range) = self.stage(settings)?;
        // Cells that are little larger than the noise suit poses, but flatten the field.
        let stage = GridStage {
            cell: finest_cell::<D>(range, settings),
            beams: usize::MAX / self.scans.len(),
            ..stage
        };
        let batch = ScanBatch::<D, N> { scans: self.scans, odometry: &[], range };
        match method {
            Method::None => Ok(Vec::new()),
            Method::Occupancy => stage.field(&settings.occupancy, &batch, self.poses),
            Method::Sdf if D == 2 => stage.field(&settings.sdf_slam, &batch, self.poses),
            Method::Sdf => stage.field(&settings.sdf_ba, &batch, self.poses),
        }
    }
}

/// The most keyframes in a tile.
pub const fn tile_size<const D: usize>() -> usize {
    if D == 2 { 1000 } else { 150 }
}
