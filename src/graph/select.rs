//! Tells true loops from false ones when nothing but the graph is known.
//!
//! Loops are admitted most likely first, each only if it closes a cycle with what is admitted so far. False
//! loops that come in runs gain nothing by agreeing with each other: each must agree with the graph. Files
//! state their information only up to a factor, so the noise level is estimated on the way.

use rayon::prelude::*;

use super::{Components, Estimate, GraphProblem, Network, Unknowns, initialise};
use crate::geometry::{Pose, median, quantile};
use crate::solver::Edge;

/// How many times the typical cost a true loop's may reach.
const GATE: f64 = 12.0;
/// The same for a residual after optimisation, whose tail is longer on real data.
const RESIDUAL_GATE: f64 = 100.0;
/// Loops that are tried as the bridge between two parts.
const BRIDGE_TRIALS: usize = 24;

struct Selection<'a, const D: usize, const N: usize> {
    loops: &'a [Edge<D, N>],
    network: Network<D, N>,
    admitted: Vec<bool>,
}

impl<const D: usize, const N: usize> Selection<'_, D, N> {
    fn admit(&mut self, index: usize) {
        self.admitted[index] = true;
        self.network.add(&self.loops[index]);
    }

    fn disagreement(&self, index: usize) -> Option<(f64, f64)> {
        let edge = &self.loops[index];
        Some(self.network.between(edge.from, edge.to)?.disagreement(&Estimate::of(edge)))
    }

    /// Tries loops whose ends are connected already.
    fn close_cycles(&mut self, indices: &[usize]) {
        let mut ranked: Vec<_> =
            indices.par_iter().filter_map(|&index| Some((index, self.disagreement(index)?))).collect();
        // A low quantile is a true loop's even if most are false. A few loops say little, so the file's own
        // level counts as well.
        let low = quantile(ranked.iter().map(|(_, (cost, _))| *cost), 0.2).unwrap_or(0.0);
        let guess = if ranked.len() < 20 { N as f64 } else { (3.0 * low).clamp(1e-3, 100.0 * N as f64) };
        let unlikeliness = |(cost, volume): (f64, f64)| cost * N as f64 / guess + volume;
        ranked.sort_by(|a, b| unlikeliness(a.1).total_cmp(&unlikeliness(b.1)));
        let (mut sum, mut count) = (10.0 * guess, 10.0);
        for (index, _) in ranked {
            if let Some((cost, _)) =
                self.disagreement(index).filter(|(cost, _)| *cost < GATE * f64::max(sum / count, guess))
            {
                self.admit(index);
                (sum, count) = (sum + cost, count + 1.0);
            }
        }
    }

    /// Of loops between the same two parts, the one that most of the others agree with.
    fn best_bridge(&self, crossing: &[usize]) -> usize {
        let support = |&index: &usize| {
            let bridge = &self.loops[index];
            let [near, far] = [bridge.from, bridge.to].map(|end| self.network.search(end, |_| false).all());
            let agrees = |edge: &&Edge<D, N>| {
                let (start, end, measured) = match near.get(&edge.from) {
                    Some(start) => (start, &far[&edge.to], Estimate::of(edge)),
                    None => (&near[&edge.to], &far[&edge.from], Estimate::of(edge).inverse()),
                };
                start.inverse().then(&Estimate::of(bridge)).then(end).disagreement(&measured).0
                    < 3.0 * N as f64
            };
            crossing.iter().map(|&other| &self.loops[other]).filter(agrees).count()
        };
        let trials = crossing.iter().copied().step_by(crossing.len().div_ceil(BRIDGE_TRIALS));
        trials.max_by_key(support).unwrap_or(crossing[0])
    }
}

fn with_admitted<const D: usize, const N: usize>(
    trusted: &[Edge<D, N>],
    loops: &[Edge<D, N>],
    admitted: &[bool],
) -> Vec<Edge<D, N>> {
    let kept = loops.iter().zip(admitted).filter(|(_, admitted)| **admitted).map(|(edge, _)| edge);
    trusted.iter().chain(kept).cloned().collect()
}

fn admit_by_cycles<const D: usize, const N: usize>(
    nodes: usize,
    trusted: &[Edge<D, N>],
    loops: &[Edge<D, N>],
) -> Vec<bool> {
    let stride = median(trusted.iter().map(|edge| edge.measured.translation.norm()));
    let network = Network::new(0..nodes, 10.0 * stride.unwrap_or(1.0), trusted);
    let mut selection = Selection { loops, network, admitted: vec![false; loops.len()] };
    let mut waiting: Vec<usize> = (0..loops.len()).collect();
    loop {
        let edges = with_admitted(trusted, loops, &selection.admitted);
        let parts = Components::of(nodes, edges.iter().map(|edge| (edge.from, edge.to)));
        let parts_of = |&index: &usize| {
            let (a, b) = (parts.root(loops[index].from), parts.root(loops[index].to));
            (a.min(b), a.max(b))
        };
        let inside: Vec<_> = waiting.extract_if(.., |index| parts_of(index).0 == parts_of(index).1).collect();
        selection.close_cycles(&inside);
        waiting.sort_by_key(parts_of);
        let Some(crossing) =
            waiting.chunk_by(|a, b| parts_of(a) == parts_of(b)).max_by_key(|group| group.len())
        else {
            return selection.admitted;
        };
        let bridge = selection.best_bridge(crossing);
        selection.admit(bridge);
        waiting.retain(|&index| index != bridge);
    }
}

/// For each of `loops`, whether it is true.
pub fn true_loops<const D: usize, const N: usize>(
    nodes: usize,
    trusted: &[Edge<D, N>],
    loops: &[Edge<D, N>],
) -> Vec<bool> {
    let mut admitted = admit_by_cycles(nodes, trusted, loops);
    let mut edges = with_admitted(trusted, loops, &admitted);
    let unknowns = Unknowns::anchored(nodes, &edges);
    let Some(mut poses) = initialise(&vec![Pose::identity(); nodes], &edges, &unknowns) else {
        return admitted;
    };
    GraphProblem::new(&edges, unknowns.clone()).solve(&mut poses, 1e-3);
    // The whole graph is a sharper judge than one path: it drops near misses and takes back unlucky true loops.
    for _ in 0..4 {
        let costs = edges[trusted.len()..].iter().map(|edge| edge.cost(&poses));
        let typical = quantile(costs, 0.75).unwrap_or(N as f64).max(1e-4);
        GraphProblem::new(&edges, unknowns.clone())
            .doubting(trusted.len(), GATE * typical)
            .solve(&mut poses, 1e-3);
        let fitting: Vec<_> = loops.iter().map(|edge| edge.cost(&poses) < RESIDUAL_GATE * typical).collect();
        if fitting == admitted {
            break;
        }
        admitted = fitting;
        edges = with_admitted(trusted, loops, &admitted);
    }
    admitted
}
