//! Satellite fixes as edges of the last pose graph. Each map gets one more vertex, for a frame that is fixed on the Earth,
//! and each fix ties the position of a keyframe's antenna to it.

use std::collections::BTreeMap;

use super::Basis;
use crate::geometry::{Matrix, Pose, Vector, diagonal, plane_row, project_information};
use crate::graph::Estimate;
use crate::merge::earth::{EarthFit, Sighting, TILT};
use crate::solver::Edge;

const ROUNDS: usize = 5;
/// The most variance, in m², that a metre of path gains. That is 0.4 m in 100 m, the drift of good scan matching. Beyond
/// that the fixes are likelier at fault.
const LOOSEST: f64 = 1.6e-3;

fn surveys<const D: usize, const N: usize>(basis: &Basis<D, N>, poses: &[Pose<D>]) -> Vec<EarthFit<D>> {
    EarthFit::of_maps(&basis.submaps, &basis.layout, |keyframe| poses[basis.vertex(keyframe)])
}

/// The edge from the vertex `local`, which has the survey's frame.
fn tie<const D: usize, const N: usize>(
    survey: &EarthFit<D>,
    sighting: &Sighting,
    local: usize,
    basis: &Basis<D, N>,
    poses: &[Pose<D>],
) -> Edge<D, N> {
    let to = basis.vertex(sighting.keyframe);
    let rotation = (survey.local_from_map * poses[to].convert()).rotation;
    let along = |axis: usize| -> Matrix<6> {
        let row = plane_row::<3, 6>(&sighting.antenna, &rotation.tr_mul(&Vector::ith(axis, 1.0)));
        row * row.transpose() / (sighting.sigma[axis].powi(2) * survey.slack * survey.alike)
    };
    Edge {
        from: local,
        to,
        measured: Pose { rotation, translation: sighting.in_local - rotation * sighting.antenna }.convert(),
        information: project_information(&(0..D).map(along).sum()),
    }
}

/// Adds a vertex for each survey, and gives the edges from it: to the fixes that agree, or to `all`.
fn ties<'a, const D: usize, const N: usize>(
    surveys: impl Iterator<Item = &'a EarthFit<D>>,
    all: bool,
    basis: &Basis<D, N>,
    poses: &mut Vec<Pose<D>>,
) -> Vec<Edge<D, N>> {
    let mut edges = Vec::new();
    for survey in surveys {
        let (local, first) = (poses.len(), basis.vertices(survey.root).start);
        poses.push(survey.local_from_map.inverse().convert());
        // Fixes along a straight road leave the roll about it open.
        let (measured, information) =
            (poses[local].between(&poses[first]), diagonal::<D, N>([0.0, TILT.powi(-2)]));
        edges.push(Edge { from: local, to: first, measured, information });
        let used = survey.sightings.iter().filter(|sighting| all || survey.agrees(sighting));
        edges.extend(used.map(|sighting| tie(survey, sighting, local, basis, poses)));
    }
    edges
}

/// Bends the maps to their fixes. `solve` is given more edges, and the poses with more vertices.
///
/// While a map still has its drift, all fixes seem off. So each round weighs them by how far they then scatter, and from
/// the second on leaves out those that stand out. A map that its fixes never come to fit stays as it was.
pub fn bend_to_fixes<const D: usize, const N: usize>(
    basis: &Basis<D, N>,
    poses: &mut Vec<Pose<D>>,
    solve: impl Fn(&[Edge<D, N>], &mut Vec<Pose<D>>),
) {
    let mut maps = surveys(basis, poses);
    if !maps.iter().any(EarthFit::has_heading) {
        return;
    }
    let before = poses.clone();
    for round in 0..ROUNDS {
        let edges = ties(maps.iter().filter(|survey| survey.has_heading()), round == 0, basis, poses);
        solve(&edges, poses);
        poses.truncate(before.len());
        let earlier = std::mem::replace(&mut maps, surveys(basis, poses));
        if round > 0 && earlier.iter().zip(&maps).all(|(then, now)| now.slack > 0.8 * then.slack) {
            break;
        }
    }
    for node in
        maps.iter().filter(|survey| !survey.fits()).flat_map(|survey| basis.layout.members(survey.root))
    {
        let numbers = basis.vertices(node);
        poses[numbers.clone()].copy_from_slice(&before[numbers]);
    }
}

/// Lets the maps stretch, where their fixes show a drift that bending has left. `solve` is given all edges.
///
/// A match's information knows its noise, and not the errors that it shares with the next, as of scale. Those add up like a
/// random walk, so each of the graph's `edges` gives way by the metres that it spans. The first `steps` of them are the
/// paths.
pub fn follow_drift<const D: usize, const N: usize>(
    basis: &Basis<D, N>,
    edges: &[Edge<D, N>],
    steps: usize,
    poses: &mut Vec<Pose<D>>,
    solve: impl Fn(&[Edge<D, N>], &mut Vec<Pose<D>>),
) -> bool {
    let (Basis { submaps, layout, .. }, count) = (basis, poses.len());
    let mut maps = surveys(basis, poses);
    maps.retain(|survey| survey.earth_from_map().is_ok() && survey.drift() > 0.0);
    if maps.is_empty() {
        return false;
    }
    let metres =
        |edges: &[Edge<D, N>]| edges.iter().map(|edge| edge.measured.translation.norm()).sum::<f64>();
    let side_by_side = metres(edges) / metres(&edges[..steps]).max(1.0);
    // It builds up over about the sensor's reach, beyond which scans share nothing.
    let per_metre = |survey: &EarthFit<D>| {
        (survey.root, side_by_side * (survey.drift() / submaps[survey.root].scale.reach).min(LOOSEST))
    };
    let per_metre: BTreeMap<_, _> = maps.iter().map(per_metre).collect();
    let loosened = |edge: &Edge<D, N>| {
        let measured = poses[edge.from].between(&poses[edge.to]);
        let rate = per_metre.get(&layout.root(basis.keyframe_at(edge.to).node)).copied().unwrap_or(0.0);
        let mut estimate = Estimate::measured(measured, &edge.information);
        estimate.covariance += diagonal::<D, N>([rate * measured.translation.norm(), 0.0]);
        estimate.edge(edge.from, edge.to)
    };
    let mut all: Vec<_> = edges.iter().map(loosened).collect();
    // What the fixes' errors share is now put down to the map, and must not count against them as well.
    maps.iter_mut().for_each(|survey| survey.alike = 1.0);
    all.extend(ties(maps.iter(), false, basis, poses));
    solve(&all, poses);
    poses.truncate(count);
    true
}

/// What the fixes add to the knowledge of each keyframe, as edges from its map's first one. Only their information counts.
pub fn holds<const D: usize, const N: usize>(basis: &Basis<D, N>, poses: &[Pose<D>]) -> Vec<Edge<D, N>> {
    let mut edges = Vec::new();
    for survey in surveys(basis, poses).iter().filter(|survey| survey.earth_from_map().is_ok()) {
        let first = basis.vertices(survey.root).start;
        let used = survey.sightings.iter().filter(|sighting| survey.agrees(sighting));
        edges.extend(used.map(|sighting| tie(survey, sighting, first, basis, poses)));
    }
    edges
}
