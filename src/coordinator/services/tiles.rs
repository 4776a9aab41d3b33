//! A map's products, drawn batch by batch at the pace of the reader.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinHandle;
use tonic::Status;

use super::lookup::{find_map, on_level};
use crate::coordinator::{Site, View};
use crate::geometry::{Dimension, Vector};
use crate::merge::Snapshot;
use crate::products::{self, Atlas, Batch, Region, Tile};
use crate::wire::pb::tile::Content;
use crate::wire::pb::tile_update::Update;
use crate::wire::streams::Inlet;
use crate::wire::{self, Invalid, pb};

/// Batches that are drawn ahead of the reader.
const AHEAD: usize = 2;

/// A checked request for tiles.
#[derive(Clone)]
pub struct Query {
    site: Site,
    request: pb::TilesRequest,
    region: Region,
}

/// The tiles of one revision that meet the query's region.
struct Selection {
    atlas: Arc<Atlas>,
    blank: pb::Tile,
    /// With their fingerprints.
    tiles: BTreeMap<Tile, u64>,
}

impl Query {
    pub fn new(site: &Site, request: &pb::TilesRequest) -> Result<Self, Invalid> {
        if request.product() == pb::Product::Unspecified {
            return Err(Invalid("product must be one of the Product values".to_owned()));
        }
        let mut region = Region::ALL;
        if let Some(pb::Region { min, max }) = request.region {
            region.min = Vector::from(wire::required(min, "the region's min")?);
            region.max = Vector::from(wire::required(max, "the region's max")?);
            if !(0..3).all(|axis| region.min[axis] <= region.max[axis]) {
                return Err(Invalid("the region's min must not exceed its max, nor be NaN".to_owned()));
            }
        }
        Ok(Self { site: site.clone(), request: *request, region })
    }

    pub async fn get(self, view: Arc<View>, out: Inlet<pb::Tile>) -> Result<(), Status> {
        let selection = self.select(view, false).await?;
        let mut drawing = self.drawing(&selection, selection.tiles.keys().copied().collect());
        while let Some(parts) = drawing.next().await? {
            for part in parts.into_iter().filter(|part| part.content.is_some()) {
                out.send(part).await?;
            }
        }
        Ok(())
    }

    pub async fn watch(self, period: Duration, out: Inlet<pb::TileUpdate>) -> Result<(), Status> {
        let send = async |update| out.send(pb::TileUpdate { update: Some(update) }).await;
        let (mut sent, mut revision) = (BTreeMap::new(), 0);
        loop {
            let has_map = |snapshot: &Snapshot| find_map(snapshot, self.request.map).is_ok();
            let fresh =
                |snapshot: &Snapshot| snapshot.revision != revision && (has_map(snapshot) || revision != 0);
            let view = self.site.view_when(|view| fresh(&view.snapshot)).await?;
            revision = view.snapshot.revision;
            if !has_map(&view.snapshot) {
                for gone in std::mem::take(&mut sent).into_keys() {
                    send(Update::Tile(named(&pb::Tile { revision, ..Default::default() }, gone))).await?;
                }
                send(Update::Complete(revision)).await?;
                continue;
            }
            let selection = self.select(view, true).await?;
            for &gone in sent.keys().filter(|tile| !selection.tiles.contains_key(tile)) {
                send(Update::Tile(named(&selection.blank, gone))).await?;
            }
            let changed =
                selection.tiles.iter().filter(|&(tile, fingerprint)| sent.get(tile) != Some(fingerprint));
            let mut drawing = self.drawing(&selection, changed.map(|(&tile, _)| tile).collect());
            while let Some(parts) = drawing.next().await? {
                for part in parts {
                    send(Update::Tile(part)).await?;
                }
            }
            send(Update::Complete(revision)).await?;
            drop(drawing);
            sent = selection.tiles;
            drop(selection.atlas);
            tokio::time::sleep(period).await;
        }
    }

    async fn select(&self, view: Arc<View>, fingerprints: bool) -> Result<Selection, Status> {
        let (Self { site, request, region }, product) = (self.clone(), self.request.product());
        let selection = move || {
            let map = find_map(&view.snapshot, request.map)?;
            let atlas = on_level(site.atlas(&view, map), request.level)?;
            let flat = matches!(product, pb::Product::Slice | pb::Product::Structure);
            if product == pb::Product::Mesh && atlas.dimension() == Dimension::Two {
                return Err(Status::failed_precondition("a 2D site has no mesh"));
            }
            let tiles = if flat { atlas.slice_tiles(&region) } else { atlas.tiles(&region) };
            let (count, most) = (tiles.len(), site.settings().coordinator.max_query_tiles);
            if count > most {
                return Err(Status::out_of_range(format!(
                    "the region has {count} tiles, more than coordinator.max_query_tiles ({most})"
                )));
            }
            let fingerprint = |tile| match (fingerprints, flat) {
                (false, _) => (tile, 0),
                (true, true) => (tile, atlas.slice_fingerprint(tile)),
                (true, false) => (tile, atlas.fingerprint(tile)),
            };
            let tiles = tiles.into_iter().map(fingerprint).collect();
            Ok(Selection {
                atlas,
                blank: pb::Tile { revision: view.snapshot.revision, map: map.id.0, ..Default::default() },
                tiles,
            })
        };
        self.site.draw(selection).await?
    }

    fn drawing<'a>(&'a self, selection: &'a Selection, tiles: Vec<Tile>) -> Drawing<'a> {
        // Only whole tiles of the mesh agree on the vertices that they share.
        let within = if self.request.product() == pb::Product::Mesh { &Region::ALL } else { &self.region };
        Drawing {
            query: self,
            selection,
            batches: selection.atlas.batches(tiles, within).into(),
            under_way: VecDeque::new(),
        }
    }
}

/// It gives the parts of each tile.
type Task = JoinHandle<Result<Vec<Vec<Content>>, Status>>;

struct Drawing<'a> {
    query: &'a Query,
    selection: &'a Selection,
    batches: VecDeque<Batch>,
    under_way: VecDeque<(Vec<Tile>, Task)>,
}

impl Drawing<'_> {
    /// The parts of the next batch's tiles. An empty tile has one, without content.
    async fn next(&mut self) -> Result<Option<Vec<pb::Tile>>, Status> {
        while self.under_way.len() < AHEAD
            && let Some(batch) = self.batches.pop_front()
        {
            let (Query { site, request, .. }, atlas) = (self.query.clone(), self.selection.atlas.clone());
            let tiles = batch.tiles.clone();
            let task = tokio::spawn(async move { site.draw(move || draw(&atlas, &batch, &request)).await });
            self.under_way.push_back((tiles, task));
        }
        let Some((tiles, task)) = self.under_way.pop_front() else { return Ok(None) };
        let drawn = task.await.map_err(|error| Status::internal(error.to_string()))??;
        let mut parts = Vec::new();
        for (tile, contents) in tiles.into_iter().zip(drawn) {
            let empty = named(&self.selection.blank, tile);
            parts.extend(contents.is_empty().then(|| empty.clone()));
            parts.extend(contents.into_iter().zip(0..).map(|(content, part)| pb::Tile {
                part,
                content: Some(content),
                ..empty.clone()
            }));
        }
        Ok(Some(parts))
    }
}

impl Drop for Drawing<'_> {
    fn drop(&mut self) {
        self.under_way.iter().for_each(|(_, task)| task.abort());
    }
}

fn named(blank: &pb::Tile, Tile([x, y, z]): Tile) -> pb::Tile {
    pb::Tile { x, y, z, ..blank.clone() }
}

fn draw(atlas: &Atlas, batch: &Batch, request: &pb::TilesRequest) -> Vec<Vec<Content>> {
    fn parts<T, P: IntoIterator<Item = Content>>(tiles: Vec<T>, of: impl Fn(T) -> P) -> Vec<Vec<Content>> {
        tiles.into_iter().map(|tile| of(tile).into_iter().collect()).collect()
    }
    let occupancy =
        |tile: Option<_>| Some(Content::Occupancy(wire::occupancy_message(&tile?, request.packed)));
    match request.product() {
        pb::Product::Slice | pb::Product::Unspecified => parts(products::slice(atlas, batch), occupancy),
        pb::Product::Occupancy => parts(products::occupancy(atlas, batch), occupancy),
        pb::Product::Tsdf => parts(products::tsdf(atlas, batch), |cells| {
            Some(Content::Tsdf(wire::tsdf_message(&cells?, atlas.truncation())))
        }),
        pb::Product::Structure => parts(products::structure(atlas, batch), occupancy),
        pb::Product::Cloud => parts(products::cloud(atlas, batch), |cloud| {
            (!cloud.points.is_empty()).then(|| Content::Cloud(wire::cloud_message(cloud)))
        }),
        pb::Product::Changes => parts(products::changes(atlas, batch), |all| {
            (!all.is_empty()).then(|| Content::Changes(wire::changes_message(all)))
        }),
        pb::Product::Mesh => parts(products::mesh(atlas, batch), |mesh| {
            Vec::from_iter(wire::mesh_parts(&mesh).map(Content::Mesh))
        }),
    }
}
