//! Tests a hypothesis that would join two maps or close a long cycle. If it is true, it also says where
//! the places around its two ends lie to each other: wherever they then meet, they must agree.

use rayon::prelude::*;

use super::cycles::{CYCLE_GATE, cycle_cost};
use super::withdraw::GROSS_CONFLICT;
use crate::geometry::{KdTree, Matrix, Pose};
use crate::graph::{Estimate, Network};
use crate::loops::{LoopOrigin, Outcome, Rejection, alignments};
use crate::merge::find::Verifier;
use crate::merge::state::{Evidence, Layout, Loop};

/// The most meetings that are verified, half of them the nearest and half spread over the rest.
const MEETINGS: usize = 12;
/// The most nodes that are followed from each end.
const SIDE: usize = 300;
/// The overlap that stands in for numbers where the maps are too small to have several meetings.
const CONVINCING_OVERLAP: f64 = 0.55;

/// The share of the conflict allowed to one loop that the median meeting may have.
const USUAL_SHARE: f64 = 0.35;
/// The fitness, in multiples of the noise, of walls that are plainly the same.
const SHARP_FITNESS: f64 = 1.9;

/// The other alignments of a hypothesis's two places that are tried as its rivals.
const RIVALS: usize = 4;

struct Support<const D: usize, const N: usize> {
    agreeing: Vec<Loop<D, N>>,
    /// The median over the meetings.
    usual_conflict: f64,
}

/// A node that is well known from one end of the hypothesis.
struct Member<const D: usize, const N: usize> {
    node: usize,
    end_from_node: Estimate<D, N>,
}

/// Two members that the hypothesis puts near each other.
struct Meeting<'a, const D: usize, const N: usize> {
    members: [&'a Member<D, N>; 2],
    expected: Estimate<D, N>,
}

/// The other loops that bear the hypothesis out, or why it fails. Among repeating shelves or piers it
/// must also have no rival: another alignment of the same two places that is borne out as well.
pub fn support_for<const D: usize, const N: usize>(
    hypothesis: &Loop<D, N>,
    verifier: Verifier<D, N>,
    evidence: &Evidence<D, N>,
    layout: &Layout<D>,
) -> Result<Vec<Loop<D, N>>, Rejection> {
    let surroundings = Surroundings { verifier, network: evidence.network(), layout };
    let Support { mut agreeing, usual_conflict } = surroundings.gather(hypothesis)?;
    let to = &verifier.nodes[hypothesis.to];
    let differs = |pose: &Pose<D>| {
        let difference = hypothesis.relative.pose.between(pose);
        difference.translation.norm() + difference.angle() * to.lever() > 1.5 * to.capture()
    };
    let is_rival = |guess: Pose<D>| {
        let other =
            verifier.measure((hypothesis.from, hypothesis.to), guess, to.capture(), hypothesis.origin);
        let plausible = other.outcome.in_use()
            && differs(&other.relative.pose)
            && cycle_cost(&other, evidence, layout) < CYCLE_GATE;
        plausible
            && surroundings.gather(&other).is_ok_and(|rival| {
                rival.usual_conflict < usual_conflict + 0.01 && 2 * rival.agreeing.len() >= agreeing.len()
            })
    };
    let guesses = || {
        alignments(
            verifier.points.outline(hypothesis.from),
            verifier.points.outline(hypothesis.to),
            None,
            RIVALS,
        )
    };
    if hypothesis.origin != LoopOrigin::Operator && guesses().into_par_iter().filter(differs).any(is_rival) {
        return Err(Rejection::Unsupported);
    }
    // Loops that were rejected for another reason are left to recall.
    let open = |old: &Loop<D, N>| old.outcome == Outcome::Rejected(Rejection::Unsupported);
    agreeing.retain(|found| evidence.between(found.from, found.to).is_none_or(open));
    Ok(agreeing)
}

/// What a hypothesis is tested against.
struct Surroundings<'a, const D: usize, const N: usize> {
    verifier: Verifier<'a, D, N>,
    network: &'a Network<D, N>,
    layout: &'a Layout<D>,
}

impl<const D: usize, const N: usize> Surroundings<'_, D, N> {
    fn side(&self, end: usize) -> Vec<Member<D, N>> {
        let paths = self.network.around(end, SIDE);
        let (estimates, node) = (paths.all(), &self.verifier.nodes[end]);
        let known =
            paths.reached.iter().filter(|other| estimates[other].spread(node.lever()) < 1.5 * node.capture());
        known
            .map(|&other| Member {
                node: other,
                end_from_node: Estimate { pose: self.layout.relative(end, other), ..estimates[&other] },
            })
            .collect()
    }

    /// Each member with the nearest of the other side, the best known first.
    fn meetings<'a>(
        &self,
        hypothesis: &Loop<D, N>,
        [near, far]: &'a [Vec<Member<D, N>>; 2],
    ) -> Vec<Meeting<'a, D, N>> {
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
            let [first, second] = members.map(|member| self.verifier.points.place(member.node));
            let in_sight = (here[a] - there[b]).norm() < 1.5 * first.scale.reach.max(second.scale.reach);
            if !in_sight || !self.verifier.may_loop(members[0].node, members[1].node) {
                return None;
            }
            let expected =
                members[0].end_from_node.inverse().then(&hypothesis.relative).then(&members[1].end_from_node);
            let paths_meet = second.path_distance(&first, &expected.pose) < first.scale.reach / 3.0;
            (paths_meet
                || second.overlap_with(&first, &expected.pose, 0.2) > self.verifier.settings.min_overlap)
                .then_some(Meeting { members, expected })
        };
        let mut meetings: Vec<_> = pairs.into_iter().filter_map(meeting).collect();
        let rest = meetings.split_off(meetings.len().min(MEETINGS / 2));
        let stride = rest.len().div_ceil(MEETINGS / 2).max(1);
        meetings.extend(rest.into_iter().step_by(stride));
        meetings
    }

    fn gather(&self, hypothesis: &Loop<D, N>) -> Result<Support<D, N>, Rejection> {
        let sides = [hypothesis.from, hypothesis.to].map(|end| self.side(end));
        let meetings = self.meetings(hypothesis, &sides);
        let verify = |meeting: &Meeting<D, N>| {
            let (pair, node) =
                (meeting.members.map(|member| member.node), &self.verifier.nodes[meeting.members[1].node]);
            let doubt = (2.0 * meeting.expected.spread(node.lever())).min(2.0 * node.capture());
            self.verifier.measure(pair.into(), meeting.expected.pose, doubt, LoopOrigin::Nearness)
        };
        let loops: Vec<_> = meetings.par_iter().map(verify).collect();

        let median = |score: &dyn Fn(&Loop<D, N>) -> f64| {
            let meeting_somehow =
                loops.iter().filter(|found| found.scores.overlap + found.scores.conflict > 0.1);
            let mut scores: Vec<_> = meeting_somehow.chain([hypothesis]).map(score).collect();
            scores.sort_unstable_by(f64::total_cmp);
            scores[scores.len() / 2]
        };
        let usual_conflict = median(&|found| found.scores.conflict);
        let noise = |found: &Loop<D, N>| {
            self.verifier.nodes[found.from].scale().noise.max(self.verifier.nodes[found.to].scale().noise)
        };
        let usual_fitness = median(&|found| found.scores.fitness / noise(found));

        let (mut agreeing, mut conflicts) = (Vec::new(), 0);
        let mut information: Matrix<N> = hypothesis.relative.information();
        for (meeting, found) in meetings.iter().zip(loops) {
            let [near, far] = meeting.members;
            let measured = if found.from == near.node { found.relative } else { found.relative.inverse() };
            if found.scores.conflict > GROSS_CONFLICT || self.verifier.rulings.rejects(found.id) {
                conflicts += 1;
            } else if found.outcome.in_use()
                && meeting.expected.disagreement(&measured).0 < CYCLE_GATE * N as f64
            {
                information +=
                    near.end_from_node.then(&measured).then(&far.end_from_node.inverse()).information();
                agreeing.push(found);
            }
        }

        let node = &self.verifier.nodes[hypothesis.to];
        let pinned = Estimate::measured(hypothesis.relative.pose, &information).spread(node.lever())
            < 0.3 * node.capture();
        let wanted = self.verifier.settings.loops_to_join;
        let tiny = sides[0].len() * sides[1].len() < wanted && agreeing.len() == meetings.len();
        let enough = agreeing.len() + 1 >= wanted || (tiny && hypothesis.scores.overlap > CONVINCING_OVERLAP);
        tracing::debug!(hypothesis.from, hypothesis.to, meetings = meetings.len(), agreeing = agreeing.len(), conflicts, pinned, scores = ?hypothesis.scores, "weighed");
        // The more loosely the walls fit, the less of the conflict can be put down to things that moved.
        let allowed = self.verifier.settings.max_conflict
            * USUAL_SHARE
            * (SHARP_FITNESS / usual_fitness).min(1.0).powi(3);
        // People and doors put a gross conflict in a few meetings. A look-alike puts a slight one in most.
        if 3 * conflicts > agreeing.len() || usual_conflict > allowed {
            Err(Rejection::FreeSpaceConflict)
        } else if hypothesis.origin == LoopOrigin::Operator || (enough && pinned) {
            Ok(Support { agreeing, usual_conflict })
        } else {
            Err(Rejection::Unsupported)
        }
    }
}
