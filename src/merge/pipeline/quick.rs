//! The quick stages' calls, and what is done with their results.

use std::sync::Arc;

use crate::loops::{LoopId, Moved, Rejection};
use crate::merge::believe::{self, Surroundings, Weighed, first_graph, revise};
use crate::merge::find::{self, Trial, Verifier};
use crate::merge::intake;
use crate::merge::publish::SubmapIndex;
use crate::merge::state::{
    Agenda, Contender, Evidence, Findings, Layout, Loop, Nodes, Past, Points, Rarities, Rulings, RunPairs,
    Seed, Successions,
};
use crate::settings::{LoopSettings, MergeSettings};
use crate::submap::{Candidate, Stored, SubmapId};

/// Seeds that are verified side by side before the graph is looked at again.
const BATCH: usize = 12;
/// Submaps that are prepared side by side, and so held outside the cache.
const PREPARED: usize = 32;
/// The wide searches that one update may make for one map.
const WIDE_SEARCHES: u8 = 4;

/// What the quick stages own.
#[derive(Default)]
pub(super) struct Quick<const D: usize, const N: usize> {
    pub settings: LoopSettings,
    pub stages: MergeSettings,
    pub nodes: Nodes<D>,
    pub points: Points<D>,
    pub rarities: Rarities,
    pub rulings: Arc<Rulings<D, N>>,
    pub agenda: Agenda<D, N>,
    pub evidence: Evidence<D, N>,
    pub findings: Findings<D>,
    pub layout: Layout<D>,
    pub successions: Successions,
    /// The successions that a split has broken. Only a new merge brings the replaced submaps back.
    pub broken: RunPairs,
}

impl<const D: usize, const N: usize> Quick<D, N> {
    pub fn verifier(&self) -> Verifier<'_, D, N> {
        Verifier {
            nodes: &self.nodes,
            points: &self.points,
            rarities: &self.rarities,
            rulings: &self.rulings,
            settings: &self.settings,
        }
    }

    pub fn index<'a>(&'a self, past: &'a Past) -> SubmapIndex<'a, D, N> {
        SubmapIndex { nodes: &self.nodes, layout: &self.layout, past, rulings: &self.rulings }
    }

    /// Says whether there was anything to take in.
    pub fn take_in(&mut self, submaps: &[Stored]) -> bool {
        for part in submaps.chunks(PREPARED).flat_map(|chunk| intake::prepare(chunk, &self.stages)) {
            intake::add(part, &mut self.nodes, &mut self.points, &mut self.evidence, &mut self.layout);
            self.agenda.push_node();
        }
        self.rarities.follow(&self.layout);
        !submaps.is_empty()
    }

    pub fn propose(&mut self, candidates: &[Candidate]) {
        for seed in candidates.iter().filter_map(|candidate| find::candidate(candidate, &self.nodes)) {
            self.evidence.claim(seed.pair);
            self.agenda.plant(seed);
        }
    }

    /// Undoes the joins and long loops that the nodes from `first_new` on disprove. The loops that may have followed from
    /// one go with it, and are searched for again on their own merits. What gives way is tested at the next call.
    pub fn revise(&mut self, first_new: usize, must_yield: &dyn Fn() -> bool) {
        let due = self.agenda.take_untested();
        for join in self.findings.joins().to_vec().iter().rev() {
            if !due.contains(&join.id) && !revise::is_due(join, first_new, self.verifier()) {
                continue;
            }
            if must_yield() {
                self.agenda.test_later(join.id);
            } else if revise::reweigh(join, self.verifier(), &self.evidence, &self.layout)
                .is_some_and(|nats| nats < 0.0)
            {
                let tried_at = self.layout.relative(join.pair.0, join.pair.1);
                self.evidence.withdraw(join.pair, Rejection::FreeSpaceConflict, tried_at);
                self.findings.undo(join.id);
                self.search_again(|old, nodes| old.id != join.id && revise::follows_from(join, old, nodes));
            }
        }
    }

    /// Sets free the stretches that have strayed, each as a map of its own that must be joined like any other.
    pub fn free_strays(&mut self) {
        let rarities = &Rarities::local(&self.layout);
        loop {
            let Self { settings, nodes, points, rulings, agenda, evidence, layout, .. } = self;
            let verifier = Verifier { nodes, points, rarities, rulings, settings };
            let surroundings = Surroundings { verifier, evidence, layout };
            let mut fresh = surroundings
                .suspects()
                .into_iter()
                .filter(|&(node, conflict)| agenda.examine(node, conflict.id));
            let Some(stray) = fresh.find_map(|(node, conflict)| surroundings.stray_at(node, conflict)) else {
                return;
            };
            tracing::info!(
                robot = nodes[stray.nodes[0]].robot(),
                places = stray.nodes.len(),
                "a stretch has strayed"
            );
            stray.cuts.iter().for_each(|&node| self.evidence.cut_step_onto(node));
            self.search_again(|old, _| stray.nodes.contains(&old.from) || stray.nodes.contains(&old.to));
            let Loop { from, to, relative, origin, .. } = stray.elsewhere;
            self.agenda.plant(Seed { pair: (from, to), guess: Some(relative.pose), origin, promise: 1.0 });
            self.propose_look_alikes();
        }
    }

    /// Forgets loops, save those that an operator rejected, and takes their ends for new.
    fn search_again(&mut self, is_doubted: impl Fn(&Loop<D, N>, &Nodes<D>) -> bool) {
        let goes = |old: &Loop<D, N>| is_doubted(old, &self.nodes) && !self.rulings.rejects(old.id);
        let ends = self.evidence.tried().iter().filter(|old| goes(old)).flat_map(|old| [old.from, old.to]);
        ends.for_each(|node| self.agenda.reopen(node));
        self.evidence.forget(goes);
        // The aliases were false by a map that was wrong.
        self.rarities.forget();
        self.reconnect();
        self.solve();
    }

    pub fn propose_look_alikes(&mut self) {
        let new = self.agenda.take_unrecognised();
        if !new.is_empty() {
            self.agenda.sow(find::look_alikes(&new, self.verifier(), &self.layout));
            find::by_fixes(&new, self.verifier(), &self.layout)
                .into_iter()
                .for_each(|seed| self.agenda.plant(seed));
        }
    }

    /// Searches round up to `most` nodes. Says whether more may wait, or any loop was tried. A rejected one changes nothing yet, but may lead to a withdrawal.
    pub fn verify_nearby(&mut self, most: usize) -> bool {
        let due = self.agenda.take_unsearched(most, &self.nodes, &self.layout);
        let find::Nearby { loops, seeds } = find::nearby(&due, self.verifier(), &self.evidence, &self.layout);
        seeds.into_iter().for_each(|seed| self.agenda.plant(seed));
        let tried = !loops.is_empty() || due.len() == most;
        self.admit(loops);
        tried
    }

    /// Tries seeds until a batch changes the graph. Says whether one did.
    pub fn try_seeds(&mut self, must_yield: &dyn Fn() -> bool) -> bool {
        let mut changed = false;
        while !changed && self.agenda.has_seeds() && !must_yield() {
            let batch = self.agenda.take_seeds(BATCH);
            let mut trials = find::try_seeds(&batch, self.verifier(), &self.evidence, &self.layout);
            while let Some((_, trial)) = trials.pop() {
                match trial {
                    Trial::Expected(found) => changed |= self.admit(vec![found]),
                    Trial::Hypothesis(found)
                        if self.evidence.is_settled((found.from, found.to), found.origin) => {}
                    Trial::Hypothesis(found) if self.weigh(found.clone(), false) => {
                        // The graph must be solved before it can judge another hypothesis.
                        trials.drain(..).for_each(|(seed, _)| self.agenda.plant(seed));
                        changed = true;
                    }
                    Trial::Hypothesis(_) if must_yield() => {
                        trials.drain(..).for_each(|(seed, _)| self.agenda.plant(seed))
                    }
                    Trial::Hypothesis(_) => {}
                }
            }
        }
        changed
    }

    /// Takes up the hypotheses that were put off, until one holds. Says whether one did.
    pub fn try_put_off(&mut self, must_yield: &dyn Fn() -> bool) -> bool {
        while !must_yield()
            && let Some(hypothesis) = self.agenda.take_put_off()
        {
            if self.weigh(hypothesis, true) {
                return true;
            }
        }
        false
    }

    /// Searches widely for the maps that are in doubt, the largest excepted, until a placement holds or is put off.
    /// `searches` counts by root.
    pub fn search_widely(&mut self, searches: &mut [u8], must_yield: &dyn Fn() -> bool) -> bool {
        let mut roots: Vec<_> = (0..self.nodes.len()).filter(|&node| self.layout.is_root(node)).collect();
        let sizes = self.layout.sizes();
        roots.sort_by_key(|&root| std::cmp::Reverse(sizes[root]));
        for &root in roots.iter().skip(1) {
            while searches[root] < WIDE_SEARCHES
                && !must_yield()
                && self.findings.has_doubts(root, &self.layout)
            {
                searches[root] += 1;
                let fresh = self.agenda.not_searched_widely(self.layout.members(root));
                let Some((node, found)) =
                    find::search_widely(&fresh, self.verifier(), &self.evidence, &self.layout)
                else {
                    break;
                };
                self.agenda.searched_widely(node);
                if found.into_iter().any(|hypothesis| self.weigh(hypothesis, false))
                    || self.try_put_off(must_yield)
                {
                    return true;
                }
            }
        }
        false
    }

    /// Says whether the hypothesis, or a rival that beats it, is in use.
    fn weigh(&mut self, hypothesis: Loop<D, N>, is_last_resort: bool) -> bool {
        self.weigh_after(hypothesis, is_last_resort, Vec::new())
    }

    /// `passed` are those that have yielded to it, so that two rivals cannot hand the turn to and fro.
    fn weigh_after(&mut self, hypothesis: Loop<D, N>, is_last_resort: bool, mut passed: Vec<LoopId>) -> bool {
        passed.push(hypothesis.id);
        let (verifier, is_join) = (self.verifier(), !self.layout.share_a_map(hypothesis.from, hypothesis.to));
        let surroundings = Surroundings { verifier, evidence: &self.evidence, layout: &self.layout };
        let is_waiting = || self.agenda.waiting().any(|other| surroundings.are_one(&hypothesis, other));
        let is_in_use =
            self.evidence.between(hypothesis.from, hypothesis.to).is_some_and(|old| old.outcome.in_use());
        if is_in_use || (is_join && !is_last_resort && hypothesis.outcome.in_use() && is_waiting()) {
            return false;
        }
        match believe::weigh(
            hypothesis,
            is_last_resort,
            verifier,
            (&self.evidence, &self.findings),
            &self.layout,
        ) {
            Weighed::Short(found) => self.admit(vec![found]),
            Weighed::Refused(found) => self.evidence.record(found, &self.rulings),
            Weighed::Changed { hypothesis, moved } => {
                self.agenda.put_off(hypothesis, moved);
                false
            }
            Weighed::Doubted { hypothesis, rivals } => {
                [&hypothesis]
                    .into_iter()
                    .chain(&rivals)
                    .for_each(|doubt| self.findings.doubted(doubt, &self.layout));
                self.evidence.record(hypothesis.found, &self.rulings);
                let winner = rivals.into_iter().find(|rival| {
                    rival.nats > hypothesis.nats + self.settings.margin.max(1.0)
                        || (is_join
                            && rival.nats > self.settings.margin
                            && hypothesis.moved.is_clearly_more_than(rival.moved))
                });
                winner.is_some_and(|Contender { found, .. }| {
                    !passed.contains(&found.id) && self.weigh_after(found, is_last_resort, passed)
                })
            }
            Weighed::Supported { hypothesis, agreeing, margin } => self.adopt(hypothesis, agreeing, margin),
        }
    }

    /// Takes a hypothesis that holds into use. Says whether it is.
    pub fn adopt(&mut self, hypothesis: Loop<D, N>, agreeing: Vec<Loop<D, N>>, margin: f64) -> bool {
        for found in believe::second_chances(&hypothesis, &self.evidence, &self.layout) {
            self.agenda.put_off(found, Moved::ALL);
        }
        let shift = self.layout.join(&hypothesis);
        let newcomers = shift.iter().flat_map(|shift| &shift.newcomers);
        self.findings.joined(&hypothesis, margin, newcomers.map(|&node| self.nodes[node].run()).collect());
        self.agenda.follow(shift);
        for found in agreeing {
            self.evidence.record(found, &self.rulings);
        }
        self.evidence.record(hypothesis, &self.rulings)
    }

    /// Joins the short runs that a search of the whole of the map with root `site` places. Says whether there was one.
    pub fn locate_newcomers(&mut self, site: usize) -> bool {
        let (mut due, size) =
            (find::short_maps(site, self.verifier(), &self.layout), self.layout.size_of_map(site));
        due.retain(|&node| self.agenda.locate_in(node, size));
        if due.is_empty() {
            return false;
        }
        let mut placed = find::locate_newcomers((&due, site), self.verifier(), &self.evidence, &self.layout);
        let surroundings =
            Surroundings { verifier: self.verifier(), evidence: &self.evidence, layout: &self.layout };
        placed.retain(|(found, _)| !surroundings.is_banned(found));
        placed.into_iter().filter(|(found, margin)| self.adopt(found.clone(), Vec::new(), *margin)).count()
            > 0
    }

    /// Whether a place would lose its satellite fixes if the node were folded into the hub.
    pub fn takes_fixes_away(&self, node: usize, hub: usize) -> bool {
        self.nodes[node].marks().middle().is_some() && self.nodes[hub].marks().middle().is_none()
    }

    pub fn admit(&mut self, loops: Vec<Loop<D, N>>) -> bool {
        believe::admit(loops, &self.rulings, &self.layout, &mut self.evidence)
    }

    /// Says which nodes it may have moved.
    pub fn relax(&mut self) -> Vec<bool> {
        let relaxed =
            first_graph::relax(self.evidence.take_disturbed(), &self.evidence, &self.rulings, &self.layout);
        self.layout.set_poses(&relaxed.poses);
        relaxed.moved
    }

    pub fn solve(&mut self) {
        self.layout.set_poses(&first_graph::solve(&self.evidence, &self.rulings, &self.layout));
    }

    pub fn withdraw_contradicted(&mut self, moved: &[bool]) {
        let withdrawals =
            believe::contradicted(moved, &self.nodes, &self.evidence, &self.rulings, &self.layout);
        for &believe::Withdrawal { pair, reason } in &withdrawals {
            self.evidence.withdraw(pair, reason, self.layout.relative(pair.0, pair.1));
        }
        if !withdrawals.is_empty() {
            self.reconnect();
            self.solve();
        }
    }

    /// Works out the maps afresh, after loops have gone out of use.
    pub fn reconnect(&mut self) {
        let roots = Vec::from_iter((0..self.nodes.len()).map(|node| self.layout.root(node)));
        self.layout.regroup(self.evidence.reconnect(&self.rulings));
        // A part that splits off has a younger root. A folded submap goes with its run's node before it.
        let split_off = |node: usize| Some(self.layout.root(node)).filter(|&root| root > roots[node]);
        if (0..roots.len()).any(|node| split_off(node).is_some()) {
            let side_of = |id: SubmapId| self.nodes.at_or_before(id).and_then(split_off);
            self.broken.extend(self.successions.broken(side_of));
        }
        self.agenda.follow(self.layout.send_home(&self.nodes));
    }
}
