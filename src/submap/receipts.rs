//! What the products need to know of each submap besides itself. It shapes no pose, so it goes past the engine.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Opening, SubmapId};

/// For each submap, its place in the order of arrival, and its openings.
#[derive(Clone, Debug, Default)]
pub struct Receipts(FxHashMap<SubmapId, Receipt>);

#[derive(Clone, Debug)]
struct Receipt {
    arrival: usize,
    openings: Arc<[Opening]>,
}

impl Receipts {
    /// Adds the newest submap, with the result of [`Opening::before_walls`].
    pub fn push(&mut self, submap: SubmapId, openings: Vec<Opening>) {
        let arrival = self.0.len();
        self.0.entry(submap).or_insert(Receipt { arrival, openings: openings.into() });
    }

    /// Higher is newer. Robots' clocks are never compared.
    pub fn arrival(&self, submap: SubmapId) -> Option<usize> {
        Some(self.0.get(&submap)?.arrival)
    }

    pub fn openings(&self, submap: SubmapId) -> &[Opening] {
        self.0.get(&submap).map_or(&[], |receipt| &receipt.openings)
    }
}
