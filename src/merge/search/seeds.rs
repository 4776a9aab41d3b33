//! Tries proposals whose transform the graph does not know. One that verifies is a hypothesis, which still needs
//! support.

use rayon::prelude::*;

use super::{Verifier, evidence_of};
use crate::geometry::Pose;
use crate::loops::{LoopOrigin, SearchArea, align, alignments};
use crate::merge::earth::relative_by_fixes;
use crate::merge::ids::{NodePair, ordered};
use crate::merge::pose_graph::Loop;
use crate::placement::Evidence;

/// The standard deviation of a hint, in metres.
const HINT: f64 = 2.0;

/// A proposal whose transform the graph does not know.
#[derive(Clone, Copy, Debug)]
pub struct Seed<const D: usize> {
    pub pair: NodePair,
    /// The second node in the frame of the first.
    pub guess: Option<Pose<D>>,
    pub origin: LoopOrigin,
    /// Higher is tried sooner.
    pub promise: f64,
}

impl<const D: usize> Seed<D> {
    /// One with no guess.
    pub(super) fn blind(pair: NodePair, origin: LoopOrigin, promise: f64) -> Self {
        Self { pair, guess: None, origin, promise }
    }
}

pub enum Trial<const D: usize, const N: usize> {
    /// The graph knew the transform after all.
    Expected(Loop<D, N>),
    Hypothesis(Loop<D, N>),
    /// What a hint may mean, the likeliest first.
    Hinted(Vec<Loop<D, N>>),
}

/// Tries seeds side by side. Those that are not worth a try, or cannot be aligned, are left out.
pub fn try_seeds<const D: usize, const N: usize>(
    seeds: &[Seed<D>],
    verifier: Verifier<D, N>,
) -> Vec<(Seed<D>, Trial<D, N>)> {
    seeds.par_iter().filter_map(|seed| Some((*seed, try_seed(seed, verifier)?))).collect()
}

fn try_seed<const D: usize, const N: usize>(seed: &Seed<D>, verifier: Verifier<D, N>) -> Option<Trial<D, N>> {
    let Verifier { submaps, graph, layout, .. } = verifier;
    let (a, b) = seed.pair;
    if graph.has_tried(seed.pair, seed.origin) || !verifier.may_loop(a, b) {
        return None;
    }
    let (first, path) = (&submaps[a], graph.path_between(a, b));
    let area = path.map(|path| SearchArea {
        centre: layout.relative(a, b),
        radius: 8.0 * path.spread(0.0) + first.capture(),
        turn: 0.1 + 8.0 * (D..N).map(|axis| path.covariance[(axis, axis)]).sum::<f64>().sqrt(),
    });
    let sure = path.is_some_and(|path| path.spread(first.lever()) <= first.capture());
    let out_of_sight =
        |area: SearchArea<D>| area.centre.translation.norm() > area.radius + 2.0 * first.scale.reach;
    let guess = match (seed.guess, seed.origin) {
        (Some(centre), LoopOrigin::Operator) => {
            return Some(Trial::Hinted(around_hint(seed.pair, centre, verifier)));
        }
        (Some(guess), _) => guess,
        (None, LoopOrigin::Descriptor) if sure => return None,
        (None, _) if sure => {
            return verifier.measure_in_map(ordered(a, b), seed.origin).map(Trial::Expected);
        }
        (None, _) if area.is_some_and(out_of_sight) => return None,
        (None, _) => match relative_by_fixes(seed.pair, submaps, graph) {
            Some(guess) if guess.translation.norm() > 2.0 * first.scale.reach => return None,
            Some(guess) => guess,
            None => align(&submaps[a].payload.outline, &submaps[b].payload.outline, area)?,
        },
    };
    Some(Trial::Hypothesis(verifier.hypothesis(seed.pair, guess, seed.origin)))
}

/// The loops near a hint that puts node `b` at `centre` in the frame of `a`, the likeliest first. Among shelves that repeat,
/// that is the nearest fit and not the one with the most votes.
fn around_hint<const D: usize, const N: usize>(
    (a, b): NodePair,
    centre: Pose<D>,
    verifier: Verifier<D, N>,
) -> Vec<Loop<D, N>> {
    let Verifier { submaps, .. } = verifier;
    let node = &submaps[a];
    let area = SearchArea { centre, radius: node.lever().max(5.0), turn: 0.6 };
    let weighed = |guess: Pose<D>| {
        let found = verifier.measure((a, b), guess, node.capture(), LoopOrigin::Operator);
        let a_from_b = found.seen_from(a).1.pose;
        let off = centre.between(&a_from_b).translation.norm() / HINT;
        // Contents that have changed say nothing against it.
        let Evidence { fit, identity, .. } = evidence_of(&found, verifier);
        ((found.outcome.in_use(), fit.min(0.0) + identity.max(0.0) - off * off / 2.0), found)
    };
    let guesses = alignments(&submaps[a].payload.outline, &submaps[b].payload.outline, Some(area), 10);
    let mut found: Vec<_> = [centre].into_iter().chain(guesses).map(weighed).collect();
    found.sort_by(|(a, _), (b, _)| b.0.cmp(&a.0).then(b.1.total_cmp(&a.1)));
    found.into_iter().map(|(_, found)| found).collect()
}
