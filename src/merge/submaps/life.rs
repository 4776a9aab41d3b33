//! The states of a submap.

use std::sync::Arc;

use super::Anchor;
use crate::submap::ChangeEvidence;

/// A submap goes down this list as newer ones show what it showed, and may skip steps. It can come back from any of them.
#[derive(Clone, Debug)]
pub enum Life {
    /// It is matched, refined and drawn.
    Active,
    /// It alone shows a few hidden walls. So it is matched and drawn, but no longer refined.
    Resting,
    /// It is replaced, but was the first to see that something had gone. The beams that show this are drawn.
    Witness(Arc<ChangeEvidence>),
    /// It is only a pose in the graph, until it can be marginalised.
    Replaced,
    /// It has left the graph, and its trajectory rows follow another submap.
    Trimmed(Anchor),
}

impl Life {
    /// Whether all of its points are in use.
    pub fn is_whole(&self) -> bool {
        matches!(self, Self::Active | Self::Resting)
    }
}
