//! The 2D map, tile by tile. A fingerprint tells a page which tiles may have changed, and a tag spares it
//! those that came out the same.

use std::hash::{DefaultHasher, Hash, Hasher};

use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use rustc_hash::FxHashMap;
use serde::Deserialize;
use serde_json::json;
use tonic::Status;

use super::Shared;
use super::answer::{Answer, Packed, id_of};
use crate::products::{self, Atlas, GridTile, Region, Tile};
use crate::submap::RunId;
use crate::wire::lock;

const CACHE_BYTES: usize = 64 << 20;

/// A tile of a map's level.
type Key = (RunId, Tile, Option<u32>);

#[derive(Deserialize)]
pub struct Which {
    level: Option<u32>,
}

/// The latest drawing of each tile with its fingerprint, so that a second page costs no drawing.
#[derive(Default)]
pub struct Cache {
    tiles: FxHashMap<Key, (u64, Packed)>,
    /// Entered since it was last emptied.
    bytes: usize,
}

impl Cache {
    fn get(&self, key: Key, fingerprint: u64) -> Option<Packed> {
        self.tiles.get(&key).filter(|(drawn, _)| *drawn == fingerprint).map(|(_, body)| body.clone())
    }

    fn insert(&mut self, key: Key, fingerprint: u64, body: Packed) {
        if self.bytes > CACHE_BYTES {
            *self = Self::default();
        }
        self.bytes += body.0.len() + size_of::<(Key, (u64, Packed))>();
        self.tiles.insert(key, (fingerprint, body));
    }
}

/// `side` is a tile's edge in metres, and each of `tiles` is x, y and a fingerprint.
pub async fn list(
    State(page): Shared,
    Path(map): Path<String>,
    Query(which): Query<Which>,
) -> Answer<Packed> {
    let (map, shown, site) = (RunId(id_of(&map)?), page.shown(), page.site.clone());
    let list = move || {
        let atlas = shown.atlas(&site, map, which.level)?;
        let (tiles, most) = (atlas.slice_tiles(&Region::ALL), site.settings().coordinator.max_query_tiles);
        if tiles.len() > most {
            let fault = format!("the map has more tiles than coordinator.max_query_tiles ({most})");
            return Err(Status::out_of_range(fault).into());
        }
        let entry = |tile: Tile| (tile.0[0], tile.0[1], format!("{:x}", atlas.slice_fingerprint(tile)));
        let first = atlas.tile_region(Tile([0; 3]));
        let tiles: Vec<_> = tiles.into_iter().map(entry).collect();
        Packed::of(&json!({ "side": first.max.x - first.min.x, "tiles": tiles }))
    };
    page.site.draw(list).await?
}

pub async fn get(
    State(page): Shared,
    Path((map, x, y)): Path<(String, i32, i32)>,
    Query(which): Query<Which>,
    headers: HeaderMap,
) -> Answer<Response> {
    let (map, tile, shown, site) = (RunId(id_of(&map)?), Tile([x, y, 0]), page.shown(), page.site.clone());
    let drawn = move || -> Answer<_> {
        let (atlas, key) = (shown.atlas(&page.site, map, which.level)?, (map, tile, which.level));
        let fingerprint = atlas.slice_fingerprint(tile);
        if let Some(body) = lock(&page.tiles).get(key, fingerprint) {
            return Ok((fingerprint, body));
        }
        let body = draw(&atlas, tile)?;
        lock(&page.tiles).insert(key, fingerprint, body.clone());
        Ok((fingerprint, body))
    };
    let (fingerprint, body) = site.draw(drawn).await??;
    let mut hasher = DefaultHasher::new();
    body.0.hash(&mut hasher);
    let tag = format!("\"{:x}\"", hasher.finish());
    let held = headers.get(header::IF_NONE_MATCH).is_some_and(|held| *held == tag);
    let names = [("etag", tag), ("x-fingerprint", format!("{fingerprint:x}"))];
    Ok(if held { (StatusCode::NOT_MODIFIED, names).into_response() } else { (names, body).into_response() })
}

/// `null` where nothing is known.
fn draw(atlas: &Atlas, tile: Tile) -> Answer<Packed> {
    Packed::of(&products::slice(atlas, &tile.into()).pop().flatten().map(|GridTile { origin, resolution, size, cells }| {
        json!({ "origin": origin[..2], "resolution": resolution, "size": size[..2], "spans": spans(&cells) })
    }))
}

/// Each span of equal cells as 3 × its length + 0 for unknown, 1 for free or 2 for occupied.
fn spans(cells: &[i8]) -> Vec<usize> {
    cells.chunk_by(PartialEq::eq).map(|span| 3 * span.len() + (span[0].signum() + 1) as usize).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::products::{FREE, OCCUPIED, UNKNOWN};

    #[test]
    fn spans_hold_length_and_state() {
        assert_eq!(spans(&[UNKNOWN, UNKNOWN, FREE, OCCUPIED, OCCUPIED, OCCUPIED, FREE]), [6, 4, 11, 4]);
    }

    #[test]
    fn the_cache_serves_only_the_same_fingerprint_and_stays_bounded() {
        let (mut cache, key) = (Cache::default(), |x| (RunId(1), Tile([x, 0, 0]), None));
        let body = Packed(vec![0; CACHE_BYTES / 4].into());
        cache.insert(key(0), 7, body.clone());
        assert!(cache.get(key(0), 7).is_some() && cache.get(key(0), 8).is_none());
        (1..20).for_each(|x| cache.insert(key(x), 7, body.clone()));
        assert!(cache.tiles.len() <= 5 && cache.get(key(19), 7).is_some());
    }
}
