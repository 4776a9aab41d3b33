//! What has come and gone in a map. It takes a drawing of the whole map, so pages ask only at the operator's word.

use axum::extract::{Path, State};

use super::Shared;
use super::answer::{Answer, Packed, id_of};
use crate::output::changes_json;
use crate::products::{self, Region};
use crate::submap::RunId;

/// As in `changes.json`.
pub async fn get(State(page): Shared, Path(map): Path<String>) -> Answer<Packed> {
    let (map, shown, site) = (RunId(id_of(&map)?), page.shown(), page.site.clone());
    let turn = page.downloading.clone().lock_owned().await;
    let list = move || {
        let (_turn, atlas) = (turn, shown.atlas(&site, map, None)?);
        let batches = atlas.batches(atlas.tiles(&Region::ALL), &Region::ALL);
        let changes: Vec<_> =
            batches.iter().flat_map(|batch| products::changes(&atlas, batch)).flatten().collect();
        Packed::of(&changes_json(&changes))
    };
    page.site.draw(list).await?
}
