//! The grid unknowns of one iteration: the corners of every cell that a sample falls in. Lengths are in cells.

use super::samples::Sample;
use crate::geometry::{Pose, Vector};
use crate::grid::{Cursor, Index, SparseGrid, Stencil, position_of};

const NONE: u32 = u32::MAX;

/// One unknown.
#[derive(Clone, Copy, Debug)]
pub(super) struct Node<const D: usize> {
    pub value: f64,
    /// The hit map: how many samples it stands for.
    pub hits: f64,
    /// By central differences, or one-sided ones at the rim.
    pub gradient: Vector<D>,
}

/// A place in the lattice.
pub(super) struct Spot<'a, const D: usize> {
    pub stencil: Stencil<D>,
    pub corners: &'a [u32; 8],
    pub shares: [f64; 8],
}

#[derive(Default)]
pub(super) struct Lattice<const D: usize> {
    pub nodes: Vec<Node<D>>,
    pub indices: Vec<Index<D>>,
    /// The mean normal of the samples around each node.
    pub normals: Vec<Vector<D>>,
    /// Each node's lower and upper neighbour on each axis.
    neighbours: Vec<[[u32; 2]; D]>,
    /// One more than the number of each node, and of each cell by its lowest corner.
    node_numbers: SparseGrid<u32, D>,
    cell_numbers: SparseGrid<u32, D>,
    cells: Vec<[u32; 8]>,
}

impl<const D: usize> Lattice<D> {
    /// Maps the samples from `poses`, which are in cells: each node gets their weighted mean. If `sloped`,
    /// the values are distances, which a sample carries to a node along its normal.
    pub fn mapped(samples: &[Vec<Sample<D>>], poses: &[Pose<D>], sloped: bool) -> Self {
        let mut lattice = Self::default();
        for (samples, pose) in samples.iter().zip(poses) {
            for sample in samples {
                let stencil = Stencil::at(&pose.apply(&sample.point));
                let corners = lattice.cell(&stencil);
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
        lattice.nodes.iter_mut().for_each(|node| node.value /= node.hits);
        lattice.normals = lattice.nodes.iter().map(|node| node.gradient / node.hits).collect();
        lattice.neighbours = vec![[[NONE; 2]; D]; lattice.nodes.len()];
        for corners in &lattice.cells {
            for (corner, axis) in (0..1 << D).flat_map(|corner| (0..D).map(move |axis| (corner, axis))) {
                lattice.neighbours[corners[corner] as usize][axis][!corner >> axis & 1] =
                    corners[corner ^ 1 << axis];
            }
        }
        lattice.differentiate();
        lattice
    }

    /// The corners of a cell, which are made if need be.
    #[inline]
    fn cell(&mut self, stencil: &Stencil<D>) -> [u32; 8] {
        let slot = self.cell_numbers.entry(stencil.base);
        if *slot == 0 {
            let mut corners = [0; 8];
            for (corner, number) in corners.iter_mut().enumerate().take(1 << D) {
                let slot = self.node_numbers.entry(stencil.corner(corner));
                if *slot == 0 {
                    self.nodes.push(Node { value: 0.0, hits: 0.0, gradient: Vector::zeros() });
                    self.indices.push(stencil.corner(corner));
                    *slot = self.nodes.len() as u32;
                }
                *number = *slot - 1;
            }
            self.cells.push(corners);
            *slot = self.cells.len() as u32;
        }
        self.cells[*slot as usize - 1]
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

    pub fn finder(&self) -> Finder<'_, D> {
        Finder { cursor: self.cell_numbers.cursor(), cells: &self.cells }
    }

    /// The value at a spot, and the interpolated gradient of its corners.
    ///
    /// Unlike the interpolation's own derivative, this gradient is a field that the lattice can hold. So a
    /// step can move poses and map together at no cost, which is what takes drift out.
    #[inline]
    pub fn read(&self, spot: &Spot<D>) -> (f64, Vector<D>) {
        (0..1 << D).fold((0.0, Vector::zeros()), |(value, gradient), corner| {
            let node = &self.nodes[spot.corners[corner] as usize];
            (value + node.value * spot.shares[corner], gradient + node.gradient * spot.shares[corner])
        })
    }
}

/// Finds the cells around positions.
pub(super) struct Finder<'a, const D: usize> {
    cursor: Cursor<'a, u32, D>,
    cells: &'a [[u32; 8]],
}

impl<'a, const D: usize> Finder<'a, D> {
    #[inline]
    pub fn spot(&mut self, position: &Vector<D>) -> Option<Spot<'a, D>> {
        let stencil = Stencil::at(position);
        let corners = &self.cells[(self.cursor.get(stencil.base) as usize).checked_sub(1)?];
        Some(Spot { stencil, corners, shares: stencil.weights() })
    }
}
