//! The normal equations of some residuals over poses and grid values.
//!
//! Many samples fall in one cell, so their rows are summed as they come: into one block for each cell, and one
//! coupling for each pose and vertex. A product then costs a fraction of a pass over the rows.

use super::JointValues;
use super::cells::CellBlocks;
use crate::geometry::{Matrix, Vector, read_ahead, widest};

/// What the rows of one pose sum to.
pub(super) struct PoseRun<const N: usize> {
    pub pose: usize,
    pub hessian: Matrix<N>,
    pub gradient: Vector<N>,
    first_coupling: usize,
}

/// What is known of a vertex while rows come in.
#[derive(Clone, Copy, Default)]
pub(super) struct VertexSums {
    /// The gradient, and the absolute row sum of the grid block.
    pub gradient: f32,
    pub row_sum: f32,
    /// One more than the place of its latest coupling; or 0.
    latest_coupling: u32,
}

/// Some of a system's rows. Each part is filled and multiplied by one thread.
pub struct Rows<const D: usize, const N: usize> {
    pub(super) runs: Vec<PoseRun<N>>,
    pub(super) tallies: Vec<VertexSums>,
    /// A vertex, and its column in the rows of the run's pose.
    couplings: Vec<(u32, [f32; N])>,
    pub(super) cells: CellBlocks<D>,
    /// Rows over grid values alone, which are few and stay rows: their lengths, and their (vertex, derivative) entries.
    lengths: Vec<u8>,
    entries: Vec<(u32, f32)>,
}

impl<const D: usize, const N: usize> Rows<D, N> {
    /// `expected` is about how many rows will depend on a pose.
    pub fn new(vertices: usize, expected: usize) -> Self {
        Self {
            runs: Vec::new(),
            tallies: vec![VertexSums::default(); vertices],
            couplings: Vec::with_capacity(expected),
            cells: CellBlocks::new(vertices),
            lengths: Vec::new(),
            entries: Vec::new(),
        }
    }

    /// Adds a residual that depends on one pose and on the corners of one cell, of which the first names the cell.
    /// The derivatives by them are the shares of an interpolation: positive, and one in sum.
    #[inline]
    pub fn observe(
        &mut self,
        pose: usize,
        by_pose: &Vector<N>,
        corners: &[u32],
        by_corner: &[f64; 8],
        residual: f64,
        weight: f64,
    ) {
        if self.runs.last().is_none_or(|run| run.pose != pose) {
            let first_coupling = self.couplings.len();
            self.runs.push(PoseRun {
                pose,
                hessian: Matrix::zeros(),
                gradient: Vector::zeros(),
                first_coupling,
            });
        }
        let (last, weighted) = (self.runs.len() - 1, by_pose * weight);
        let run = &mut self.runs[last];
        run.hessian += weighted * by_pose.transpose();
        run.gradient += weighted * residual;

        let (by_pose, shares) =
            (by_pose.data.0[0].map(|slope| slope as f32), by_corner.map(|share| share as f32));
        self.cells.add(&corners[..1 << D], &shares, weight as f32);
        for (&corner, share) in corners[..1 << D].iter().zip(shares) {
            let (tally, pull) = (&mut self.tallies[corner as usize], share * weight as f32);
            tally.gradient += pull * residual as f32;
            tally.row_sum += pull;
            if tally.latest_coupling as usize <= run.first_coupling {
                self.couplings.push((corner, [0.0; N]));
                tally.latest_coupling = self.couplings.len() as u32;
            }
            let column = &mut self.couplings[tally.latest_coupling as usize - 1].1;
            column.iter_mut().zip(by_pose).for_each(|(entry, slope)| *entry += pull * slope);
        }
    }

    /// Adds a residual that depends on a few grid values, with its derivative by each.
    #[inline]
    pub fn regularise(&mut self, entries: &[(u32, f64)], residual: f64, weight: f64) {
        let (root, total) = (weight.sqrt(), entries.iter().map(|(_, slope)| slope.abs()).sum::<f64>());
        self.lengths.push(entries.len() as u8);
        for &(vertex, slope) in entries {
            self.entries.push((vertex, (slope * root) as f32));
            let tally = &mut self.tallies[vertex as usize];
            tally.gradient += (slope * weight * residual) as f32;
            tally.row_sum += (slope.abs() * weight * total) as f32;
        }
    }

    /// Sets `out` to `JᵀJ x` for these rows.
    pub(super) fn multiply(&self, x: &JointValues<N>, out: &mut JointValues<N>) {
        out.poses.fill(Vector::zeros());
        out.grid.fill(0.0);
        widest(
            #[inline(always)]
            || {
                self.add_pose_terms(x, out);
                self.add_grid_terms(&x.grid, &mut out.grid[..x.grid.len()]);
            },
        );
    }

    #[inline(always)]
    fn add_pose_terms(&self, x: &JointValues<N>, out: &mut JointValues<N>) {
        let (grid, out_grid) = (&x.grid[..], &mut out.grid[..x.grid.len()]);
        let ends = self.runs.iter().skip(1).map(|run| run.first_coupling).chain([self.couplings.len()]);
        for (run, end) in self.runs.iter().zip(ends) {
            let (step, mut pull) = (x.poses[run.pose].data.0[0].map(|value| value as f32), [0f32; N]);
            for (vertex, column) in &self.couplings[run.first_coupling..end] {
                read_ahead(vertex);
                let value = grid[*vertex as usize];
                (0..N).for_each(|axis| pull[axis] += column[axis] * value);
                out_grid[*vertex as usize] +=
                    (1..N).fold(column[0] * step[0], |sum, axis| sum + column[axis] * step[axis]);
            }
            out.poses[run.pose] += run.hessian * x.poses[run.pose] + Vector::from(pull.map(f64::from));
        }
    }

    #[inline(always)]
    fn add_grid_terms(&self, grid: &[f32], out: &mut [f32]) {
        self.cells.multiply(grid, out);
        let mut rest = &self.entries[..];
        for &length in &self.lengths {
            let (row, later) = rest.split_at(length.into());
            row.iter().take(1).for_each(read_ahead);
            let change: f32 = row.iter().map(|&(vertex, slope)| slope * grid[vertex as usize]).sum();
            row.iter().for_each(|&(vertex, slope)| out[vertex as usize] += slope * change);
            rest = later;
        }
    }
}
