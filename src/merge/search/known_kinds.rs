//! What its map says of each node's walls, for the nodes that a hypothesis has touched.

use std::sync::{Arc, OnceLock};

use crate::merge::ids::{ById, NodeId};
use crate::merge::pose_graph::Layout;
use crate::placement::Kinds;

/// Each with the size that the node's map had then. It only saves time.
#[derive(Default)]
pub struct KnownKinds {
    known: ById<OnceLock<(usize, Arc<Kinds>)>>,
    pub(super) is_local: bool,
}

impl KnownKinds {
    pub fn new<const D: usize>(layout: &Layout<D>) -> Self {
        Self { known: layout.ids().map(|node| (node, OnceLock::new())).collect(), is_local: false }
    }

    /// For a map that is in doubt itself. There a true match would pass for an alias, so aliases are taken only from the
    /// node's own stretch of its run.
    pub fn local<const D: usize>(layout: &Layout<D>) -> Self {
        Self { is_local: true, ..Self::new(layout) }
    }

    /// Makes room for new nodes, and forgets those whose map has grown by half: it has more to compare them with.
    pub fn follow<const D: usize>(&mut self, layout: &Layout<D>) {
        let sizes = layout.sizes();
        for node in layout.ids() {
            let known = self.known.entry(node).or_default();
            if known.get().is_some_and(|(size, _)| 2 * sizes[&layout.root(node)] >= 3 * size) {
                known.take();
            }
        }
    }

    pub fn has(&self, node: NodeId) -> bool {
        self.known[&node].get().is_some()
    }

    /// `make` must not wait for other threads.
    pub fn get_or_make<const D: usize>(
        &self,
        node: NodeId,
        layout: &Layout<D>,
        make: impl FnOnce() -> Kinds,
    ) -> Arc<Kinds> {
        Arc::clone(&self.known[&node].get_or_init(|| (layout.size_of_map(node), Arc::new(make()))).1)
    }
}
