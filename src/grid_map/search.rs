//! The ways in which one grid map might lie on another.

use rayon::prelude::*;

use super::bend::{bend, settle};
use super::vote::rough_placements;
use super::{Face, GridMap, GridPlacement};
use crate::geometry::{Pose, Vector, median};

/// The rough placements that are settled rigidly, and the best of those that are bent.
const SETTLED: usize = 100;
const BENT: usize = 10;
/// In spacings: two placements are one if they put the walls within this of each other.
const SAME: f64 = 7.5;

/// The median distance between two ways of moving the faces.
fn apart(faces: &[Face], a: impl Fn(&Vector<2>) -> Vector<2>, b: impl Fn(&Vector<2>) -> Vector<2>) -> f64 {
    let sample = faces.iter().step_by(faces.len() / 100 + 1);
    median(sample.map(|face| (a(&face.point) - b(&face.point)).norm())).unwrap_or(0.0)
}

fn faces_to_bend(source: &GridMap) -> Vec<Face> {
    source.coarsened(2.0 * source.spacing).into_iter().map(|(face, _)| face).collect()
}

/// Different placements, the best first. It is quicker if the source is the smaller.
pub fn placements(target: &GridMap, source: &GridMap) -> Vec<GridPlacement> {
    let (rough, doubt) = rough_placements(target, source, SETTLED);
    let (faces, shares): (Vec<_>, Vec<_>) = source.coarsened(doubt).into_iter().unzip();
    let settled = |guess: Pose<2>| {
        let pose = settle(target, &faces, guess, doubt);
        let word = |face: &Face| match pose.apply(&face.point) {
            at if target.nearest(&at, &(pose.rotation * face.normal), 1.2 * doubt).is_some() => 1.0,
            at if target.is_open(&at, 0.85 * doubt) => -1.5,
            _ => 0.0,
        };
        (faces.iter().zip(&shares).map(|(face, share)| share * word(face)).sum::<f64>(), pose)
    };
    let mut settled: Vec<_> = rough.into_par_iter().map(settled).collect();
    settled.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut starts: Vec<Pose<2>> = Vec::new();
    for (_, pose) in settled {
        let differs =
            |other: &Pose<2>| apart(&faces, |at| other.apply(at), |at| pose.apply(at)) > 2.0 * doubt;
        if starts.len() < BENT && starts.iter().all(differs) {
            starts.push(pose);
        }
    }
    let faces = faces_to_bend(source);
    let mut bent: Vec<_> =
        starts.into_par_iter().map(|start| bend(target, source, &faces, start, doubt)).collect();
    bent.sort_by(|a, b| b.evidence.fit.total_cmp(&a.evidence.fit));
    let mut different: Vec<GridPlacement> = Vec::new();
    for new in bent {
        let distance =
            |old: &GridPlacement| apart(&old.met, |at| old.warp.apply(at), |at| new.warp.apply(at));
        if different.iter().all(|old| distance(old) > SAME * source.spacing.max(target.spacing)) {
            different.push(new);
        }
    }
    let among_the_others = |own: &GridPlacement| {
        own.weighed([target, source], different.iter().filter(|&other| !std::ptr::eq(own, other)))
    };
    let weighed: Vec<_> = different.par_iter().map(among_the_others).collect();
    different.iter_mut().zip(weighed).for_each(|(own, weighed)| (own.counts, own.evidence) = weighed);
    different
}

/// From a `target_from_source` that may be `doubt` metres off.
pub fn placement_near(target: &GridMap, source: &GridMap, guess: Pose<2>, doubt: f64) -> GridPlacement {
    let faces = faces_to_bend(source);
    bend(target, source, &faces, settle(target, &faces, guess, doubt), doubt)
}
