//! How well a graph knows one pose from another, along the most certain path between them.
//!
//! One path knows less than the whole graph, so the covariances are upper bounds. They need no
//! optimisation and cost only as much as the neighbourhood that the search covers.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hash::Hash;

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::Estimate;
use crate::geometry::Pose;
use crate::solver::Edge;

#[derive(Clone, Copy)]
struct Link {
    /// Indices into `links` and `steps`.
    to: u32,
    step: u32,
    variance: f64,
}

/// A graph that can be searched by uncertainty. `K` names its nodes.
#[derive(Default)]
pub struct Network<const D: usize, const N: usize, K = usize> {
    links: IndexMap<K, Vec<Link>, FxBuildHasher>,
    steps: Vec<Estimate<D, N>>,
    /// Metres that weigh a radian against a metre.
    lever: f64,
}

/// The most certain paths from one node.
pub struct Paths<'a, const D: usize, const N: usize, K> {
    steps: &'a [Estimate<D, N>],
    /// Nodes in the order of rising uncertainty, the start first.
    pub reached: Vec<K>,
    /// The previous node and the step from it.
    arrivals: FxHashMap<K, Option<(K, u32)>>,
}

impl<const D: usize, const N: usize, K: Copy + Ord + Hash> Network<D, N, K> {
    pub fn new<'a>(
        nodes: impl IntoIterator<Item = K>,
        lever: f64,
        edges: impl IntoIterator<Item = &'a Edge<D, N, K>>,
    ) -> Self
    where
        K: 'a,
    {
        let links = nodes.into_iter().map(|node| (node, Vec::new())).collect();
        let mut network = Self { links, steps: Vec::new(), lever };
        edges.into_iter().for_each(|edge| network.add(edge));
        network
    }

    pub fn nodes(&self) -> usize {
        self.links.len()
    }

    pub fn lever(&self) -> f64 {
        self.lever
    }

    pub fn add_node(&mut self, node: K) {
        self.links.insert(node, Vec::new());
    }

    fn index_of(&self, node: K) -> usize {
        self.links.get_index_of(&node).expect("the node has been added")
    }

    pub fn add(&mut self, edge: &Edge<D, N, K>) {
        let (forwards, from, to) = (Estimate::of(edge), self.index_of(edge.from), self.index_of(edge.to));
        let variance = forwards.spread(self.lever).powi(2);
        for (from, to, step) in [(from, to, forwards), (to, from, forwards.inverse())] {
            self.links[from].push(Link { to: to as u32, step: self.steps.len() as u32, variance });
            self.steps.push(step);
        }
    }

    /// Searches outwards from `start` until `done`, which is asked at each node as it is reached.
    pub fn search(&self, start: K, mut done: impl FnMut(K) -> bool) -> Paths<'_, D, N, K> {
        let mut paths = Paths { steps: &self.steps, reached: Vec::new(), arrivals: FxHashMap::default() };
        let (mut best, start) = (vec![f64::INFINITY; self.links.len()], self.index_of(start));
        // Non-negative floats order like their bits.
        let mut queue = BinaryHeap::from([Reverse((0u64, start as u32, None))]);
        best[start] = 0.0;
        while let Some(Reverse((bits, index, arrival))) = queue.pop() {
            let (variance, index) = (f64::from_bits(bits), index as usize);
            if variance > best[index] {
                continue;
            }
            let node = self.links.keys()[index];
            paths.arrivals.insert(node, arrival);
            paths.reached.push(node);
            if done(node) {
                break;
            }
            for link in &self.links[index] {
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
    pub fn around(&self, start: K, count: usize) -> Paths<'_, D, N, K> {
        let mut reached = 0;
        self.search(start, |_| {
            reached += 1;
            reached >= count
        })
    }

    /// `to` as seen from `from`, if they are connected.
    pub fn between(&self, from: K, to: K) -> Option<Estimate<D, N>> {
        self.search(from, |node| node == to).to(to)
    }
}

impl<const D: usize, const N: usize, K: Copy + Eq + Hash> Paths<'_, D, N, K> {
    /// `node` as seen from the start, if the search reached it.
    pub fn to(&self, mut node: K) -> Option<Estimate<D, N>> {
        let mut estimate = Estimate::certain(Pose::identity());
        while let Some((previous, step)) = *self.arrivals.get(&node)? {
            (estimate, node) = (self.steps[step as usize].then(&estimate), previous);
        }
        Some(estimate)
    }

    /// Every node that the search reached, as seen from the start.
    pub fn all(&self) -> FxHashMap<K, Estimate<D, N>> {
        let mut estimates = FxHashMap::<K, Estimate<D, N>>::default();
        for &node in &self.reached {
            let estimate = match self.arrivals[&node] {
                Some((previous, step)) => estimates[&previous].then(&self.steps[step as usize]),
                None => Estimate::certain(Pose::identity()),
            };
            estimates.insert(node, estimate);
        }
        estimates
    }
}
