//! Saves the pipeline's results, and takes them up again.

use rustc_hash::FxHashSet;

use super::Pipeline;
use crate::merge::Checkpoint;
use crate::merge::input::Inbox;
use crate::merge::submaps::{SubmapStore, prepare};
use crate::submap::Stored;

impl<const D: usize, const N: usize> Pipeline<D, N> {
    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint::of(&self.submaps, &self.graph, &self.life, &self.obeyed, self.is_optimised())
    }

    /// Takes in the waiting submaps that the checkpoint knows, and leaves the rest waiting.
    pub fn resume(&mut self, checkpoint: &Checkpoint, inbox: &mut Inbox) {
        self.refill(checkpoint, &inbox.take_submaps(checkpoint.covers()));
        let lives = checkpoint.lives(&self.submaps);
        lives.iter().for_each(|(node, life)| self.submaps.set_life(*node, life.clone()));
        (self.life.successions, self.life.broken) =
            (checkpoint.successions.clone(), checkpoint.broken.clone());
        self.obeyed = checkpoint.orders.clone();
        inbox.add_bans(self.obeyed.bans.iter().cloned());
        let rulings = self.closer.rule(&self.obeyed, |_| false, &self.submaps, &self.graph);
        self.graph.apply(checkpoint.edits(rulings.unwrap_or_default(), &self.submaps), &self.submaps);
        lives.iter().for_each(|&(node, _)| self.closer.skip(node, &self.graph));
        match checkpoint.is_optimised(&self.submaps) {
            true => self.progress.first_unjudged = self.submaps.next_id(),
            false => self.progress.updates += 1,
        }
        self.framing = inbox.framing.clone();
        self.publish();
    }

    /// Fills the store in the order of arrival, and the graph with the steps of the submaps that were not trimmed.
    fn refill(&mut self, checkpoint: &Checkpoint, all: &[Stored]) {
        let stored: FxHashSet<_> = all.iter().map(Stored::id).collect();
        let mut anchors = checkpoint.anchors(|id| !stored.contains(&id));
        let in_graph: Vec<_> =
            all.iter().filter(|stored| !anchors.contains_key(&stored.id())).cloned().collect();
        let mut parts = prepare(&in_graph, &self.places, &self.settings.merge).peekable();
        self.submaps = SubmapStore::with_runs(checkpoint.runs.clone());
        for stored in all {
            if let Some(anchor) = anchors.remove(&stored.id()) {
                self.submaps.insert_trimmed(stored, anchor);
            }
            while let Some(part) = parts.next_if(|part| part.submap.id == stored.id()) {
                let node = self.submaps.insert(&part);
                self.graph.insert(node, &part, &self.submaps);
            }
        }
        self.submaps.list_runs();
    }
}
