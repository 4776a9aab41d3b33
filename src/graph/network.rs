//! How well a graph knows one pose from another, along the most certain path between them.
//!
//! One path knows less than the whole graph, so the covariances are upper bounds. They need no
//! optimisation and cost only as much as the neighbourhood that the search covers.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use crate::geometry::{Matrix, Pose, Vector, adjoint, embed_information, project_information};
use crate::solver::Edge;

/// A relative pose with the covariance of a twist at its far end.
#[derive(Clone, Copy, Debug)]
pub struct Estimate<const D: usize, const N: usize> {
    pub pose: Pose<D>,
    pub covariance: Matrix<N>,
}

impl<const D: usize, const N: usize> Estimate<D, N> {
    pub fn certain(pose: Pose<D>) -> Self {
        Self { pose, covariance: Matrix::zeros() }
    }

    /// Directions that the information leaves free get a standard deviation of a kilometre.
    pub fn measured(pose: Pose<D>, information: &Matrix<N>) -> Self {
        let factor = (information + Matrix::identity() * 1e-6).cholesky();
        Self { pose, covariance: factor.map_or(Matrix::identity() * 1e6, |factor| factor.inverse()) }
    }

    pub fn information(&self) -> Matrix<N> {
        let factor = (self.covariance + Matrix::identity() * 1e-12).cholesky();
        factor.map_or(Matrix::identity() * 1e-6, |factor| factor.inverse())
    }

    /// As the measurement of node `to` from node `from`.
    pub fn edge(&self, from: usize, to: usize) -> Edge<D, N> {
        Edge { from, to, measured: self.pose, information: self.information() }
    }

    pub fn then(&self, next: &Self) -> Self {
        let carry = adjoint::<D, N>(&next.pose.inverse());
        Self {
            pose: self.pose * next.pose,
            covariance: carry * self.covariance * carry.transpose() + next.covariance,
        }
    }

    pub fn inverse(&self) -> Self {
        let carry = adjoint::<D, N>(&self.pose);
        Self { pose: self.pose.inverse(), covariance: carry * self.covariance * carry.transpose() }
    }

    /// In another dimension. What 2D lacks is zero, and certain.
    pub fn convert<const E: usize, const M: usize>(&self) -> Estimate<E, M> {
        Estimate {
            pose: self.pose.convert(),
            covariance: project_information(&embed_information(&self.covariance)),
        }
    }

    pub fn of(edge: &Edge<D, N>) -> Self {
        Self::measured(edge.measured, &edge.information)
    }

    /// Both together, if they are independent estimates of one pose.
    pub fn fused(&self, other: &Self) -> Self {
        let Some(factor) = (self.covariance + other.covariance).cholesky() else { return *self };
        let gain = factor.solve(&self.covariance).transpose();
        let covariance = self.covariance - gain * self.covariance;
        Self {
            pose: self.pose.retract(&(gain * self.pose.between(&other.pose).log::<N>())),
            covariance: (covariance + covariance.transpose()) / 2.0,
        }
    }

    /// Turns a twist in this pose's frame to the axes of the frame that the pose is in.
    pub fn turning(pose: &Pose<D>) -> Matrix<N> {
        adjoint(&Pose { rotation: pose.rotation, ..Pose::identity() })
    }

    /// The covariance along the axes of the frame that the pose is in.
    pub fn outer_covariance(&self) -> Matrix<N> {
        let turn = Self::turning(&self.pose);
        turn * self.covariance * turn.transpose()
    }

    /// The standard deviation, in metres, of a point `lever` metres from the far end.
    pub fn spread(&self, lever: f64) -> f64 {
        (0..N)
            .map(|axis| self.covariance[(axis, axis)] * if axis < D { 1.0 } else { lever * lever })
            .sum::<f64>()
            .sqrt()
    }

    /// The squared Mahalanobis distance to an independent estimate of the same pose, and the
    /// log-determinant of their joint covariance.
    pub fn disagreement(&self, other: &Self) -> (f64, f64) {
        let error: Vector<N> = self.pose.between(&other.pose).log();
        let Some(factor) = (self.covariance + other.covariance).cholesky() else {
            return (f64::INFINITY, 0.0);
        };
        (error.dot(&factor.solve(&error)), factor.ln_determinant())
    }
}

#[derive(Clone, Copy)]
struct Link {
    to: u32,
    /// An index into `steps`.
    step: u32,
    variance: f64,
}

/// A graph that can be searched by uncertainty.
#[derive(Default)]
pub struct Network<const D: usize, const N: usize> {
    links: Vec<Vec<Link>>,
    steps: Vec<Estimate<D, N>>,
    /// Metres that weigh a radian against a metre.
    lever: f64,
}

/// The most certain paths from one node.
pub struct Paths<'a, const D: usize, const N: usize> {
    network: &'a Network<D, N>,
    /// Nodes in the order of rising uncertainty, the start first.
    pub reached: Vec<usize>,
    /// The previous node and the step from it.
    arrivals: FxHashMap<u32, Option<(u32, u32)>>,
}

impl<const D: usize, const N: usize> Network<D, N> {
    pub fn new<'a>(nodes: usize, lever: f64, edges: impl IntoIterator<Item = &'a Edge<D, N>>) -> Self {
        let mut network = Self { links: vec![Vec::new(); nodes], steps: Vec::new(), lever };
        edges.into_iter().for_each(|edge| network.add(edge));
        network
    }

    pub fn nodes(&self) -> usize {
        self.links.len()
    }

    pub fn lever(&self) -> f64 {
        self.lever
    }

    pub fn push_node(&mut self) {
        self.links.push(Vec::new());
    }

    pub fn add(&mut self, edge: &Edge<D, N>) {
        let forwards = Estimate::of(edge);
        let variance = forwards.spread(self.lever).powi(2);
        for (from, to, step) in [(edge.from, edge.to, forwards), (edge.to, edge.from, forwards.inverse())] {
            self.links[from].push(Link { to: to as u32, step: self.steps.len() as u32, variance });
            self.steps.push(step);
        }
    }

    /// Searches outwards from `start` until `done`, which is asked at each node as it is reached.
    pub fn search(&self, start: usize, mut done: impl FnMut(usize) -> bool) -> Paths<'_, D, N> {
        let mut paths = Paths { network: self, reached: Vec::new(), arrivals: FxHashMap::default() };
        let mut best = vec![f64::INFINITY; self.links.len()];
        // Non-negative floats order like their bits.
        let mut queue = BinaryHeap::from([Reverse((0u64, start as u32, None))]);
        best[start] = 0.0;
        while let Some(Reverse((bits, node, arrival))) = queue.pop() {
            let variance = f64::from_bits(bits);
            if variance > best[node as usize] {
                continue;
            }
            paths.arrivals.insert(node, arrival);
            paths.reached.push(node as usize);
            if done(node as usize) {
                break;
            }
            for link in &self.links[node as usize] {
                let total = variance + link.variance;
                if total < best[link.to as usize] {
                    best[link.to as usize] = total;
                    queue.push(Reverse((total.to_bits(), link.to, Some((node, link.step)))));
                }
            }
        }
        paths
    }

    /// The paths to the `count` nodes that are best known from `start`.
    pub fn around(&self, start: usize, count: usize) -> Paths<'_, D, N> {
        let mut reached = 0;
        self.search(start, |_| {
            reached += 1;
            reached >= count
        })
    }

    /// `to` as seen from `from`, if they are connected.
    pub fn between(&self, from: usize, to: usize) -> Option<Estimate<D, N>> {
        self.search(from, |node| node == to).to(to)
    }
}

impl<const D: usize, const N: usize> Paths<'_, D, N> {
    /// `node` as seen from the start, if the search reached it.
    pub fn to(&self, node: usize) -> Option<Estimate<D, N>> {
        let (mut estimate, mut at) = (Estimate::certain(Pose::identity()), node as u32);
        while let Some((previous, step)) = *self.arrivals.get(&at)? {
            estimate = self.network.steps[step as usize].then(&estimate);
            at = previous;
        }
        Some(estimate)
    }

    /// Every node that the search reached, as seen from the start.
    pub fn all(&self) -> FxHashMap<usize, Estimate<D, N>> {
        let mut estimates = FxHashMap::<usize, Estimate<D, N>>::default();
        for &node in &self.reached {
            let estimate = match self.arrivals[&(node as u32)] {
                Some((previous, step)) => {
                    estimates[&(previous as usize)].then(&self.network.steps[step as usize])
                }
                None => Estimate::certain(Pose::identity()),
            };
            estimates.insert(node, estimate);
        }
        estimates
    }
}
