//! The grid unknowns of one iteration: the corners of every cell that a sample falls in. Lengths are in cells.

use std::ops::Range;

use super::samples::Sample;
use crate::geometry::{Pose, Vector, read_ahead};
use crate::grid::{Cursor, Index, SparseGrid, Stencil, position_of};

const NONE: u32 = u32::MAX;

/// One unknown.
#[derive(Clone, Copy, Debug)]
pub(super) struct GridNode<const D: usize> {
    pub value: f64,
    /// The hit map: how many samples it stands for.
    pub hits: f64,
    /// By central differences, or one-sided ones at the rim.
    pub gradient: Vector<D>,
}

/// A place in the lattice.
pub(super) struct Spot<'a, const D: usize> {
    pub stencil: Stencil<D>,
    /// There are `2^D`, with as many shares.
    pub corners: &'a [u32],
    pub shares: [f64; 8],
}

#[derive(Default)]
pub(super) struct ActiveGrid<const D: usize> {
    pub nodes: Vec<GridNode<D>>,
    pub indices: Vec<Index<D>>,
    /// The mean normal of the samples around each node.
    pub normals: Vec<Vector<D>>,
    /// Each node's lower and upper neighbour on each axis.
    neighbours: Vec<[[u32; 2]; D]>,
    /// One more than the number of each node, and of each cell by its lowest corner.
    node_numbers: SparseGrid<u32, D>,
    cell_numbers: SparseGrid<u32, D>,
    /// The `2^D` corners of each cell.
    corners: Vec<u32>,
}

impl<const D: usize> ActiveGrid<D> {
    /// Maps the samples from `poses`, which are in cells: each node gets their weighted mean. If `sloped`,
    /// the values are distances, which a sample carries to a node along its normal.
    /// The scans are summed in `parts`, side by side.
    pub fn mapped(samples: &[Vec<Sample<D>>], poses: &[Pose<D>], sloped: bool, parts: usize) -> Self {
        let mut lattice = Self::summed(samples, poses, sloped, parts);
        lattice.nodes.iter_mut().for_each(|node| node.value /= node.hits);
        lattice.normals = lattice.nodes.iter().map(|node| node.gradient / node.hits).collect();
        lattice.neighbours = vec![[[NONE; 2]; D]; lattice.nodes.len()];
        for corners in lattice.corners.chunks_exact(1 << D) {
            for (corner, axis) in (0..1 << D).flat_map(|corner| (0..D).map(move |axis| (corner, axis))) {
                lattice.neighbours[corners[corner] as usize][axis][!corner >> axis & 1] =
                    corners[corner ^ 1 << axis];
            }
        }
        lattice.differentiate();
        lattice
    }

    /// Its nodes hold weighted sums, with those of the normals in place of the gradients.
    fn summed(samples: &[Vec<Sample<D>>], poses: &[Pose<D>], sloped: bool, parts: usize) -> Self {
        if parts > 1 {
            let half =
                |scans: Range<usize>| Self::summed(&samples[scans.clone()], &poses[scans], sloped, parts / 2);
            let middle = poses.len() / 2;
            let (mut early, late) = rayon::join(|| half(0..middle), || half(middle..poses.len()));
            early.absorb(&late);
            return early;
        }
        let mut lattice = Self::default();
        for (samples, pose) in samples.iter().zip(poses) {
            for sample in samples {
                read_ahead(sample);
                let stencil = Stencil::at(&pose.apply(&sample.point));
                let cell = lattice.cell(&stencil);
                let corners = &lattice.corners[cell << D..][..1 << D];
                let normal = if sloped { pose.rotation * sample.normal } else { Vector::zeros() };
                let at_base = sample.target - normal.dot(&stencil.fraction);
                for (corner, share) in stencil.weights().into_iter().enumerate().take(1 << D) {
                    let (node, weight) =
                        (&mut lattice.nodes[corners[corner] as usize], (share + 1e-6) * sample.weight);
                    let rise: f64 =
                        (0..D).filter(|axis| corner >> axis & 1 == 1).map(|axis| normal[axis]).sum();
                    node.value += weight * (at_base + rise);
                    node.hits += weight;
                    node.gradient += normal * weight;
                }
            }
        }
        lattice
    }

    /// Adds the sums of later scans. Nodes get the numbers that one pass over all scans would give them.
    fn absorb(&mut self, later: &Self) {
        let mut add = |(&index, more): (&Index<D>, &GridNode<D>)| {
            let number = self.node(index);
            let node = &mut self.nodes[number as usize];
            *node = GridNode {
                value: node.value + more.value,
                hits: node.hits + more.hits,
                gradient: node.gradient + more.gradient,
            };
            number
        };
        let numbers: Vec<_> = later.indices.iter().zip(&later.nodes).map(&mut add).collect();
        for corners in later.corners.chunks_exact(1 << D) {
            let slot = self.cell_numbers.entry(later.indices[corners[0] as usize]);
            if *slot == 0 {
                self.corners.extend(corners.iter().map(|&corner| numbers[corner as usize]));
                *slot = (self.corners.len() >> D) as u32;
            }
        }
    }

    /// The number of a cell, which is made if need be.
    #[inline(always)]
    fn cell(&mut self, stencil: &Stencil<D>) -> usize {
        if let Some(known) = (*self.cell_numbers.entry(stencil.base) as usize).checked_sub(1) {
            return known;
        }
        let cell = self.corners.len() >> D;
        for corner in 0..1 << D {
            let node = self.node(stencil.corner(corner));
            self.corners.push(node);
        }
        *self.cell_numbers.entry(stencil.base) = cell as u32 + 1;
        cell
    }

    /// The number of a node, which is made if need be.
    fn node(&mut self, index: Index<D>) -> u32 {
        let slot = self.node_numbers.entry(index);
        if *slot == 0 {
            self.nodes.push(GridNode { value: 0.0, hits: 0.0, gradient: Vector::zeros() });
            self.indices.push(index);
            *slot = self.nodes.len() as u32;
        }
        *slot - 1
    }

    /// Brings the nodes' gradients up to date with their values.
    pub fn differentiate(&mut self) {
        for node in 0..self.nodes.len() {
            self.nodes[node].gradient = Vector::from_fn(|axis, _| {
                self.difference(node, axis).iter().map(|&(other, share)| share * self.value(other)).sum()
            });
        }
    }

    /// The two nodes whose values give a node's slope along an axis, with their factors.
    #[inline]
    pub fn difference(&self, node: usize, axis: usize) -> [(u32, f64); 2] {
        let [below, above] = self.neighbours(node, axis);
        let share = if below.is_some() && above.is_some() { 0.5 } else { 1.0 };
        [(below.unwrap_or(node as u32), -share), (above.unwrap_or(node as u32), share)]
    }

    #[inline]
    pub fn neighbours(&self, node: usize, axis: usize) -> [Option<u32>; 2] {
        self.neighbours[node][axis].map(|other| (other != NONE).then_some(other))
    }

    #[inline]
    pub fn value(&self, node: u32) -> f64 {
        self.nodes[node as usize].value
    }

    pub fn position(&self, node: usize) -> Vector<D> {
        position_of(self.indices[node])
    }

    pub fn reader(&self) -> GridReader<'_, D> {
        GridReader { lattice: self, cursor: self.cell_numbers.cursor() }
    }

    /// The value at a spot, and the interpolated gradient of its corners.
    ///
    /// Unlike the interpolation's own derivative, this gradient is a field that the lattice can hold. So a
    /// step can move poses and map together at no cost, which is what takes drift out.
    #[inline(always)]
    pub fn read(&self, spot: &Spot<D>) -> (f64, Vector<D>) {
        let (mut value, mut gradient) = (0.0, Vector::zeros());
        for (&corner, share) in spot.corners[..1 << D].iter().zip(spot.shares) {
            let node = &self.nodes[corner as usize];
            value += node.value * share;
            gradient += node.gradient * share;
        }
        (value, gradient)
    }
}

/// One thread's way into a lattice.
pub(super) struct GridReader<'a, const D: usize> {
    pub lattice: &'a ActiveGrid<D>,
    cursor: Cursor<'a, u32, D>,
}

impl<'a, const D: usize> GridReader<'a, D> {
    #[inline(always)]
    pub fn spot(&mut self, position: &Vector<D>) -> Option<Spot<'a, D>> {
        let stencil = Stencil::at(position);
        let cell = (self.cursor.get(stencil.base) as usize).checked_sub(1)?;
        let corners = &self.lattice.corners[cell << D..][..1 << D];
        Some(Spot { stencil, corners, shares: stencil.weights() })
    }
}
