//! The order of the quick stages.

use super::Pipeline;
use crate::merge::Stage;
use crate::merge::input::{Inbox, Named};
use crate::merge::life_cycle::{Ageing, Fate};
use crate::merge::pose_graph::{Edit, Edits};
use crate::merge::publish::Identities;
use crate::merge::submaps::prepare;
use crate::merge::validation::{self, overrule};

/// The submaps of a backlog that are taken in at once: at least the first number, or the second while the site's submaps
/// are being replaced.
const PORTIONS: [usize; 2] = [128, 32];
/// The nodes whose surroundings are searched at once by an update that may have to give way. A join can bring thousands.
const NEARBY: usize = 32;

/// How the caller steers an update.
pub struct Pacing<'a> {
    /// The search for joins and long loops gives way once this is true, and it must then stay so.
    pub must_yield: Option<&'a dyn Fn() -> bool>,
    /// A backlog is left waiting once this is true.
    pub is_unwanted: &'a dyn Fn() -> bool,
    pub on_stage: &'a mut dyn FnMut(Stage),
}

impl Pacing<'_> {
    fn must_yield(&self) -> bool {
        self.must_yield.is_some_and(|must_yield| must_yield())
    }

    fn enter(&mut self, stage: Stage) {
        (self.on_stage)(stage);
    }
}

impl<const D: usize, const N: usize> Pipeline<D, N> {
    /// Takes in all that waits, portion by portion. Says whether anything changed.
    pub fn update(&mut self, inbox: &mut Inbox, pacing: &mut Pacing) -> bool {
        if self.submaps.len() == 0 {
            self.obeyed = inbox.orders();
        }
        let is_reframed = self.framing != inbox.framing;
        if is_reframed {
            self.framing = inbox.framing.clone();
        }
        let (mut changed, mut is_repeating) = (self.take_portion(inbox, PORTIONS[0], pacing), false);
        while inbox.has_submaps() && !(pacing.is_unwanted)() {
            is_repeating = self.make_room(&inbox.named(), is_repeating);
            let held = self.submaps.len();
            let portion = if is_repeating { PORTIONS[1].max(held / 4) } else { PORTIONS[0].max(held) };
            changed |= self.take_portion(inbox, portion, pacing);
        }
        if is_repeating {
            self.make_room(&inbox.named(), true);
        }
        if is_reframed && !changed {
            self.publish();
        }
        changed || is_reframed
    }

    /// The quick stages, for at most so many new submaps. Says whether there was anything to do.
    fn take_portion(&mut self, inbox: &mut Inbox, most: usize, pacing: &mut Pacing) -> bool {
        let updates = self.progress.updates;
        pacing.enter(Stage::Prepare);
        self.restore_named(&inbox.named());
        self.take_in(inbox, most);
        self.obey(inbox);
        let claims = self.closer.propose(&inbox.take_candidates(), &self.submaps);
        self.apply(claims);
        if self.progress.updates == updates && !self.closer.has_proposals() && !self.progress.is_searching {
            return false;
        }
        self.progress.is_searching = !self.close_loops(!inbox.has_submaps(), pacing);
        self.progress.updates += u64::from(self.progress.is_searching);
        self.publish();
        true
    }

    fn restore_named(&mut self, named: &Named) {
        let changed = self.life.restore(named, &mut self.submaps, &mut self.graph);
        if !changed.is_empty() {
            self.closer.follow_lives(&changed, &self.submaps, &self.graph);
            self.progress.updates += 1;
        }
    }

    fn take_in(&mut self, inbox: &mut Inbox, most: usize) {
        let (first_new, mut room) = (self.submaps.next_id(), 0..most);
        let arrived = inbox.take_submaps(|_| room.next().is_some());
        for part in prepare(&arrived, &self.places, &self.settings.merge) {
            let node = self.submaps.insert(&part);
            self.graph.insert(node, &part, &self.submaps);
        }
        self.places.retain(|&id, _| inbox.is_waiting(id));
        self.closer.begin(first_new, &self.submaps, &self.graph);
        self.progress.updates += arrived.len() as u64;
    }

    /// Obeys the orders that only add to what the maps say. Any other makes the engine stale.
    fn obey(&mut self, inbox: &mut Inbox) {
        let mut added = inbox.orders().decisions;
        added.retain(|new| {
            !self.obeyed.decisions.contains(new) && overrule::only_adds(new, &self.submaps, &self.graph)
        });
        self.obeyed.decisions.extend(&added);
        self.enforce(inbox);

        inbox.add_bans(overrule::bans(&added, &self.submaps, &self.graph));
        let mut bans = inbox.orders().bans;
        bans.retain(|ban| {
            let ends = self.submaps.closest(ban.from, ban.to, &ban.relative);
            !self.obeyed.bans.contains(ban)
                && ends.is_some_and(|((a, b), _)| !self.graph.layout().share_a_map(a, b))
        });
        self.obeyed.bans.extend(bans);
        self.enforce(inbox);
    }

    fn enforce(&mut self, inbox: &Inbox) {
        if let Some(rulings) =
            self.closer.rule(&self.obeyed, |id| inbox.is_waiting(id), &self.submaps, &self.graph)
        {
            self.closer.follow_rulings(self.graph.rulings(), &rulings, &self.submaps);
            self.apply(vec![Edit::Rule(rulings)]);
            self.progress.updates += 1;
        }
    }

    /// Runs the loop closer step by step. Says whether it came to its end. New submaps get their first step in any case.
    fn close_loops(&mut self, has_all: bool, pacing: &mut Pacing) -> bool {
        pacing.enter(Stage::Loops);
        while self.closer.has_retests() && !pacing.must_yield() {
            let edits = self.closer.retest_join(&self.submaps, &self.graph);
            self.apply(edits);
        }
        while let Some(edits) = self.next_edits(has_all, pacing) {
            self.apply(edits);
            if pacing.must_yield() {
                self.closer.pause();
            }
            if self.closer.is_busy() {
                continue;
            }
            self.settle(pacing);
            if pacing.must_yield() {
                return false;
            }
        }
        !self.closer.has_retests()
    }

    /// Short runs are looked for last, once the graph `has_all` that waits.
    fn next_edits(&mut self, has_all: bool, pacing: &mut Pacing) -> Option<Edits<D, N>> {
        let Self { closer, submaps, graph, .. } = self;
        pacing.enter(Stage::Loops);
        let nearby = pacing.must_yield.map_or(usize::MAX, |_| NEARBY);
        let found = closer.search(nearby, submaps, graph).or_else(|| {
            self.settings.merge.recall.then(|| pacing.enter(Stage::Recall))?;
            closer.recall(submaps, graph)
        });
        found.or_else(|| {
            has_all.then(|| pacing.enter(Stage::Loops))?;
            closer.locate_newcomers(Identities::of(&self.framing, submaps, graph).site?, submaps, graph)
        })
    }

    /// Solves the graph for its new loops, and takes back what it then contradicts.
    fn settle(&mut self, pacing: &mut Pacing) {
        if self.graph.is_settled() {
            return;
        }
        pacing.enter(Stage::FirstGraph);
        let moved = self.graph.settle();
        while let Some(edits) = self.closer.free_stray(&self.submaps, &self.graph) {
            self.apply(edits);
        }
        self.apply(validation::contradicted(&moved, &self.submaps, &self.graph));
        self.progress.updates += 1;
    }

    /// Retires the replaced nodes without waiting for the heavy stages, if they are a quarter of all, or there are any
    /// and the backlog `is_repeating` already. Says whether it did.
    fn make_room(&mut self, named: &Named, is_repeating: bool) -> bool {
        let (submaps, layout, rulings) = (&self.submaps, self.graph.layout(), self.graph.rulings());
        let mut aged = Ageing { submaps, layout, rulings }.after(self.progress.first_unjudged);
        aged.retain(|aged| !aged.successors.iter().any(|&other| self.life.doubts(aged.node, other, submaps)));
        let replaced = aged.iter().filter(|aged| aged.fate != Fate::Rest).count();
        let is_worth_it = replaced > 0 && (is_repeating || 4 * replaced >= submaps.len());
        if is_worth_it {
            self.progress.first_unjudged = submaps.next_id();
            self.retire(aged, named);
        }
        is_worth_it
    }
}
