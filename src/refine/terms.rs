//! What the methods have in common: each is a way of sampling beams, and a set of residuals.

use super::lattice::{GridReader, Spot};
use super::samples::{BeamEnd, Sample};
use crate::geometry::{Pose, Vector};
use crate::solver::{Rows, geman_mcclure};

/// Takes a method's residuals with their derivatives. Lengths, also those of pose steps, are in cells.
pub(super) trait Sink<const D: usize, const N: usize> {
    /// A residual of the current scan's pose and of the corners of `spot`, whose shares are its derivatives.
    fn observe(&mut self, by_pose: &Vector<N>, spot: &Spot<D>, residual: f64, weight: f64);
    /// A sample that a filter left out.
    fn reject(&mut self, weight: f64);
    /// A residual of grid values alone.
    fn regularise(&mut self, by_node: &[(u32, f64)], residual: f64, weight: f64);
}

/// How much of each beam a stage samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Detail {
    /// For poses that may be far off.
    Coarse,
    /// Near surfaces only.
    Fine,
    /// As little as will do for poses that are nearly right.
    Quick,
}

/// One of the joint optimisers.
pub(super) trait Terms<const D: usize, const N: usize>: Sync {
    /// Whether the grid holds distances.
    const SLOPED: bool;

    /// The share of each step to try first.
    const STEP_SHARE: f64 = 1.0;

    /// The size beyond which a sample's residual counts as an outlier.
    fn outlier(&self, detail: Detail) -> f64 {
        if detail == Detail::Coarse { 2.0 } else { 0.7 }
    }

    fn samples(&self, ends: &[BeamEnd<D>], detail: Detail) -> Vec<Sample<D>>;

    /// The residuals of one scan.
    fn of_scan(
        &self,
        grid: &mut GridReader<D>,
        pose: &Pose<D>,
        samples: &[Sample<D>],
        sink: &mut impl Sink<D, N>,
    );

    /// The residuals of one node.
    fn of_node(&self, grid: &mut GridReader<D>, node: usize, sink: &mut impl Sink<D, N>);
}

/// Sums the cost of residuals under a robust loss, and collects them as rows of a joint system if it has `rows`.
pub(super) struct Collector<const D: usize, const N: usize> {
    pub rows: Option<Rows<D, N>>,
    pub cost: f64,
    pub pose: usize,
    pub outlier: f64,
}

impl<const D: usize, const N: usize> Sink<D, N> for Collector<D, N> {
    #[inline]
    fn observe(&mut self, by_pose: &Vector<N>, spot: &Spot<D>, residual: f64, weight: f64) {
        let (cost, trust) = geman_mcclure(residual * residual, self.outlier * self.outlier);
        self.cost += weight * cost;
        if let Some(rows) = &mut self.rows {
            rows.observe(self.pose, by_pose, spot.corners, &spot.shares, residual, weight * trust);
        }
    }

    /// It costs as much as a large residual, so that a step gains little by losing samples.
    #[inline]
    fn reject(&mut self, weight: f64) {
        self.cost += weight * self.outlier * self.outlier * 0.25;
    }

    #[inline]
    fn regularise(&mut self, by_node: &[(u32, f64)], residual: f64, weight: f64) {
        if weight > 0.0 {
            self.cost += weight * residual * residual;
            if let Some(rows) = &mut self.rows {
                rows.regularise(by_node, residual, weight);
            }
        }
    }
}
