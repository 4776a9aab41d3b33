//! What gives maps their ids and frames, besides their runs.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Pin;
use crate::geometry::Pose;
use crate::submap::{RunId, SubmapId};

/// The site's frame as it was once measured. It is tied to the ground by many submaps, and so belongs to no run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Datum {
    /// The id that the site's map had, and keeps.
    pub map: RunId,
    /// Each with `own_from_submap`. The site's own frame is the one that it has without any pin.
    pub benchmarks: Vec<(SubmapId, Pose<3>)>,
    pub pin: Option<PinFrame>,
}

/// The pin that holds, and what it comes to.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PinFrame {
    pub number: u32,
    pub pinned_from_own: Pose<3>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct DatumInForce {
    pub datum: Arc<Datum>,
    /// From then on its map is the site's, whatever its size.
    pub fixes: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct PinInForce {
    /// Not 0.
    pub number: u32,
    pub pin: Pin,
    /// The id of the site that it is for. Without one, it is for whichever map holds its submaps.
    pub site: Option<RunId>,
    /// An operator has since moved a run that it hangs on, and the site must not go along.
    pub is_detached: bool,
}

/// Both lists are oldest first.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Framing {
    pub pins: Vec<PinInForce>,
    pub datums: Vec<DatumInForce>,
    /// Robots may be steering by the maps.
    pub is_served: bool,
}

impl Framing {
    /// Oldest first.
    pub fn datums_of(&self, map: RunId) -> impl DoubleEndedIterator<Item = &DatumInForce> + Clone {
        self.datums.iter().filter(move |held| held.datum.map == map)
    }

    /// `pinned_from_own` as it was last measured.
    pub fn measured(&self, map: RunId, pin: u32) -> Option<Pose<3>> {
        let mut frames = self.datums_of(map).rev().filter_map(|held| held.datum.pin);
        frames.find(|frame| frame.number == pin).map(|frame| frame.pinned_from_own)
    }

    pub fn is_fixed(&self, map: RunId) -> bool {
        self.datums_of(map).any(|held| held.fixes)
    }
}
