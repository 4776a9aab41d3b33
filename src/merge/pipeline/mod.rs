//! The order of the stages. Only this module knows them all, and only it holds the state between them.

mod heavy;
mod leaving;
mod obeying;
mod overlaying;
mod quick;
mod retiring;
mod shelving;

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::believe::overrule;
use super::find::{self, Recalls};
use super::publish::{self, Frames, Georeferences, Identities, LoopReports, Placements, SiteChart};
use super::sharpen::{self, Basis, Grids};
use super::state::{AtRisk, Framing, Inbox, Named, Orders, Past, Roster, RunPairs};
use super::{Archive, Checkpoint, Scope, Snapshot, Stage, Standing};
use crate::locate::{AnyChart, Chart};
use crate::settings::{LoopSettings, MergeSettings, RefineSettings, Settings};
use crate::submap::SubmapId;
pub use heavy::HeavyPass;
use heavy::Sharpened;
use quick::Quick;

/// The submaps of a backlog that are taken in at once: at least the first number, or the second while the site's submaps
/// are being replaced.
const PORTIONS: [usize; 2] = [128, 32];
/// The nodes whose surroundings are searched at once by an update that may have to give way. A join can bring thousands.
const NEARBY: usize = 32;

/// All the settings that the stages read.
#[derive(Clone, Debug)]
pub struct Method {
    loops: LoopSettings,
    merge: MergeSettings,
    refine: RefineSettings,
}

impl Method {
    pub fn of(Settings { loops, merge, refine, .. }: &Settings) -> Self {
        Self { loops: loops.clone(), merge: merge.clone(), refine: refine.clone() }
    }
}

#[derive(Default)]
pub struct Pipeline<const D: usize, const N: usize> {
    refine: RefineSettings,
    quick: Quick<D, N>,
    sharpened: Sharpened<D, N>,
    grids: Grids<D>,
    past: Past,
    roster: Roster,
    /// The orders that the maps follow, or will once the backlog is taken in.
    obeyed: Orders,
    /// Successions that broke in an earlier merge. None of them is made while a backlog is taken in, or it would again.
    doubted: RunPairs,
    framing: Framing,
    identities: Identities,
    frames: Frames<D>,
    georeferences: Georeferences,
    placements: Placements<D>,
    reports: LoopReports<D>,
    /// Counts the updates that changed something.
    updates: u64,
    /// The count up to which the whole site has been optimised.
    optimised: u64,
    /// Counts the times that the nodes may have been renumbered.
    numbering: u64,
    /// Whether the last update gave way before its search was done.
    has_yielded: bool,
}

impl<const D: usize, const N: usize> Pipeline<D, N> {
    pub fn new(Method { loops, merge, refine }: Method) -> Self {
        Self {
            refine,
            quick: Quick { settings: loops, stages: merge, ..Quick::default() },
            ..Self::default()
        }
    }

    /// An empty one, for a new merge of the same input.
    pub fn successor(&self, method: Method) -> Self {
        Self { doubted: &self.doubted | &self.quick.broken, ..Self::new(method) }
    }

    /// Whether it takes a new merge for the maps to follow from the input and the orders. Call it after an update.
    pub fn is_stale(&self, inbox: &Inbox) -> bool {
        !self.quick.broken.is_empty() || self.obeyed != inbox.orders()
    }

    /// Whether it has obeyed an order that no longer holds.
    pub fn is_overtaken(&self, inbox: &Inbox) -> bool {
        !self.obeyed.are_among(&inbox.orders())
    }

    /// The quick stages. Says whether anything changed. A backlog is left waiting once the result `is_unwanted`.
    pub fn update(
        &mut self,
        inbox: &mut Inbox,
        must_yield: Option<&dyn Fn() -> bool>,
        is_unwanted: &dyn Fn() -> bool,
        on_stage: &mut dyn FnMut(Stage),
    ) -> bool {
        if self.quick.nodes.len() == 0 {
            self.obeyed = inbox.orders();
        }
        let is_reframed = self.framing != *inbox.framing();
        if is_reframed {
            self.framing = inbox.framing().clone();
        }
        let (mut changed, mut is_repeating) =
            (self.take_portion(inbox, PORTIONS[0], must_yield, on_stage), false);
        while inbox.has_submaps() && !is_unwanted() {
            is_repeating = self.make_room(&inbox.named(), is_repeating);
            let held = self.quick.nodes.len();
            let portion = if is_repeating { PORTIONS[1].max(held / 4) } else { PORTIONS[0].max(held) };
            changed |= self.take_portion(inbox, portion, must_yield, on_stage);
        }
        if is_repeating {
            self.make_room(&inbox.named(), true);
        }
        if is_reframed && !changed {
            self.publish();
        }
        changed || is_reframed
    }

    pub fn has_yielded(&self) -> bool {
        self.has_yielded
    }

    /// Retires the replaced nodes without waiting for the heavy stages, if they are a quarter of all, or there are any
    /// and the backlog `is_repeating` already. Says whether it did.
    fn make_room(&mut self, named: &Named, is_repeating: bool) -> bool {
        let Quick { nodes, points, evidence, rulings, layout, .. } = &self.quick;
        let mut aged =
            sharpen::age(&Basis::of(nodes, points, evidence, rulings, layout), self.sharpened.judged);
        aged.retain(|node, successor| !self.doubted.contains(&(nodes[node].run(), nodes[successor].run())));
        let is_worth_it =
            !aged.replaced.is_empty() && (is_repeating || 4 * aged.replaced.len() >= nodes.len());
        if is_worth_it {
            (self.sharpened.aged, self.sharpened.judged) = (aged, nodes.len());
            self.retire(named);
        }
        is_worth_it
    }

    fn retire(&mut self, named: &Named) {
        self.sharpened.keyframes.carry_on(&self.quick.nodes, self.quick.evidence.steps());
        retiring::retire(
            &mut self.quick,
            (&mut self.sharpened, &mut self.grids),
            (&mut self.past, &self.roster),
            named,
        );
        self.numbering += 1;
        self.publish();
    }

    /// Brings back the shelved runs that new input concerns. Says whether there were any.
    fn revive(&mut self, inbox: &Inbox) -> bool {
        let named = inbox.named();
        let shelved = self.roster.iter().filter(|run| run.tail.is_some()).map(|run| run.id);
        let due: Vec<_> =
            shelved.filter(|&run| named.runs.contains(&run) || inbox.has_submaps_of(run)).collect();
        for &run in &due {
            shelving::revive(run, &mut self.quick, &mut self.sharpened, &mut self.past);
            self.numbering += 1;
        }
        !due.is_empty()
    }

    fn take_portion(
        &mut self,
        inbox: &mut Inbox,
        most: usize,
        must_yield: Option<&dyn Fn() -> bool>,
        on_stage: &mut dyn FnMut(Stage),
    ) -> bool {
        let revived = self.revive(inbox);
        let (quick, mut room) = (&mut self.quick, 0..most);
        on_stage(Stage::Prepare);
        let first_new = quick.nodes.len();
        let arrived = quick.take_in(&inbox.take_submaps(|_| room.next().is_some()));
        let ruled = obeying::obey(quick, &mut self.obeyed, inbox);
        quick.propose(&inbox.take_candidates());
        if !revived && !arrived && !ruled && !quick.agenda.has_seeds() && !self.has_yielded {
            return false;
        }
        on_stage(Stage::Loops);
        let (nearby, mut is_done) = (must_yield.map_or(usize::MAX, |_| NEARBY), false);
        let must_yield = must_yield.unwrap_or(&|| false);
        quick.revise(first_new, must_yield);
        quick.propose_look_alikes();
        // Candidates that come to nothing, as old ones do after a restart, leave the heavy stages nothing to do.
        let mut is_news = revived || arrived || ruled;
        let (mut recalls, mut searches) = (Recalls::default(), vec![0; quick.nodes.len()]);
        loop {
            on_stage(Stage::Loops);
            let mut changed = overlaying::overlay_grids(quick)
                || quick.verify_nearby(nearby)
                || quick.try_seeds(must_yield)
                || quick.try_put_off(must_yield)
                || quick.search_widely(&mut searches, must_yield);
            if !changed && quick.stages.recall && !must_yield() {
                on_stage(Stage::Recall);
                changed =
                    quick.admit(find::recall(&mut recalls, quick.verifier(), &quick.evidence, &quick.layout));
            }
            if !changed && !inbox.has_submaps() && !must_yield() {
                on_stage(Stage::Loops);
                let site = Identities::of(quick.index(&self.past), &self.framing).site();
                changed = site.is_some_and(|site| quick.locate_newcomers(site));
                is_done = !changed;
            }
            if !changed {
                break;
            }
            is_news = true;
            on_stage(Stage::FirstGraph);
            let moved = quick.relax();
            quick.free_strays();
            quick.withdraw_contradicted(&moved);
            if must_yield() {
                break;
            }
        }
        self.has_yielded = !is_done && must_yield();
        self.updates += u64::from(is_news || self.has_yielded);
        self.publish();
        true
    }

    /// `None` if the whole site is optimised. The grids, which are large and can be built again, go with the pass.
    pub fn begin_pass(&mut self, scope: Scope) -> Option<HeavyPass<D, N>> {
        let Quick { nodes, points, evidence, rulings, layout, .. } = &self.quick;
        (self.optimised < self.updates).then(|| HeavyPass {
            stages: self.quick.stages.clone(),
            refine: self.refine.clone(),
            scope,
            updates: self.updates,
            numbering: self.numbering,
            basis: Basis::of(nodes, points, evidence, rulings, layout),
            sharpened: self.sharpened.clone(),
            grids: std::mem::take(&mut self.grids),
        })
    }

    /// Says whether the pass counts. It does not if nodes have retired since it began, or if it was abandoned.
    pub fn end_pass(&mut self, pass: HeavyPass<D, N>, named: &Named) -> bool {
        if pass.numbering != self.numbering || pass.basis.is_abandoned() {
            return false;
        }
        (self.sharpened, self.grids) = (pass.sharpened, pass.grids);
        // A join or a loop may have been withdrawn meanwhile.
        let (nodes, then, now) = (&self.quick.nodes, &pass.basis.layout, &self.quick.layout);
        self.sharpened.aged.retain(|node, successor| {
            let moved =
                nodes[successor].distance(&then.relative(node, successor), &now.relative(node, successor));
            now.share_a_map(node, successor) && moved < nodes[successor].capture()
        });
        if pass.scope == Scope::Site {
            self.optimised = pass.updates;
        }
        self.retire(named);
        true
    }

    /// The submaps that have left the graph, and that no decision could need again.
    pub fn dispensable(&self, at_risk: &AtRisk) -> FxHashSet<SubmapId> {
        let mut all = self.quick.successions.dispensable(at_risk);
        all.retain(|&id| self.past.get(id).is_some());
        for (benchmark, _) in self.framing.datums.iter().flat_map(|held| &held.datum.benchmarks) {
            all.remove(benchmark);
        }
        all
    }

    pub fn forget(&mut self, is_deleted: impl Fn(SubmapId) -> bool) {
        let stored =
            |id| self.past.get(id).filter(|_| !is_deleted(id)).map(|replaced| replaced.stored.clone());
        self.past = Past::of(self.past.iter().map(|replaced| &replaced.tether), stored);
        self.roster.follow(&self.quick.nodes, &self.past);
        let (nodes, past) = (&self.quick.nodes, &self.past);
        self.quick.successions.forget(|id| past.get(id).is_some() || !nodes.parts_of(id).is_empty());
    }

    pub fn archive(&self) -> Archive {
        Archive::new(&self.quick.nodes, &self.quick.points, &self.past, &self.placements)
    }

    /// Brings what snapshots share up to date.
    fn publish(&mut self) {
        let Quick { nodes, points, evidence, rulings, layout, .. } = &self.quick;
        self.sharpened.keyframes.carry_on(nodes, evidence.steps());
        let keyframes = &self.sharpened.keyframes;
        let index = self.quick.index(&self.past);
        self.identities = Identities::of(index, &self.framing);
        self.frames.refresh(&self.framing, &self.identities, index, keyframes);
        self.placements.refresh(nodes, |node| self.frames.pose_of(node, nodes, layout), keyframes);
        let map_from_submap =
            |node| self.frames.of(&nodes[layout.root(node)]) * keyframes.map_from_submap(nodes, layout, node);
        self.placements.bend_grids((nodes, points), map_from_submap);
        self.georeferences = Georeferences::of(nodes, rulings, layout, &self.placements, &self.identities);
        self.reports.refresh(nodes, evidence, rulings);
        self.roster.follow(nodes, &self.past);
    }

    pub fn sketch(&self) -> Snapshot {
        let Quick { nodes, points, evidence, rulings, layout, settings, .. } = &self.quick;
        let why_apart = |roots| {
            publish::why_apart(
                roots,
                (&self.rivals(roots), settings.margin),
                (nodes, evidence),
                rulings,
                layout,
            )
        };
        let mut sketch = Snapshot {
            maps: publish::maps(
                (nodes, points),
                (&self.roster, &self.past),
                rulings,
                (layout, &self.identities),
                &self.placements,
                why_apart,
            ),
            loops: self.reports.shared(),
            optimised: self.optimised == self.updates,
            notes: publish::cuts(nodes, evidence.steps())
                .chain(
                    self.sharpened
                        .notes
                        .iter()
                        .chain(&self.frames.notes)
                        .chain(&self.georeferences.notes)
                        .cloned(),
                )
                .collect(),
            ..Snapshot::default()
        };
        sketch.notes.extend(sketch.unheeded(&rulings.orders().decisions));
        sketch
    }

    fn rivals(&self, roots: [usize; 2]) -> Vec<publish::Fit<D>> {
        let Quick { nodes, findings, rulings, layout, settings, .. } = &self.quick;
        publish::fits(roots, settings.margin, (nodes, rulings), findings, layout)
    }

    pub fn standing(&self) -> Standing {
        let Quick { nodes, evidence, findings, rulings, layout, .. } = &self.quick;
        let framed = |roots: [usize; 2]| {
            let ([from, to], mut fits) = (roots.map(|root| self.frames.of(&nodes[root])), self.rivals(roots));
            fits.iter_mut().for_each(|fit| fit.largest_from_map = to * fit.largest_from_map * from.inverse());
            fits
        };
        let pin_of = |root: usize| self.frames.pin_of(&nodes[root]);
        let roots = (0..nodes.len()).filter(|&node| layout.is_root(node));
        Standing {
            georeferences: self.georeferences.all.clone(),
            pinned: roots
                .filter_map(|root| Some((self.identities.id_of(root, nodes), pin_of(root)?.number)))
                .collect(),
            pin: self.identities.site().and_then(pin_of),
            ..Standing::of(nodes, (evidence, findings), rulings, (layout, &self.identities), framed)
        }
    }

    /// The site's map, for robots to find themselves in. `wrap` hides the dimension.
    pub fn chart(&self, wrap: fn(Chart<D>) -> AnyChart) -> Option<SiteChart> {
        let Quick { nodes, points, layout, .. } = &self.quick;
        let site = self.identities.site()?;
        Some(SiteChart::of(
            (nodes, points),
            (self.identities.id_of(site, nodes), &layout.members(site)),
            &self.placements,
            wrap,
        ))
    }

    pub fn checkpoint(&self) -> Checkpoint {
        let Quick { nodes, points, evidence, layout, .. } = &self.quick;
        let (poses, optimised) = ((layout, &self.sharpened.keyframes), self.optimised == self.updates);
        Checkpoint::of((nodes, points), poses, evidence.tried(), &self.obeyed, optimised)
            .with_successions(&self.quick.successions, &self.quick.broken)
            .with_findings(&self.quick.findings, nodes)
            .with_cuts(evidence.steps().cuts(nodes).map(|node| nodes[node].key()))
            .with_past((&self.past, &self.roster), nodes, evidence.steps())
    }

    /// Takes in the waiting submaps that the checkpoint knows, and leaves the rest waiting.
    pub fn restore(&mut self, checkpoint: &Checkpoint, inbox: &mut Inbox) {
        let (quick, keyframes) = (&mut self.quick, &mut self.sharpened.keyframes);
        let mut submaps = inbox.take_submaps(checkpoint.covers());
        (self.past, self.roster) = (checkpoint.take_past(&mut submaps), checkpoint.roster());
        quick.take_in(&submaps);
        checkpoint.released(&quick.nodes).for_each(|(node, gone)| quick.points.release(node, gone));
        checkpoint
            .bridges(&quick.nodes)
            .for_each(|(pair, entry)| quick.evidence.bridge(&quick.nodes, pair, &entry));
        checkpoint.resting(&quick.nodes).for_each(|node| quick.points.rest(node));
        keyframes.carry_on(&quick.nodes, quick.evidence.steps());
        let (saved, mut poses) = (checkpoint.poses(&quick.nodes), quick.layout.poses().to_vec());
        let whole = saved.len() == quick.nodes.len() && saved.len() == checkpoint.node_count();
        for (node, pose, in_place) in saved {
            poses[node] = pose;
            keyframes.set(node, in_place.into_iter());
            quick.agenda.close(node, pose);
        }
        quick.layout.set_poses(&poses);
        self.sharpened.judged = if whole && checkpoint.was_optimised() { poses.len() } else { 0 };
        checkpoint.loops(&quick.nodes).for_each(|old| quick.evidence.remember(old));
        checkpoint.cuts(&quick.nodes).for_each(|node| quick.evidence.cut_step_onto(node));
        quick.findings = checkpoint.findings(&quick.nodes);
        self.obeyed = checkpoint.orders().clone();
        inbox.add_bans(self.obeyed.bans.iter().cloned());
        let (orders, held) = overrule::applicable(&self.obeyed, &quick.nodes, |_| false);
        quick.rulings = Arc::new(overrule::rule(orders, held, quick.verifier()));
        quick.reconnect();
        (quick.successions, quick.broken) = checkpoint.successions();
        if !whole {
            quick.solve();
        }
        self.updates += u64::from(!(whole && checkpoint.was_optimised()));
        self.framing = inbox.framing().clone();
        self.publish();
    }
}
