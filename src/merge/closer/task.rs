//! The loop closer's work in hand. Each task sees the graph as the edits of those before it have left it.

use super::agenda::Agenda;
use crate::loops::{LoopId, Rejection};
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::{Contender, Edit, Edits, Loop};
use crate::merge::search::{GridPair, Overlay, Seed, Trial, Verifier};
use crate::merge::validation::{self, Overlaid, Weighed};

pub enum Task<const D: usize, const N: usize> {
    Apply(Edits<D, N>),
    /// What came of a seed.
    Judge(Seed<D>, Trial<D, N>),
    Weigh(Weighing<D, N>),
    /// A join that holds by so many nats.
    Adopt(Loop<D, N>, f64),
    /// Looks for a grid among those of one map.
    Overlay(NodeId, Vec<NodeId>),
    OverlayHint(Seed<D>),
}

pub struct Weighing<const D: usize, const N: usize> {
    hypothesis: Loop<D, N>,
    is_last_resort: bool,
    /// Those that have yielded to it, so that two rivals cannot hand the turn to and fro.
    passed: Vec<LoopId>,
}

impl<const D: usize, const N: usize> Weighing<D, N> {
    pub fn of(hypothesis: Loop<D, N>, is_last_resort: bool) -> Self {
        Self { hypothesis, is_last_resort, passed: Vec::new() }
    }
}

/// The last is done first.
#[derive(Default)]
pub struct Tasks<const D: usize, const N: usize>(pub Vec<Task<D, N>>);

impl<const D: usize, const N: usize> Tasks<D, N> {
    /// Puts the seeds back that have yet to be judged.
    pub fn replant(&mut self, agenda: &mut Agenda<D, N>) {
        self.0.retain(|task| {
            let Task::Judge(seed, _) = task else { return true };
            agenda.plant(*seed);
            false
        });
    }

    pub fn work(&mut self, agenda: &mut Agenda<D, N>, verifier: Verifier<D, N>) -> Edits<D, N> {
        let Verifier { graph, layout, .. } = verifier;
        match self.0.pop() {
            Some(Task::Apply(edits)) => edits,
            Some(Task::Judge(_, Trial::Expected(found))) => vec![Edit::Admit(vec![found])],
            Some(Task::Judge(_, Trial::Hypothesis(found)))
                if !graph.has_tried(found.pair(), found.origin) =>
            {
                self.weigh(Weighing::of(found, false), agenda, verifier)
            }
            Some(Task::Judge(seed, Trial::Hinted(loops))) => {
                let meant = validation::meant_by_hint(&loops, verifier);
                self.0.extend(meant.map(|found| Task::Judge(seed, Trial::Hypothesis(found))));
                Vec::new()
            }
            Some(Task::Weigh(weighing)) => self.weigh(weighing, agenda, verifier),
            Some(Task::Adopt(hypothesis, margin)) => adopt(hypothesis, Vec::new(), margin, agenda, verifier),
            Some(Task::Overlay(grid, others)) if !layout.share_a_map(grid, others[0]) => {
                match validation::weigh_overlays(grid, &others, verifier) {
                    Overlaid::Supported(overlay, margin) => adopt_overlay(margin, overlay, agenda, verifier),
                    Overlaid::Doubted(doubts) => doubts
                        .into_iter()
                        .flat_map(|doubt| [Edit::Doubt(doubt.doubt()), Edit::Record(doubt.found)])
                        .collect(),
                }
            }
            Some(Task::OverlayHint(hint)) if !layout.share_a_map(hint.pair.0, hint.pair.1) => {
                let overlay = GridPair::of(hint.pair, verifier).and_then(|pair| pair.hinted(&hint));
                let Some(overlay) = overlay.filter(|overlay| overlay.evidence.fit > 0.0) else {
                    return Vec::new();
                };
                adopt_overlay(overlay.evidence.fit, overlay, agenda, verifier)
            }
            _ => Vec::new(),
        }
    }

    fn weigh(
        &mut self,
        Weighing { hypothesis, is_last_resort, mut passed }: Weighing<D, N>,
        agenda: &mut Agenda<D, N>,
        verifier: Verifier<D, N>,
    ) -> Edits<D, N> {
        let Verifier { graph, layout, settings, .. } = verifier;
        let is_join = !layout.share_a_map(hypothesis.from, hypothesis.to);
        let is_waiting = || agenda.waiting().any(|other| validation::are_one(&hypothesis, other, verifier));
        let is_in_use = graph.between(hypothesis.from, hypothesis.to).is_some_and(|old| old.outcome.in_use());
        if is_in_use || (is_join && !is_last_resort && hypothesis.outcome.in_use() && is_waiting()) {
            return Vec::new();
        }
        passed.push(hypothesis.id);
        match validation::weigh(hypothesis, is_last_resort, verifier) {
            Weighed::Short(mut found) => {
                found.require(graph.closes_its_cycle(&found), Rejection::Inconsistent);
                if found.outcome.in_use() {
                    self.give_up(agenda);
                }
                vec![Edit::Record(found)]
            }
            Weighed::Refused(found) => vec![Edit::Record(found)],
            Weighed::Changed { hypothesis, change } => {
                agenda.put_off(hypothesis, change);
                Vec::new()
            }
            Weighed::Doubted { hypothesis, rivals } => {
                let doubts: Vec<_> = [&hypothesis].into_iter().chain(&rivals).map(Contender::doubt).collect();
                let grounds = verifier.grounds(hypothesis.found.from, hypothesis.found.to);
                let bar = hypothesis.evidence.nats(grounds) + settings.margin.max(1.0);
                let winner = rivals.into_iter().find(|rival| rival.evidence.nats(grounds) > bar);
                if let Some(Contender { found, .. }) =
                    winner.filter(|winner| !passed.contains(&winner.found.id))
                {
                    self.0.push(Task::Weigh(Weighing { hypothesis: found, is_last_resort, passed }));
                }
                doubts.into_iter().map(Edit::Doubt).chain([Edit::Record(hypothesis.found)]).collect()
            }
            Weighed::Supported { hypothesis, agreeing, margin } => {
                self.give_up(agenda);
                adopt(hypothesis, agreeing, margin, agenda, verifier)
            }
        }
    }

    /// Once a hypothesis holds, the graph must be solved before it can judge another.
    fn give_up(&mut self, agenda: &mut Agenda<D, N>) {
        self.replant(agenda);
        self.0.clear();
    }
}

fn adopt<const D: usize, const N: usize>(
    hypothesis: Loop<D, N>,
    agreeing: Vec<Loop<D, N>>,
    margin: f64,
    agenda: &mut Agenda<D, N>,
    verifier: Verifier<D, N>,
) -> Edits<D, N> {
    validation::second_chances(&hypothesis, verifier.graph)
        .into_iter()
        .for_each(|found| agenda.put_off(found, 1.0));
    vec![Edit::Join { hypothesis, agreeing, margin }]
}

fn adopt_overlay<const D: usize, const N: usize>(
    margin: f64,
    overlay: Overlay<D, N>,
    agenda: &mut Agenda<D, N>,
    verifier: Verifier<D, N>,
) -> Edits<D, N> {
    let mut ties = overlay.ties.into_iter().filter(|tie| verifier.rulings.uses(tie));
    ties.next().map(|first| adopt(first, ties.collect(), margin, agenda, verifier)).unwrap_or_default()
}
