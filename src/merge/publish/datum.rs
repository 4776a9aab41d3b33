//! Measures the site's frame, and finds it again.

use super::Map;
use super::identity::find;
use crate::geometry::{Pose, Vector};
use crate::merge::ids::NodeId;
use crate::merge::input::Datum;
use crate::merge::pose_graph::PoseGraph;
use crate::merge::submaps::SubmapStore;
use crate::submap::RunId;

/// Enough that no single run's fate moves the frame.
const BENCHMARKS: usize = 24;
/// Metres from a benchmark's origin at which its heading is compared, about the size of a submap.
const LEVER: f64 = 5.0;

/// The metres by which closing loops may move two places against each other. More is a move of one of them.
pub(super) fn slack(apart: f64) -> f64 {
    1.0 + 0.02 * apart
}

impl Datum {
    /// Ties the frame of a map to its submaps, of runs that are `steady` if it has any.
    pub fn of(map: &Map, is_steady: impl Fn(RunId) -> bool) -> Self {
        let own_from_map = map.pin.map_or(Pose::identity(), |pin| pin.pinned_from_own.inverse());
        let has_steady = map.runs.iter().any(|run| is_steady(run.id));
        let runs = map.runs.iter().filter(|run| !has_steady || is_steady(run.id));
        let all: Vec<_> = runs.flat_map(|run| &run.submaps).collect();
        let count = all.len().min(BENCHMARKS);
        let chosen = (0..count).map(|slot| all[slot * all.len() / count]);
        let benchmarks = chosen.map(|placed| (placed.submap.id, own_from_map * placed.map_from_submap));
        Self {
            map: map.id,
            benchmarks: benchmarks.filter(|(_, pose)| pose.is_finite()).collect(),
            pin: map.pin,
        }
    }
}

/// `own_from_map` of the map with this root, and the places in that map that it was fitted to. Benchmarks that have been
/// moved against most others are left out.
pub(super) fn fit<const D: usize, const N: usize>(
    datum: &Datum,
    root: NodeId,
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> Option<(Pose<D>, Vec<Vector<3>>)> {
    let placed = |&(id, own_from_submap): &(_, Pose<3>)| {
        let (node, offset) =
            find(id, submaps, graph).filter(|&(node, _)| graph.layout().root(node) == root)?;
        let map_from_submap = graph.map_from_submap(node, submaps) * offset.convert();
        Some([map_from_submap, own_from_submap.convert()])
    };
    let all: Vec<[Pose<D>; 2]> = datum.benchmarks.iter().filter_map(placed).collect();
    let agreeing = |first: &[Pose<D>; 2]| {
        let agrees = |other: &&[Pose<D>; 2]| {
            let [now, then] = [0, 1].map(|side| first[side].between(&other[side]).translation);
            (now - then).norm() < slack(then.norm())
        };
        Vec::from_iter(all.iter().filter(agrees))
    };
    let most = all.iter().rev().map(agreeing).max_by_key(Vec::len)?;
    let corners = || {
        (0..D).flat_map(|axis| {
            [LEVER, -LEVER].map(|reach| Vector::<D>::from_fn(|row, _| if row == axis { reach } else { 0.0 }))
        })
    };
    let pairs = most.iter().flat_map(|[now, then]| corners().map(|at| (now.apply(&at), then.apply(&at))));
    let pairs: Vec<_> = pairs.collect();
    let places =
        pairs.iter().map(|(now, _)| Vector::from_fn(|axis, _| if axis < D { now[axis] } else { 0.0 }));
    Some((Pose::fit(&pairs), places.collect()))
}
