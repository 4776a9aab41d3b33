//! The states that a robot's pose can be in.

use super::Origin;
use crate::graph::Estimate;
use crate::locate::Check;
use crate::submap::RunId;

/// The squared Mahalanobis distance that two estimates of one pose exceed once in a thousand times.
const AGREEING: f64 = 22.5;
/// The checks in a row that make a new pose lost, or that make it say that its view is obscured.
const IN_A_ROW: u32 = 3;
/// Each check that agrees outweighs one that contradicts, up to so many. So many is how long a robot that was moved unawares
/// keeps its pose.
const MOST_CREDIT: u32 = 9;

/// A map at one revision.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Edition {
    pub map: RunId,
    pub revision: u64,
    /// That of the site's frame at the time.
    pub pin: u32,
}

#[derive(Clone, Copy)]
pub(super) enum PoseState {
    InSite(Tracked),
    /// Perhaps with `map_from_sensor` in a map of the robot's own.
    Outside(Absence, Option<(Edition, Estimate<3, 6>)>),
}

impl Default for PoseState {
    fn default() -> Self {
        Self::Outside(Absence::NotFound, None)
    }
}

/// Why a robot is not in the site's map.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Absence {
    NotFound,
    Lost(&'static str),
    /// The coordinator has taken the run out of it, perhaps on an operator's word.
    TakenOut,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    /// With the prior without which the scans would fit other places too.
    Search(Option<Origin>),
    /// The coordinator has the run in this map, so corrections follow it.
    Correction,
}

/// What has happened since the pose was last confirmed. The worse comes later.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Lapse {
    None,
    /// The map has changed, and nothing says whether its frame has.
    MapChanged,
    /// Odometry alone has carried it through an outage of the scans.
    DroveBlind,
}

/// What checks against the map around the robot have said.
#[derive(Clone, Copy, Default)]
pub(super) struct Checks {
    /// One has confirmed the pose, which then moves with the places round it.
    pub has_confirmed: bool,
    /// The running score: those that agreed, less those that contradicted.
    credit: u32,
    /// How many of the latest put it a little elsewhere, contradicted it beyond its credit, or found the view obscured.
    off: u32,
    contradicting: u32,
    obscured: u32,
}

/// A pose in the site's map.
#[derive(Clone, Copy)]
pub(super) struct Tracked {
    pub edition: Edition,
    /// The revision before which the map may have had another frame.
    pub since: u64,
    pub map_from_sensor: Estimate<3, 6>,
    pub source: Source,
    pub lapse: Lapse,
    pub checks: Checks,
}

impl Tracked {
    pub fn new(edition: Edition, map_from_sensor: Estimate<3, 6>, source: Source) -> Self {
        Self {
            edition,
            since: edition.revision,
            map_from_sensor,
            source,
            lapse: Lapse::None,
            checks: Checks::default(),
        }
    }

    /// Metres.
    pub fn spread(&self) -> f64 {
        self.map_from_sensor.spread(0.0)
    }

    pub fn has_joined(&self) -> bool {
        self.source == Source::Correction
    }

    pub fn rests_on(&self) -> Option<Origin> {
        if let Source::Search(prior) = self.source { prior } else { None }
    }

    pub fn is_contradicted(&self) -> bool {
        self.checks.contradicting >= IN_A_ROW
    }

    pub fn is_obscured(&self) -> bool {
        self.checks.obscured >= IN_A_ROW
    }

    fn agrees_with(&self, other: &Self) -> bool {
        (self.edition.map, self.edition.pin) == (other.edition.map, other.edition.pin)
            && self.map_from_sensor.disagreement(&other.map_from_sensor).0 < AGREEING
    }

    /// After a correction or a search. The `new` pose holds, unless this one agrees with it and is surer. Against the
    /// coordinator, which has seen the most, only a checked one can be.
    pub fn renewed(self, new: Self) -> Self {
        if !self.agrees_with(&new) {
            return new;
        }
        let is_surer = self.spread() < new.spread() && (self.checks.has_confirmed || !new.has_joined());
        let (source, checks) = match (self.source, new.source) {
            (_, Source::Correction) if is_surer => (new.source, self.checks),
            (_, Source::Correction) => (new.source, Checks { has_confirmed: false, off: 0, ..self.checks }),
            (old, Source::Search(prior)) => {
                let source =
                    if old == Source::Correction { old } else { Source::Search(self.rests_on().and(prior)) };
                (source, Checks { contradicting: 0, obscured: 0, ..self.checks })
            }
        };
        Self {
            edition: Edition { revision: new.edition.revision.max(self.edition.revision), ..new.edition },
            since: self.since,
            map_from_sensor: if is_surer { self } else { new }.map_from_sensor,
            source,
            lapse: Lapse::None,
            checks,
        }
    }

    /// An agreeing check is for the latest scan.
    pub fn check(&mut self, check: Check) {
        let (has_joined, checks) = (self.has_joined(), &mut self.checks);
        match check {
            Check::Contradicts if checks.credit > 0 => checks.credit -= 1,
            Check::Contradicts => checks.contradicting = checks.contradicting.saturating_add(1),
            Check::Obscured => checks.obscured = checks.obscured.saturating_add(1),
            // Where the map says nothing, only corrections vouch for a robot.
            Check::Unknown if !has_joined => checks.obscured = 0,
            Check::Unknown => (checks.contradicting, checks.obscured) = (0, 0),
            Check::Agrees(found) => {
                let agrees = self.map_from_sensor.disagreement(&found).0 < AGREEING;
                // One odd match may be a moved pallet. Two in a row say that scan matching slipped.
                if agrees || checks.off > 0 {
                    self.map_from_sensor = if agrees { self.map_from_sensor.fused(&found) } else { found };
                    let credit = MOST_CREDIT.min(checks.credit + 1);
                    (*checks, self.lapse) =
                        (Checks { has_confirmed: true, credit, ..Checks::default() }, Lapse::None);
                } else {
                    (checks.off, checks.contradicting, checks.obscured) = (1, 0, 0);
                }
            }
        }
    }
}
