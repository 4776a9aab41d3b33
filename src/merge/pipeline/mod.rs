//! The order of the stages. Only this module knows them all, and only it holds the state between them.

mod pass;
mod resume;
mod update;

use rustc_hash::FxHashSet;

use super::closer::LoopCloser;
use super::ids::NodeId;
use super::input::{Framing, Inbox, Named, Orders};
use super::life_cycle::{Aged, AtRisk, LifeCycle};
use super::pose_graph::{Edits, PoseGraph};
use super::publish::{Archive, Publisher, SiteLocalisationMap, Snapshot};
use super::refinement::{Adjustments, Basis, Grids};
use super::stage::Scope;
use super::submaps::{Node, Places, SubmapStore};
use crate::cache::CacheHandle;
use crate::locate::{AnyLocalisationMap, LocalisationMap};
use crate::loops::Place;
use crate::submap::SubmapId;
pub use pass::{HeavyPass, StageSettings};
pub use update::Pacing;

#[derive(Default)]
pub struct Pipeline<const D: usize, const N: usize> {
    settings: StageSettings,
    submaps: SubmapStore<D>,
    graph: PoseGraph<D, N>,
    closer: LoopCloser<D, N>,
    life: LifeCycle,
    refined: Refined<D, N>,
    publisher: Publisher<D>,
    /// Of submaps that wait.
    places: Places<D>,
    /// The orders that the maps follow, or will once the backlog is taken in.
    obeyed: Orders,
    framing: Framing,
    progress: Milestones,
}

/// What one pass leaves for the next.
#[derive(Default)]
struct Refined<const D: usize, const N: usize> {
    adjustments: Adjustments<D, N>,
    grids: Grids<D>,
    notes: Vec<String>,
}

#[derive(Default)]
struct Milestones {
    /// Counts the changes that give the heavy stages work, and up to which count the whole site has been optimised.
    updates: u64,
    optimised: u64,
    /// The nodes from this one on have yet to be compared with older ones.
    first_unjudged: NodeId,
    /// The last update gave way before its search was done.
    is_searching: bool,
}

impl<const D: usize, const N: usize> Pipeline<D, N> {
    pub fn new(settings: &StageSettings) -> Self {
        Self {
            settings: settings.clone(),
            closer: LoopCloser::new(settings.loops.clone()),
            ..Self::default()
        }
    }

    /// An empty one, for a new merge of the same input.
    pub fn successor(&self) -> Self {
        Self { life: self.life.successor(), ..Self::new(&self.settings) }
    }

    /// Spares it making the place of a submap that waits.
    pub fn offer(&mut self, id: SubmapId, place: CacheHandle<Place<D>>) {
        self.places.insert(id, place);
    }

    /// Whether it takes a new merge for the maps to follow from the input and the orders. Call it after an update.
    pub fn is_stale(&self, inbox: &Inbox) -> bool {
        !self.life.broken.is_empty() || self.obeyed != inbox.orders()
    }

    /// Whether it has obeyed an order that no longer holds.
    pub fn is_overtaken(&self, inbox: &Inbox) -> bool {
        !self.obeyed.are_among(&inbox.orders())
    }

    pub fn is_searching(&self) -> bool {
        self.progress.is_searching
    }

    /// `None` if the whole site is optimised. The grids, which are large and can be built again, go with the pass.
    pub fn begin_pass(&mut self, scope: Scope) -> Option<HeavyPass<D, N>> {
        let Milestones { updates, optimised, first_unjudged, .. } = self.progress;
        (optimised < updates).then(|| HeavyPass {
            settings: self.settings.clone(),
            scope,
            updates,
            first_unjudged,
            basis: Basis::of(&self.submaps, &self.graph),
            keyframes: self.graph.keyframes().clone(),
            refined: Refined {
                adjustments: self.refined.adjustments.clone(),
                grids: std::mem::take(&mut self.refined.grids),
                notes: Vec::new(),
            },
            aged: Vec::new(),
        })
    }

    /// Takes what a pass has found for the nodes that are still there. Says whether it counts, which it does unless it was
    /// abandoned.
    pub fn end_pass(&mut self, pass: HeavyPass<D, N>, named: &Named) -> bool {
        let HeavyPass { scope, updates, basis, keyframes, refined, mut aged, .. } = pass;
        if basis.is_abandoned() {
            return false;
        }
        self.graph.take_refined(&keyframes, basis.submaps.next_id(), &self.submaps);
        self.refined = refined;
        if scope == Scope::Site {
            self.progress.optimised = updates;
        }
        self.progress.first_unjudged = self.progress.first_unjudged.max(basis.submaps.next_id());
        aged.retain(|aged| {
            aged.still_holds(&basis.submaps, &basis.layout, &self.submaps, self.graph.layout())
        });
        self.retire(aged, named);
        true
    }

    fn retire(&mut self, aged: Vec<Aged>, named: &Named) {
        let changed = self.life.retire(aged, named, &mut self.submaps, &mut self.graph);
        self.closer.follow_lives(&changed, &self.submaps, &self.graph);
        self.refined.adjustments.retain(|node| self.submaps.get(node).is_some());
        self.refined.grids.retain(|node| self.submaps.get(node).is_some_and(Node::is_refined));
        self.publish();
    }

    /// Edits the graph, and tells the others what that did to the maps.
    fn apply(&mut self, edits: Edits<D, N>) {
        let changes = self.graph.apply(edits, &self.submaps);
        self.life.note_split(&changes.split, &self.submaps);
        changes.shifts.into_iter().for_each(|shift| self.closer.follow_shift(shift));
    }

    fn publish(&mut self) {
        self.publisher.refresh(&self.framing, &self.submaps, &self.graph);
    }

    /// The submaps that have left the graph, and that no decision could need again.
    pub fn dispensable(&self, at_risk: &AtRisk) -> FxHashSet<SubmapId> {
        let mut all = self.life.successions.dispensable(at_risk);
        all.retain(|&id| self.submaps.trimmed().get(id).is_some());
        for (benchmark, _) in self.framing.datums.iter().flat_map(|held| &held.datum.benchmarks) {
            all.remove(benchmark);
        }
        all
    }

    pub fn forget(&mut self, is_deleted: impl Fn(SubmapId) -> bool) {
        self.life.forget(is_deleted, &mut self.submaps);
    }

    fn is_optimised(&self) -> bool {
        self.progress.optimised == self.progress.updates
    }

    pub fn sketch(&self) -> Snapshot {
        let mut sketch = self.publisher.sketch(self.settings.loops.margin, &self.submaps, &self.graph);
        sketch.optimised = self.is_optimised();
        sketch.notes.extend_from_slice(&self.refined.notes);
        sketch.notes.extend(sketch.unheeded(&self.graph.rulings().orders.decisions));
        sketch
    }

    pub fn archive(&self) -> Archive {
        self.publisher.archive(&self.submaps)
    }

    pub fn localisation_map(
        &self,
        wrap: fn(LocalisationMap<D>) -> AnyLocalisationMap,
    ) -> Option<SiteLocalisationMap> {
        self.publisher.localisation_map(wrap, &self.submaps, self.graph.layout())
    }
}
