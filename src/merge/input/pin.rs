//! A frame that users have set.

use serde::{Deserialize, Serialize};

use crate::geometry::Vector;
use crate::submap::{RunId, SubmapId};

/// Of the pins in one map, the latest holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Pin {
    Points(Vec<ControlPoint>),
    /// The map takes this run's own frame, such as that of a floor plan.
    Run(RunId),
}

/// A spot whose coordinates users know. It hangs on a submap, so it stays on that spot when the map moves.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ControlPoint {
    pub submap: SubmapId,
    pub in_submap: Vector<3>,
    pub in_site: Vector<2>,
    pub height: Option<f64>,
}

impl Pin {
    /// Those that it hangs on.
    pub fn runs(&self) -> impl Iterator<Item = RunId> {
        let own = if let Self::Run(run) = self { Some(*run) } else { None };
        self.points().iter().map(|point| point.submap.run).chain(own)
    }

    pub(in crate::merge) fn points(&self) -> &[ControlPoint] {
        if let Self::Points(points) = self { points } else { &[] }
    }
}
