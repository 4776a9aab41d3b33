//! Checks a robot's pose estimate against the map.

use super::LocalisationMap;
use super::fit::{MAPPED, OWN, QueryFit, QueryScans, Vicinity};
use crate::graph::Estimate;
use crate::loops::Place;
use crate::placement::{Evidence, kinds_by_shape};

/// The nats without which a check says nothing.
const TELLING: f64 = 3.0;
/// Metres: the least and the most by which registration is allowed to find a pose off.
const DOUBT: (f64, f64) = (0.3, 1.0);

/// What the map says of a pose.
#[derive(Clone, Copy, Debug)]
#[expect(clippy::large_enum_variant, reason = "it is only ever returned")]
pub enum Check {
    /// The structure agrees, at this pose.
    Agrees(Estimate<3, 6>),
    /// Beams went through the map's structure, or through all that it has there. A crowd or a new pallet only hides those.
    Contradicts,
    /// Much of the scan stands where the map has nothing, and hides what would tell.
    Obscured,
    Unknown,
}

pub(super) fn check<const D: usize, const N: usize>(
    map: &LocalisationMap<D>,
    scan: Place<D>,
    expected: &Estimate<3, 6>,
) -> Check {
    if scan.is_blank() {
        return Check::Unknown;
    }
    let query = QueryScans { kinds: kinds_by_shape(&scan).into(), place: scan.into() };
    let (scan, guess) = (&query.place, expected.pose.convert());
    let spread = 3.0 * expected.spread(scan.scale.reach / 4.0);
    let doubt = spread.clamp(DOUBT.0, DOUBT.1);
    let Some(vicinity) = Vicinity::at(map, &query, &guess, doubt) else { return Check::Unknown };
    let predicted = guess * scan.submap_from_place;
    let is_near =
        |found: &Estimate<D, N>| (found.pose.translation - predicted.translation).norm() < 1.5 * doubt;
    let found = vicinity.overlap.then(|| vicinity.register(&guess, doubt)).filter(is_near);
    if found.is_none() && spread > doubt {
        return Check::Unknown;
    }
    // From a wrong pose, registration runs off to wherever the scan fits best. That fit says nothing of the pose.
    let QueryFit { map_from_query, counts, evidence, .. } =
        vicinity.judge(found.unwrap_or(Estimate::certain(predicted)));
    let [met, new] = counts.met_and_gone(OWN);
    if Evidence::of(&counts.of_side(MAPPED)).fit < -TELLING {
        Check::Contradicts
    } else if found.is_some() && evidence.fit > TELLING {
        Check::Agrees(map_from_query.convert())
    } else if new > TELLING.max(met / 2.0) {
        Check::Obscured
    } else {
        Check::Unknown
    }
}
