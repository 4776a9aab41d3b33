//! What the surroundings of a hypothesis say of it. If it is true, it also says where the places around its two ends
//! lie to each other: wherever they then meet, they must agree.

use rayon::prelude::*;

use super::withdraw::is_gross;
use crate::geometry::{KdTree, Matrix};
use crate::graph::{Estimate, Network};
use crate::loops::{LoopOrigin, Outcome, Rejection};
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::{CYCLE_GATE, Loop};
use crate::merge::search::{Verifier, encounter, most_telling};
use crate::placement::{Encounter, Evidence};

/// The most meetings that are verified, half of them the nearest and half spread over the rest: as a rule, and for the
/// whole overlap.
const MEETINGS: [usize; 2] = [12, 48];
/// The most nodes that are followed from each end.
const SIDE: usize = 300;
/// The overlap that stands in for numbers where the maps are too small to have several meetings.
const CONVINCING_OVERLAP: f64 = 0.55;

pub struct Support<const D: usize, const N: usize> {
    /// The loops at its meetings that agree with it, and have had no verdict of their own.
    pub agreeing: Vec<Loop<D, N>>,
    pub evidence: Evidence,
    /// For either end, the node among those compared that has the most loose contents.
    pub telling: [NodeId; 2],
    /// Whether enough loops agree, and together fix every direction.
    pub is_firm: bool,
    /// Whether too many meetings are grossly wrong, or banned.
    pub is_contradicted: bool,
}

/// What counts as the surroundings of each end.
#[derive(Clone, Copy, PartialEq)]
pub enum Sides {
    /// All that is well known from it.
    Maps,
    /// The same, compared at all of its meetings. Where contents differ, a few meetings may be the ones that happen to agree.
    WholeMaps,
    /// What its own run's steps lead to, for ends that loops tie already.
    OwnRuns,
}

/// A node that is well known from one end of the hypothesis.
struct SideNode<const D: usize, const N: usize> {
    node: NodeId,
    end_from_node: Estimate<D, N>,
}

/// Two members that the hypothesis puts near each other.
struct Meeting<'a, const D: usize, const N: usize> {
    members: [&'a SideNode<D, N>; 2],
    expected: Estimate<D, N>,
}

fn side<const D: usize, const N: usize>(
    end: NodeId,
    sides: Sides,
    verifier: Verifier<D, N>,
) -> Vec<SideNode<D, N>> {
    let Verifier { submaps, graph, layout, .. } = verifier;

    let own = (sides == Sides::OwnRuns).then(|| {
        let of_run =
            graph.steps().between_nodes().filter(|step| submaps[step.to].run() == submaps[end].run());
        Network::new(submaps.ids(), submaps[end].lever(), of_run)
    });
    let paths = own.as_ref().unwrap_or(graph.network()).around(end, SIDE);
    let (estimates, node) = (paths.all(), &submaps[end]);
    let known =
        paths.reached.iter().filter(|other| estimates[other].spread(node.lever()) < 1.5 * node.capture());
    known
        .map(|&other| SideNode {
            node: other,
            end_from_node: Estimate { pose: layout.relative(end, other), ..estimates[&other] },
        })
        .collect()
}

/// Each member with the nearest of the other side, the best known first.
fn meetings<'a, const D: usize, const N: usize>(
    hypothesis: &Loop<D, N>,
    [near, far]: &'a [Vec<SideNode<D, N>>; 2],
    most: usize,
    verifier: Verifier<D, N>,
) -> Vec<Meeting<'a, D, N>> {
    let Verifier { submaps, settings, .. } = verifier;
    let here: Vec<_> = near.iter().map(|member| member.end_from_node.pose.translation).collect();
    let there: Vec<_> = far
        .iter()
        .map(|member| hypothesis.relative.pose.apply(&member.end_from_node.pose.translation))
        .collect();
    let (here_tree, there_tree) = (KdTree::new(&here), KdTree::new(&there));
    let forwards =
        (0..here.len()).flat_map(|a| there_tree.nearest_n::<2>(&here[a]).map(move |(b, _)| (a, b)));
    let backwards =
        (0..there.len()).flat_map(|b| here_tree.nearest_n::<2>(&there[b]).map(move |(a, _)| (a, b)));
    let mut pairs: Vec<_> = forwards.chain(backwards).filter(|&pair| pair != (0, 0)).collect();
    pairs.sort_unstable_by_key(|&(a, b)| (a + b, a));
    pairs.dedup();
    let meeting = |(a, b): (usize, usize)| {
        let members = [&near[a], &far[b]];
        let reach = members.map(|member| submaps[member.node].scale.reach);
        let in_sight = (here[a] - there[b]).norm() < 1.5 * reach[0].max(reach[1]);
        if !in_sight || !verifier.may_loop(members[0].node, members[1].node) {
            return None;
        }
        let [first, second] = members.map(|member| submaps[member.node].place());
        let expected =
            members[0].end_from_node.inverse().then(&hypothesis.relative).then(&members[1].end_from_node);
        let paths_meet = second.path_distance(&first, &expected.pose) < first.scale.reach / 3.0;
        (paths_meet || second.overlap_with(&first, &expected.pose, 0.2) > settings.min_overlap)
            .then_some(Meeting { members, expected })
    };
    let mut meetings: Vec<_> = pairs.into_par_iter().filter_map(meeting).collect();
    let rest = meetings.split_off(meetings.len().min(most / 2));
    let stride = rest.len().div_ceil(most / 2).max(1);
    meetings.extend(rest.into_iter().step_by(stride));
    meetings
}

pub fn gather<const D: usize, const N: usize>(
    hypothesis: &Loop<D, N>,
    sides: Sides,
    verifier: Verifier<D, N>,
) -> Support<D, N> {
    let Verifier { submaps, graph, rulings, settings, .. } = verifier;
    let ends = [hypothesis.from, hypothesis.to];
    let most = MEETINGS[usize::from(sides == Sides::WholeMaps)];
    let sides = ends.map(|end| side(end, sides, verifier));
    let meetings = meetings(hypothesis, &sides, most, verifier);
    let verify = |Meeting { members, expected }: &Meeting<D, N>| {
        let (pair, node) = (members.map(|member| member.node), &submaps[members[1].node]);
        let doubt = (2.0 * expected.spread(node.lever())).min(2.0 * node.capture());
        let found = verifier.measure(pair.into(), expected.pose, doubt, LoopOrigin::Nearness);
        let measured = found.seen_from(pair[0]).1;
        // Registration may take up each side's own drift, and no more.
        let measured = (expected.disagreement(&measured).0 < CYCLE_GATE * N as f64).then_some(measured);
        let relative = measured.map_or(expected.pose, |measured| measured.pose);
        (found, measured, encounter(pair, &relative, verifier))
    };
    let verified: Vec<_> = meetings.par_iter().with_max_len(1).map(verify).collect();

    let own = encounter(ends, &hypothesis.relative.pose, verifier);
    let counts = Encounter::counts([&own].into_iter().chain(verified.iter().map(|(.., seen)| seen)));
    let (mut agreeing, mut conflicts) = (Vec::new(), 0);
    let mut information: Matrix<N> = hypothesis.relative.information();
    for (Meeting { members: [near, far], .. }, (found, measured, seen)) in meetings.iter().zip(verified) {
        // Changed contents never refute.
        let is_refuted = || Evidence::of(&Encounter::counts([&seen])).fit < 0.0;
        if (is_gross(&found) && is_refuted()) || rulings.rejects(found.id) {
            conflicts += 1;
        } else if let Some(measured) = measured.filter(|_| found.outcome.in_use()) {
            information +=
                near.end_from_node.then(&measured).then(&far.end_from_node.inverse()).information();
            agreeing.push(found);
        }
    }

    let (node, wanted) = (&submaps[hypothesis.to], settings.loops_to_join);
    let pinned = Estimate::measured(hypothesis.relative.pose, &information).spread(node.lever())
        < 0.3 * node.capture();
    let tiny = sides[0].len() * sides[1].len() < wanted && agreeing.len() == meetings.len();
    let enough = agreeing.len() + 1 >= wanted || (tiny && hypothesis.scores.overlap > CONVINCING_OVERLAP);
    let is_contradicted = 3 * conflicts > agreeing.len();
    // Loops that were rejected for another reason are left to recall.
    let open = |old: &Loop<D, N>| old.outcome == Outcome::Rejected(Rejection::Unsupported);
    agreeing.retain(|found| graph.between(found.from, found.to).is_none_or(open));
    let telling = [0, 1].map(|side| {
        let compared = meetings.iter().map(|meeting| meeting.members[side].node);
        most_telling(compared.chain([ends[side]]), verifier).unwrap_or(ends[side])
    });
    Support { agreeing, evidence: Evidence::of(&counts), telling, is_firm: enough && pinned, is_contradicted }
}
