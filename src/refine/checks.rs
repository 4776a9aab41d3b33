//! The lengths that follow from the data, and the checks on a result.

use rustc_hash::FxHashMap;

use super::batch::ScanBatch;
use crate::geometry::{Point, Pose, Scale, vector_of, voxel_of};

/// Why poses were left as they were.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unrefined {
    #[error("the scans do not constrain the poses")]
    Unconstrained,
    #[error("the optimisation diverged")]
    Diverged,
}

/// The length in metres that nine beams in ten stay under.
pub(super) fn usual_range(scans: &[&[Point]]) -> Result<f64, Unrefined> {
    let points = scans.iter().flat_map(|points| points.iter().step_by(7));
    let beams = points.map(vector_of::<3>).filter(|beam| beam.norm_squared().is_normal());
    Ok(Scale::reach_of(beams).ok_or(Unrefined::Unconstrained)?.clamp(1.0, 100.0))
}

/// How the beam ends of a batch fill cells.
pub(super) struct Footprint {
    /// Cells with an end in them. A sharper map has fewer.
    cells: usize,
    /// Those with ends of more than one scan.
    shared: usize,
}

impl Footprint {
    pub fn of<const D: usize, const N: usize>(batch: &ScanBatch<D, N>, poses: &[Pose<D>], cell: f64) -> Self {
        let mut seen_by = FxHashMap::default();
        for (scan, (points, pose)) in batch.scans.iter().zip(poses).enumerate() {
            for beam in
                points.iter().map(vector_of::<D>).filter(|beam| beam.norm_squared() < batch.reach().powi(2))
            {
                let only =
                    seen_by.entry(voxel_of(&pose.apply(&beam), 1.0 / cell)).or_insert(Some(scan as u32));
                *only = only.filter(|&only| only == scan as u32);
            }
        }
        Self { cells: seen_by.len(), shared: seen_by.values().filter(|only| only.is_none()).count() }
    }

    /// Accepts a result whose scans overlap, and whose map is no more blurred than it was, if there was one.
    pub fn judged_against(&self, before: Option<&Self>) -> Result<(), Unrefined> {
        if self.shared * 50 <= self.cells {
            Err(Unrefined::Unconstrained)
        } else if before.is_some_and(|before| self.cells as f64 > 1.05 * before.cells as f64) {
            Err(Unrefined::Diverged)
        } else {
            Ok(())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn without_a_first_map_only_the_overlap_is_judged() {
        let filling = |cells| Footprint { cells, shared: 100 };
        assert_eq!(filling(1000).judged_against(Some(&filling(500))), Err(Unrefined::Diverged));
        assert_eq!(filling(1000).judged_against(None), Ok(()));
        assert_eq!(filling(10_000).judged_against(None), Err(Unrefined::Unconstrained));
    }
}
