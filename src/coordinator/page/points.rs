//! A submap's points in its own frame. They change only by being retired, so a page fetches them once and then only moves them.

use axum::extract::{Path, Query, State};
use serde::Deserialize;

use super::Shared;
use super::answer::{Answer, Fault, id_of};
use crate::geometry::{Dimension, Vector, vector_of, voxel_centroids};
use crate::submap::{RunId, Submap, SubmapId};

#[derive(Deserialize)]
pub struct Wanted {
    most: usize,
}

/// x, y and z as little-endian `f32`, shuffled, so that the first so many are an even sample.
pub async fn get(
    State(page): Shared,
    Path((run, sequence)): Path<(String, u32)>,
    Query(Wanted { most }): Query<Wanted>,
) -> Answer<Vec<u8>> {
    let (id, view) = (SubmapId { run: RunId(id_of(&run)?), sequence }, page.site.view());
    view.snapshot.submap(id).ok_or_else(|| Fault::not_found(format!("submap {id}")))?;
    let encode = move || {
        let contents = view.archive.current(id).and_then(|(_, stored)| stored.contents().find());
        let mut points = contents.map(|contents| thinned(&contents)).unwrap_or_default();
        fastrand::Rng::with_seed(0).shuffle(&mut points);
        points.iter().take(most).flatten().flat_map(|&metres| (metres as f32).to_le_bytes()).collect()
    };
    Ok(page.site.draw(encode).await?)
}

fn thinned(submap: &Submap) -> Vec<Vector<3>> {
    let scanned = submap.keyframes.iter().flat_map(|keyframe| {
        keyframe.points.iter().map(|point| keyframe.submap_from_sensor.apply(&vector_of::<3>(point)))
    });
    let walls = submap.grid.iter().flat_map(|grid| {
        (0u32..).zip(&grid.cells).filter(|&(_, &cell)| cell >= 50).map(|(place, _)| {
            let [x, y] = [place % grid.width, place / grid.width].map(|cell| f64::from(cell) + 0.5);
            grid.submap_from_grid.apply(&(Vector::<3>::new(x, y, 0.0) * grid.resolution))
        })
    });
    voxel_centroids(scanned.chain(walls), if submap.dimension == Dimension::Two { 0.05 } else { 0.1 })
}
