//! The order of the stages. Only this file knows them all, and only it holds the state between them.

use std::sync::Arc;

use super::believe::{self, Weighed, first_graph, overrule};
use super::find::{self, Recalls, Trial, Verifier};
use super::publish::{self, LoopReports, Placements};
use super::sharpen::{self, Adjustments, Basis, Grids, LastGraph};
use super::state::{Agenda, Decision, Evidence, Inbox, KeyframePoses, Layout, Loop, Nodes, Points, Rulings};
use super::{Checkpoint, Scope, Snapshot, Stage, intake};
use crate::settings::{LoopSettings, MergeSettings, Settings};
use crate::submap::{Candidate, Submap};

/// Seeds that are verified side by side before the graph is looked at again.
const BATCH: usize = 12;

/// What the quick stages own.
#[derive(Default)]
struct Quick<const D: usize, const N: usize> {
    settings: LoopSettings,
    nodes: Nodes<D>,
    points: Points<D>,
    rulings: Arc<Rulings<D, N>>,
    agenda: Agenda<D>,
    evidence: Evidence<D, N>,
    layout: Layout<D>,
}

/// What the heavy stages own. Its poses are relative to the first graph's, so it holds wherever that has moved since.
#[derive(Clone, Default)]
struct Sharpened<const D: usize, const N: usize> {
    keyframes: KeyframePoses<D>,
    adjustments: Adjustments<D, N>,
    /// The number of nodes that have been considered for retirement, and those of the last pass that retire.
    judged: usize,
    retiring: Vec<usize>,
    notes: Vec<String>,
}

#[derive(Default)]
pub struct Pipeline<const D: usize, const N: usize> {
    stages: MergeSettings,
    quick: Quick<D, N>,
    sharpened: Sharpened<D, N>,
    grids: Grids<D>,
    placements: Placements<D>,
    reports: LoopReports<D>,
    /// Counts the updates that changed something.
    updates: u64,
    /// The count up to which the whole site has been optimised.
    optimised: u64,
}

impl<const D: usize, const N: usize> Pipeline<D, N> {
    pub fn new(settings: &Settings) -> Self {
        let quick = Quick { settings: settings.loops.clone(), ..Quick::default() };
        Self { stages: settings.merge.clone(), quick, ..Self::default() }
    }

    /// The quick stages. Says whether anything changed.
    pub fn update(&mut self, inbox: &mut Inbox, on_stage: &mut dyn FnMut(Stage)) -> bool {
        let quick = &mut self.quick;
        on_stage(Stage::Prepare);
        let arrived = quick.take_in(inbox.take_submaps(|_| true));
        let ruled = quick.obey(inbox.decisions());
        quick.propose(&inbox.take_candidates());
        if !arrived && !ruled && !quick.agenda.has_seeds() {
            return false;
        }
        if ruled {
            on_stage(Stage::FirstGraph);
            quick.reconnect();
            quick.solve();
        }
        on_stage(Stage::Loops);
        quick.propose_look_alikes();
        let mut recalls = Recalls::default();
        loop {
            on_stage(Stage::Loops);
            let mut changed = quick.verify_nearby() || quick.try_seeds();
            if !changed && self.stages.recall {
                on_stage(Stage::Recall);
                changed =
                    quick.admit(find::recall(&mut recalls, quick.verifier(), &quick.evidence, &quick.layout));
            }
            if !changed {
                break;
            }
            on_stage(Stage::FirstGraph);
            let moved = quick.relax();
            quick.withdraw_contradicted(&moved);
        }
        self.updates += 1;
        self.publish();
        true
    }

    /// `None` if the whole site is optimised. The grids, which are large and can be built again, go with the pass.
    pub fn begin_pass(&mut self, scope: Scope) -> Option<HeavyPass<D, N>> {
        let Quick { nodes, points, evidence, rulings, layout, .. } = &self.quick;
        (self.optimised < self.updates).then(|| HeavyPass {
            stages: self.stages.clone(),
            scope,
            updates: self.updates,
            basis: Basis::of(nodes, points, evidence, rulings, layout),
            sharpened: self.sharpened.clone(),
            grids: std::mem::take(&mut self.grids),
        })
    }

    pub fn end_pass(&mut self, pass: HeavyPass<D, N>) {
        (self.sharpened, self.grids) = (pass.sharpened, pass.grids);
        for node in self.sharpened.retiring.drain(..) {
            self.quick.points.release(node);
            self.grids.release(node);
        }
        if pass.scope == Scope::Site {
            self.optimised = pass.updates;
        }
        self.publish();
    }

    /// Brings what snapshots share up to date.
    fn publish(&mut self) {
        let Quick { nodes, evidence, rulings, layout, .. } = &self.quick;
        self.sharpened.keyframes.carry_on(nodes, evidence.steps());
        self.placements.refresh(nodes, layout, &self.sharpened.keyframes);
        self.reports.refresh(nodes, evidence, rulings);
    }

    pub fn snapshot(&self) -> Snapshot {
        let Quick { nodes, points, evidence, rulings, layout, .. } = &self.quick;
        Snapshot {
            maps: publish::maps((nodes, points), evidence, rulings, layout, &self.placements),
            loops: self.reports.shared(),
            optimised: self.optimised == self.updates,
            notes: self.sharpened.notes.clone(),
            ..Snapshot::default()
        }
    }

    pub fn checkpoint(&self) -> Checkpoint {
        let Quick { nodes, points, evidence, rulings, layout, .. } = &self.quick;
        let (poses, optimised) = ((layout, &self.sharpened.keyframes), self.optimised == self.updates);
        Checkpoint::of((nodes, points), poses, evidence.tried(), rulings.decisions(), optimised)
    }

    /// Takes in the waiting submaps that the checkpoint knows, and leaves the rest waiting.
    pub fn restore(&mut self, checkpoint: &Checkpoint, inbox: &mut Inbox) {
        let (quick, keyframes) = (&mut self.quick, &mut self.sharpened.keyframes);
        quick.take_in(checkpoint.as_held(inbox.take_submaps(checkpoint.covers())));
        keyframes.carry_on(&quick.nodes, quick.evidence.steps());
        let (saved, mut poses) = (checkpoint.poses(&quick.nodes), quick.layout.poses().to_vec());
        let whole = saved.len() == quick.nodes.len() && saved.len() == checkpoint.node_count();
        for (node, pose, in_place) in saved {
            poses[node] = pose;
            keyframes.set(node, in_place.into_iter());
            quick.agenda.close(node, pose);
        }
        quick.layout.set_poses(&poses);
        checkpoint.loops(&quick.nodes).for_each(|old| quick.evidence.remember(old));
        quick.rulings = Arc::new(overrule::rule(checkpoint.decisions().to_vec(), quick.verifier()));
        quick.reconnect();
        if !whole {
            quick.solve();
        }
        self.updates += u64::from(!(whole && checkpoint.was_optimised()));
        self.publish();
    }
}

impl<const D: usize, const N: usize> Quick<D, N> {
    fn verifier(&self) -> Verifier<'_, D, N> {
        Verifier {
            nodes: &self.nodes,
            points: &self.points,
            rulings: &self.rulings,
            settings: &self.settings,
        }
    }

    /// Says whether there was anything to take in.
    fn take_in(&mut self, submaps: Vec<Arc<Submap>>) -> bool {
        let arrived = !submaps.is_empty();
        for part in intake::prepare(submaps) {
            intake::add(part, &mut self.nodes, &mut self.points, &mut self.evidence, &mut self.layout);
            self.agenda.push_node();
        }
        arrived
    }

    /// Says whether the decisions in force changed.
    fn obey(&mut self, decisions: &[Decision]) -> bool {
        let (before, now) = (Arc::clone(&self.rulings), overrule::applicable(decisions, &self.nodes));
        if now == before.decisions() {
            return false;
        }
        self.rulings = Arc::new(overrule::rule(now.clone(), self.verifier()));
        for undone in before.decisions().iter().filter(|old| !now.contains(old)) {
            let runs = overrule::undo(undone, &self.rulings, &mut self.evidence);
            let reopened = (0..self.nodes.len()).filter(|&node| runs.contains(&self.nodes[node].run()));
            reopened.for_each(|node| self.agenda.reopen(node));
        }
        let new = now.iter().filter(|new| !before.decisions().contains(new));
        new.filter_map(|decision| find::hint(decision, &self.nodes)).for_each(|seed| self.agenda.plant(seed));
        self.agenda.follow(overrule::rejoin(&self.evidence, &self.rulings, &mut self.layout));
        true
    }

    fn propose(&mut self, candidates: &[Candidate]) {
        for seed in candidates.iter().filter_map(|candidate| find::candidate(candidate, &self.nodes)) {
            self.evidence.claim(seed.pair);
            self.agenda.plant(seed);
        }
    }

    fn propose_look_alikes(&mut self) {
        let new = self.agenda.take_unrecognised();
        if !new.is_empty() {
            self.agenda.sow(find::look_alikes(&new, self.verifier(), &self.layout));
        }
    }

    /// Says whether any loop was tried. A rejected one changes nothing yet, but may lead to a withdrawal.
    fn verify_nearby(&mut self) -> bool {
        let due = self.agenda.take_unsearched(&self.nodes, &self.layout);
        let find::Nearby { loops, seeds } = find::nearby(&due, self.verifier(), &self.evidence, &self.layout);
        seeds.into_iter().for_each(|seed| self.agenda.plant(seed));
        let tried = !loops.is_empty();
        self.admit(loops);
        tried
    }

    /// Tries seeds until a batch changes the graph. Says whether one did.
    fn try_seeds(&mut self) -> bool {
        let mut changed = false;
        while !changed && self.agenda.has_seeds() {
            let batch = self.agenda.take_seeds(BATCH);
            let mut trials = find::try_seeds(&batch, self.verifier(), &self.evidence, &self.layout);
            while let Some((_, trial)) = trials.pop() {
                match trial {
                    Trial::Expected(found) => changed |= self.admit(vec![found]),
                    Trial::Hypothesis(found) if self.weigh(found.clone()) => {
                        // The graph must be solved before it can judge another hypothesis.
                        trials.drain(..).for_each(|(seed, _)| self.agenda.plant(seed));
                        changed = true;
                    }
                    Trial::Hypothesis(_) => {}
                }
            }
        }
        changed
    }

    /// Says whether the hypothesis is in use.
    fn weigh(&mut self, hypothesis: Loop<D, N>) -> bool {
        match believe::weigh(hypothesis, self.verifier(), &self.evidence, &self.layout) {
            Weighed::Repeated => false,
            Weighed::Refused(found) => self.evidence.record(found, &self.rulings),
            Weighed::Short(found) => self.admit(vec![found]),
            Weighed::Supported { hypothesis, agreeing } => {
                self.agenda.follow(self.layout.join(&hypothesis));
                for found in agreeing {
                    self.evidence.record(found, &self.rulings);
                }
                self.evidence.record(hypothesis, &self.rulings)
            }
        }
    }

    fn admit(&mut self, loops: Vec<Loop<D, N>>) -> bool {
        believe::admit(loops, &self.rulings, &self.layout, &mut self.evidence)
    }

    /// Says which nodes it may have moved.
    fn relax(&mut self) -> Vec<bool> {
        let relaxed =
            first_graph::relax(self.evidence.take_disturbed(), &self.evidence, &self.rulings, &self.layout);
        self.layout.set_poses(&relaxed.poses);
        relaxed.moved
    }

    fn solve(&mut self) {
        self.layout.set_poses(&first_graph::solve(&self.evidence, &self.rulings, &self.layout));
    }

    fn withdraw_contradicted(&mut self, moved: &[bool]) {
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
    fn reconnect(&mut self) {
        self.layout.regroup(self.evidence.reconnect(&self.rulings));
        self.agenda.follow(self.layout.send_home(&self.nodes));
    }
}

/// The heavy stages on the site as it was at one moment.
pub struct HeavyPass<const D: usize, const N: usize> {
    stages: MergeSettings,
    scope: Scope,
    /// The pipeline's count at that moment.
    updates: u64,
    basis: Basis<D, N>,
    sharpened: Sharpened<D, N>,
    grids: Grids<D>,
}

impl<const D: usize, const N: usize> HeavyPass<D, N> {
    pub fn run(&mut self, on_stage: &mut dyn FnMut(Stage)) {
        let Self { stages, basis, grids, .. } = self;
        let Sharpened { keyframes, adjustments, judged, retiring, notes } = &mut self.sharpened;
        let (layout, mut free) = (&basis.layout, vec![self.scope == Scope::Site; basis.nodes.len()]);
        notes.clear();
        if stages.bundle_adjustment {
            on_stage(Stage::BundleAdjustment);
            let bundled = sharpen::adjust_windows(basis, adjustments, keyframes.all_in_map(layout));
            bundled.touched.into_iter().for_each(|node| free[node] = true);
            *adjustments = bundled.adjustments;
            notes.extend(bundled.note);
            if !stages.last_graph {
                keyframes.set_all_in_map(layout, &bundled.poses);
            }
        }
        on_stage(Stage::LastGraph);
        let graph = LastGraph::new(basis, adjustments, &free);
        if stages.last_graph {
            match graph.solve(basis, keyframes.all_in_map(layout)) {
                Some(poses) => keyframes.set_all_in_map(layout, &poses),
                None => notes.push(
                    "The last pose graph found no step that lowers its cost, and left the poses.".to_owned(),
                ),
            }
        }
        if stages.joining {
            on_stage(Stage::Joining);
            *keyframes =
                sharpen::join_submaps(basis, keyframes, (&graph, &free), stages.joining_field, grids);
        }
        *retiring = sharpen::repeats(basis, std::mem::replace(judged, basis.nodes.len()));
    }
}
