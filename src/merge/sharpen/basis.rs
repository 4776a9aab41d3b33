//! What the heavy stages read.

use std::sync::{Arc, Weak};

use crate::merge::state::{Evidence, Layout, Loop, Nodes, Points, Rulings, Steps};

/// The site at one moment. It shares all that is large with the engine, which goes on changing its own.
pub struct Basis<const D: usize, const N: usize> {
    pub nodes: Nodes<D>,
    pub points: Points<D>,
    pub steps: Steps<D, N>,
    /// Those in use.
    pub loops: Vec<Loop<D, N>>,
    pub rulings: Arc<Rulings<D, N>>,
    pub layout: Layout<D>,
    /// Whoever awaits the result, if anyone has said so.
    pub claimant: Option<Weak<()>>,
}

impl<const D: usize, const N: usize> Basis<D, N> {
    pub fn of(
        nodes: &Nodes<D>,
        points: &Points<D>,
        evidence: &Evidence<D, N>,
        rulings: &Arc<Rulings<D, N>>,
        layout: &Layout<D>,
    ) -> Self {
        Self {
            nodes: nodes.clone(),
            points: points.clone(),
            steps: evidence.steps().clone(),
            loops: evidence.loops_in_use(rulings).cloned().collect(),
            rulings: Arc::clone(rulings),
            layout: layout.clone(),
            claimant: None,
        }
    }

    /// Work that went on would read the points of submaps that have been replaced since back into the cache.
    pub fn is_abandoned(&self) -> bool {
        self.claimant.as_ref().is_some_and(|claimant| claimant.strong_count() == 0)
    }
}
