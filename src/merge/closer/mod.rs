//! The loop closer. It reads the submaps and the pose graph, and returns edits. Each call does one small piece of work, so
//! that its caller decides when to stop.

mod agenda;
mod choice;
mod retests;
mod task;

use rustc_hash::FxHashSet;

use super::ids::NodeId;
use super::input::Orders;
use super::pose_graph::{Edit, Edits, Join, Loop, PoseGraph, Rulings, Shift};
use super::search::{self, KnownKinds, Recalls, Seed, Verifier};
use super::submaps::{Life, SubmapStore};
use super::validation::{self, overrule, revise};
use crate::settings::LoopSettings;
use crate::submap::{Candidate, SubmapId};
use agenda::Agenda;
use retests::{Retest, Retests};
use task::{Task, Tasks};

#[derive(Default)]
pub struct LoopCloser<const D: usize, const N: usize> {
    settings: LoopSettings,
    kinds: KnownKinds,
    agenda: Agenda<D, N>,
    tasks: Tasks<D, N>,
    recalls: Recalls,
    retests: Retests,
}

impl<const D: usize, const N: usize> LoopCloser<D, N> {
    pub fn new(settings: LoopSettings) -> Self {
        Self { settings, ..Self::default() }
    }

    /// Starts an update, in which the nodes from `first_new` on have come.
    pub fn begin(&mut self, first_new: NodeId, submaps: &SubmapStore<D>, graph: &PoseGraph<D, N>) {
        self.agenda.begin(submaps);
        self.kinds.follow(graph.layout());
        self.recalls.clear();
        self.retests.follow(first_new, self.settings.margin, submaps, graph);
    }

    /// Takes note of nodes whose life has changed.
    pub fn follow_lives(&mut self, changed: &[NodeId], submaps: &SubmapStore<D>, graph: &PoseGraph<D, N>) {
        let mut is_renewed = false;
        for &node in changed {
            match submaps.get(node).map(|node| &node.life) {
                Some(Life::Resting) => continue,
                Some(Life::Active) => self.agenda.reopen(node),
                _ => self.agenda.release(node),
            }
            // Nodes leave because newer ones have seen their places, and those may have seen things move.
            is_renewed |= submaps.get(node).is_none_or(|node| node.life.is_whole());
        }
        self.agenda.retain(|node| submaps.get(node).is_some());
        if is_renewed {
            self.kinds = KnownKinds::new(graph.layout());
        }
    }

    pub fn follow_shift(&mut self, shift: Shift<D>) {
        self.agenda.follow(shift);
    }

    /// Takes a node for searched in every way, as by an earlier engine.
    pub fn skip(&mut self, node: NodeId, graph: &PoseGraph<D, N>) {
        self.agenda.close(node, graph.layout().pose(node));
    }

    pub fn propose(&mut self, candidates: &[Candidate], submaps: &SubmapStore<D>) -> Edits<D, N> {
        let seeds = candidates.iter().filter_map(|candidate| search::candidate(candidate, submaps));
        seeds.inspect(|&seed| self.agenda.plant(seed)).map(|seed| Edit::Claim(seed.pair)).collect()
    }

    pub fn has_proposals(&self) -> bool {
        self.agenda.has_seeds()
    }

    /// What the orders whose submaps have come amount to. `None` if that is in force already.
    pub fn rule(
        &self,
        orders: &Orders,
        is_waiting: impl Fn(SubmapId) -> bool,
        submaps: &SubmapStore<D>,
        graph: &PoseGraph<D, N>,
    ) -> Option<Rulings<D, N>> {
        let (before, (now, held)) = (graph.rulings(), overrule::applicable(orders, submaps, is_waiting));
        let verifier = Verifier::new(submaps, graph, &self.kinds, &self.settings);
        ((&now, &held) != (&before.orders, &before.held)).then(|| overrule::rule(now, held, verifier))
    }

    /// Searches round the hints that are new, and for the runs that are no longer held apart.
    pub fn follow_rulings(&mut self, before: &Rulings<D, N>, now: &Rulings<D, N>, submaps: &SubmapStore<D>) {
        let freed = &before.held - &now.held;
        for node in submaps.iter().filter(|node| freed.contains(&node.run())) {
            self.agenda.reopen(node.id);
        }
        for (rank, new) in now.orders.decisions.iter().enumerate() {
            if !before.orders.decisions.contains(new) {
                search::hint(new, rank, submaps).into_iter().for_each(|hint| self.agenda.plant(hint));
            }
        }
    }

    pub fn has_retests(&self) -> bool {
        !self.retests.is_empty()
    }

    /// Tests the newest join or long loop that has new evidence. The loops that may have followed from one that fails go
    /// with it, and are searched for again on their own merits.
    pub fn retest_join(&mut self, submaps: &SubmapStore<D>, graph: &PoseGraph<D, N>) -> Edits<D, N> {
        let Some((join, test)) = self.retests.take(graph) else { return Vec::new() };
        // By the joined map, whatever differs between the two sides has been seen to move, and would be excused.
        let kinds = KnownKinds::local(graph.layout());
        let verifier = Verifier::new(submaps, graph, &kinds, &self.settings);
        let doubted = match test {
            Retest::ByItsRuns => revise::is_disproved(join, verifier).then(|| join.clone()),
            Retest::AgainstTheMap => revise::misplaced_run(join, verifier)
                .map(|run| Join { brought: [run].into(), ..join.clone() }),
        };
        let Some(join) = doubted else { return Vec::new() };
        let follows = |old: &Loop<D, N>| old.id != join.id && revise::follows_from(&join, old, submaps);
        vec![Edit::Retract(join.pair), self.search_again(follows, graph)]
    }

    /// Forgets loops, save those that an operator rejected, and takes their ends for new.
    fn search_again(
        &mut self,
        is_doubted: impl Fn(&Loop<D, N>) -> bool,
        graph: &PoseGraph<D, N>,
    ) -> Edit<D, N> {
        let doubted = graph.tried().filter(|old| is_doubted(old) && !graph.rulings().rejects(old.id));
        let pairs: FxHashSet<_> = doubted.map(Loop::pair).collect();
        pairs.iter().flat_map(|&(a, b)| [a, b]).for_each(|node| self.agenda.reopen(node));
        // The aliases were false by a map that was wrong.
        self.kinds = KnownKinds::new(graph.layout());
        Edit::Forget(pairs)
    }

    /// The next step of the search, which looks round at most `nearby` nodes. `None` once nothing is left to try.
    pub fn search(
        &mut self,
        nearby: usize,
        submaps: &SubmapStore<D>,
        graph: &PoseGraph<D, N>,
    ) -> Option<Edits<D, N>> {
        let verifier = Verifier::new(submaps, graph, &self.kinds, &self.settings);
        if !self.is_busy() {
            self.tasks = Tasks(choice::next_tasks(nearby, &mut self.agenda, verifier)?);
        }
        Some(self.tasks.work(&mut self.agenda, verifier))
    }

    /// Verifies rejected loops again. `None` if none is due.
    pub fn recall(&mut self, submaps: &SubmapStore<D>, graph: &PoseGraph<D, N>) -> Option<Edits<D, N>> {
        let loops =
            search::recall(&mut self.recalls, Verifier::new(submaps, graph, &self.kinds, &self.settings));
        (!loops.is_empty()).then(|| vec![Edit::Admit(loops)])
    }

    /// Searches the whole of the map with root `site` for the short runs. `None` unless it places one.
    pub fn locate_newcomers(
        &mut self,
        site: NodeId,
        submaps: &SubmapStore<D>,
        graph: &PoseGraph<D, N>,
    ) -> Option<Edits<D, N>> {
        let verifier = Verifier::new(submaps, graph, &self.kinds, &self.settings);
        let (mut due, size) = (search::short_maps(site, verifier), graph.layout().size_of_map(site));
        due.retain(|&node| self.agenda.locate_in(node, size));
        let placed = (!due.is_empty()).then(|| search::locate_newcomers(&due, site, verifier))?;
        let allowed = placed.into_iter().rev().filter(|(found, _)| !validation::is_banned(found, verifier));
        self.tasks = Tasks(allowed.map(|(found, margin)| Task::Adopt(found, margin)).collect());
        self.is_busy().then(|| self.tasks.work(&mut self.agenda, verifier))
    }

    /// Whether it is in the middle of work that takes the poses for fixed. The graph is not solved meanwhile.
    pub fn is_busy(&self) -> bool {
        !self.tasks.0.is_empty()
    }

    /// Puts such work back on the agenda, as far as that can be done.
    pub fn pause(&mut self) {
        self.tasks.replant(&mut self.agenda);
    }

    /// Sets free a stretch that has strayed, as a map of its own that must be joined like any other.
    pub fn free_stray(&mut self, submaps: &SubmapStore<D>, graph: &PoseGraph<D, N>) -> Option<Edits<D, N>> {
        let kinds = KnownKinds::local(graph.layout());
        let verifier = Verifier::new(submaps, graph, &kinds, &self.settings);
        let mut fresh = validation::suspects(verifier)
            .into_iter()
            .filter(|&(node, conflict)| self.agenda.examine(node, conflict.id));
        let stray = fresh.find_map(|(node, conflict)| validation::stray_at(node, conflict, verifier))?;
        tracing::info!(
            robot = submaps[stray.nodes[0]].robot(),
            places = stray.nodes.len(),
            "a stretch has strayed"
        );
        let forget = self.search_again(|old| stray.nodes.iter().any(|&node| old.touches(node)), graph);
        let Loop { from, to, relative, origin, .. } = stray.elsewhere;
        self.agenda.plant(Seed { pair: (from, to), guess: Some(relative.pose), origin, promise: 1.0 });
        Some(stray.cuts.into_iter().map(Edit::Cut).chain([forget]).collect())
    }
}
