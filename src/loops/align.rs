//! Aligns two places with no guess: their descriptors give headings, and for each heading every pair of
//! cells that face the same way votes for a shift.

use std::f64::consts::{PI, TAU};

use super::Outline;
use super::accumulator::Accumulator;
use crate::geometry::Pose;

/// Peaks of the descriptors' correlation that are tried.
const HEADINGS: usize = 3;

/// Where an alignment may lie.
#[derive(Clone, Copy, Debug)]
pub struct SearchArea<const D: usize> {
    pub centre: Pose<D>,
    /// Metres.
    pub radius: f64,
    /// Radians either way.
    pub turn: f64,
}

/// The likeliest `target_from_source`, good to about a cell; `None` if nothing votes.
pub fn align<const D: usize>(
    target: &Outline<D>,
    source: &Outline<D>,
    window: Option<SearchArea<D>>,
) -> Option<Pose<D>> {
    alignments(target, source, window, 1).pop()
}

/// Up to `count` different alignments, the likeliest first.
pub fn alignments<const D: usize>(
    target: &Outline<D>,
    source: &Outline<D>,
    window: Option<SearchArea<D>>,
    count: usize,
) -> Vec<Pose<D>> {
    // Both from below is the same as both from above.
    let pairs =
        target.views().map(|view| (view, source)).chain(source.views().skip(1).map(|view| (target, view)));
    let mut trials: Vec<_> =
        pairs.flat_map(|(target, source)| level_alignments(target, source, window, count)).collect();
    trials.sort_by(|a, b| b.0.total_cmp(&a.0));
    trials.into_iter().take(count).map(|(_, pose)| pose).collect()
}

/// Those that keep the two views' floors together, each after its votes.
fn level_alignments<const D: usize>(
    target: &Outline<D>,
    source: &Outline<D>,
    window: Option<SearchArea<D>>,
    count: usize,
) -> Vec<(f32, Pose<D>)> {
    let (to, from) = (&target.top_down, &source.top_down);
    let expected = window.map(|window| to.level_from_place * window.centre * from.level_from_place.inverse());
    if expected.is_some_and(|expected| D == 3 && expected.rotation[(D - 1, D - 1)] < 0.0) {
        return Vec::new();
    }
    let expected = expected.map(|expected| expected.convert::<2>());
    let allowed = |heading: &f64| {
        window.zip(expected).is_none_or(|(window, expected)| {
            ((heading - expected.yaw() + PI).rem_euclid(TAU) - PI).abs() <= window.turn
        })
    };
    let peaks = target
        .descriptor
        .headings(&source.descriptor)
        .into_iter()
        .flat_map(|heading| [heading, heading + PI]);
    let headings = peaks.filter(allowed).take(2 * HEADINGS).chain(expected.map(|expected| expected.yaw()));
    let radius = window.map_or(f64::from(u16::MAX), |window| window.radius);
    let mut accumulator = Accumulator::new(to, expected.unwrap_or_default().translation, radius);
    let mut trials = Vec::new();
    for heading in headings {
        for (votes, shift) in accumulator.best_shifts(from, heading, count) {
            let level = Pose::planar(shift.x, shift.y, heading);
            if votes > 0.0 {
                trials.push((votes, to.level_from_place.inverse() * level * from.level_from_place));
            }
        }
    }
    trials
}
