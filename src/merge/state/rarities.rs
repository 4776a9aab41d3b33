//! How rare each node's walls are, for the nodes that a hypothesis has touched.

use std::sync::{Arc, OnceLock};

use super::{Layout, Renumbering};
use crate::loops::Rarity;

/// By node, each with the size that the node's map had then. It only saves time.
#[derive(Default)]
pub struct Rarities {
    known: Vec<OnceLock<(usize, Arc<Rarity>)>>,
    is_local: bool,
}

impl Rarities {
    /// For a map that is in doubt itself. There a true match would pass for an alias, so aliases are taken only from the
    /// node's own stretch of its run.
    pub fn local<const D: usize>(layout: &Layout<D>) -> Self {
        Self { known: layout.poses().iter().map(|_| OnceLock::new()).collect(), is_local: true }
    }

    pub fn is_local(&self) -> bool {
        self.is_local
    }

    /// Nodes leave because newer ones have seen their places, and those may have seen things move.
    pub fn renumber(&mut self, numbers: &Renumbering) {
        numbers.apply(&mut self.known);
        self.forget();
    }

    pub fn forget(&mut self) {
        self.known.iter_mut().for_each(|known| drop(known.take()));
    }

    /// Makes room for new nodes, and forgets those whose map has grown by half: it has more to compare them with.
    pub fn follow<const D: usize>(&mut self, layout: &Layout<D>) {
        self.known.resize_with(layout.poses().len(), OnceLock::new);
        let sizes = layout.sizes();
        for (node, known) in self.known.iter_mut().enumerate() {
            if known.get().is_some_and(|(size, _)| 2 * sizes[layout.root(node)] >= 3 * size) {
                known.take();
            }
        }
    }

    pub fn has(&self, node: usize) -> bool {
        self.known[node].get().is_some()
    }

    /// `make` must not wait for other threads.
    pub fn get_or_make<const D: usize>(
        &self,
        node: usize,
        layout: &Layout<D>,
        make: impl FnOnce() -> Rarity,
    ) -> Arc<Rarity> {
        Arc::clone(&self.known[node].get_or_init(|| (layout.size_of_map(node), Arc::new(make()))).1)
    }
}
