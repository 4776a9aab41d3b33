//! Lends a copy of a site to the heavy stages, so that updates can go on while they run.

use super::site::{Node, Site};

impl<const D: usize, const N: usize> Site<D, N> {
    /// The copy shares the points and places. The grids, which are large and can be built again, move into it.
    pub fn lend(&mut self) -> Self {
        let lend = |node: &mut Node<D, N>| Node {
            submap: node.submap.clone(),
            virtual_keyframes: node.virtual_keyframes.clone(),
            place: node.place.clone(),
            refined: node.refined.clone(),
            grid: node.grid.take(),
            published: None,
            ..*node
        };
        Self {
            nodes: self.nodes.iter_mut().map(lend).collect(),
            ledger: self.ledger.in_use(),
            rulings: self.rulings.clone(),
            maps: self.maps.clone(),
            adjustments: self.adjustments.clone(),
            judged: self.judged,
            updates: self.updates,
            ..Self::new(&self.settings)
        }
    }

    /// Takes over what the heavy stages made of a copy. Their poses are relative to the first graph's, so they
    /// hold wherever that has moved since.
    pub fn take_back(&mut self, lent: Self) {
        let covered = lent.nodes.len();
        for (node, Node { submap, place, refined, grid, .. }) in self.nodes.iter_mut().zip(lent.nodes) {
            node.published.take_if(|_| node.refined != refined);
            (node.submap, node.place, node.refined, node.grid) = (submap, place, refined, grid);
        }
        for node in covered..self.nodes.len() {
            self.carry_on(node);
            self.nodes[node].published = None;
        }
        self.publish_poses();
        (self.adjustments, self.judged, self.notes) = (lent.adjustments, lent.judged, lent.notes);
        self.optimised = lent.optimised && lent.updates == self.updates;
    }
}
