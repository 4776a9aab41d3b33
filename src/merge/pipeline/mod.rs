//! The order of the stages. Only this module knows them all, and only it holds the state between them.

mod heavy;
mod quick;

use std::sync::Arc;

use super::believe::overrule;
use super::find::{self, Recalls};
use super::publish::{self, LoopReports, Placements};
use super::sharpen::{Basis, Grids};
use super::state::Inbox;
use super::{Checkpoint, Scope, Snapshot, Stage, Standing};
use crate::settings::{MergeSettings, Settings};
pub use heavy::HeavyPass;
use heavy::Sharpened;
use quick::Quick;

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
        let first_new = quick.nodes.len();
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
        quick.revise(first_new);
        quick.propose_look_alikes();
        let (mut recalls, mut searches) = (Recalls::default(), vec![0; quick.nodes.len()]);
        loop {
            on_stage(Stage::Loops);
            let mut changed = quick.verify_nearby()
                || quick.try_seeds()
                || quick.try_put_off()
                || quick.search_widely(&mut searches);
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
            quick.free_strays();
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
        let Quick { nodes, points, evidence, rulings, layout, settings, .. } = &self.quick;
        let why_apart = |roots| {
            publish::why_apart(roots, (&self.rivals(roots), settings.margin), evidence, rulings, layout)
        };
        Snapshot {
            maps: publish::maps((nodes, points), rulings, layout, &self.placements, why_apart),
            loops: self.reports.shared(),
            optimised: self.optimised == self.updates,
            notes: publish::cuts(nodes, evidence.steps())
                .chain(self.sharpened.notes.iter().cloned())
                .collect(),
            ..Snapshot::default()
        }
    }

    fn rivals(&self, roots: [usize; 2]) -> Vec<publish::Fit<D>> {
        let Quick { nodes, findings, rulings, layout, settings, .. } = &self.quick;
        publish::fits(roots, settings.margin, (nodes, rulings), findings, layout)
    }

    pub fn standing(&self) -> Standing {
        let Quick { nodes, evidence, findings, rulings, layout, .. } = &self.quick;
        Standing::of(nodes, (evidence, findings), rulings, layout, |roots| self.rivals(roots))
    }

    pub fn checkpoint(&self) -> Checkpoint {
        let Quick { nodes, points, evidence, rulings, layout, .. } = &self.quick;
        let (poses, optimised) = ((layout, &self.sharpened.keyframes), self.optimised == self.updates);
        Checkpoint::of((nodes, points), poses, evidence.tried(), rulings.decisions(), optimised)
            .with_findings(&self.quick.findings, nodes)
            .with_cuts(evidence.steps().cuts(nodes).map(|node| nodes[node].key()))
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
        checkpoint.cuts(&quick.nodes).for_each(|node| quick.evidence.cut_step_onto(node));
        quick.findings = checkpoint.findings(&quick.nodes);
        quick.rulings = Arc::new(overrule::rule(checkpoint.decisions().to_vec(), quick.verifier()));
        quick.reconnect();
        if !whole {
            quick.solve();
        }
        self.updates += u64::from(!(whole && checkpoint.was_optimised()));
        self.publish();
    }
}
