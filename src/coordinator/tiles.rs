//! A map's products, drawn tile by tile at the pace of the reader.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinHandle;
use tonic::Status;

use super::Site;
use super::maps::find_map;
use crate::geometry::{Dimension, Vector};
use crate::merge::Snapshot;
use crate::products::{self, Atlas, Region, Tile};
use crate::wire::pb::tile::Content;
use crate::wire::pb::tile_update::Update;
use crate::wire::streams::Inlet;
use crate::wire::{self, Invalid, pb};

/// Tiles that are drawn ahead of the reader.
const AHEAD: usize = 3;

/// A checked request for tiles.
#[derive(Clone)]
pub struct Query {
    site: Site,
    map: u64,
    product: pb::Product,
    region: Region,
    packed: bool,
}

/// The tiles of one revision that meet the query's region.
struct Plan {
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
        Ok(Self {
            site: site.clone(),
            map: request.map,
            product: request.product(),
            region,
            packed: request.packed,
        })
    }

    pub async fn get(self, snapshot: Arc<Snapshot>, out: Inlet<pb::Tile>) -> Result<(), Status> {
        let plan = self.plan(snapshot, false).await?;
        let mut drawing = self.drawing(&plan, plan.tiles.keys().copied().collect());
        while let Some(parts) = drawing.next().await? {
            for part in parts.into_iter().filter(|part| part.content.is_some()) {
                out.send(part).await?;
            }
        }
        Ok(())
    }

    pub async fn watch(self, period_seconds: f64, out: Inlet<pb::TileUpdate>) -> Result<(), Status> {
        let period =
            Duration::from_secs_f64(if period_seconds > 0.1 { period_seconds.min(3600.0) } else { 0.1 });
        let send = async |update| out.send(pb::TileUpdate { update: Some(update) }).await;
        let (mut sent, mut revision) = (BTreeMap::new(), 0);
        loop {
            let fresh =
                |snapshot: &Snapshot| snapshot.revision != revision && find_map(snapshot, self.map).is_ok();
            let snapshot = self.site.view_when(|view| fresh(&view.snapshot)).await?.snapshot.clone();
            revision = snapshot.revision;
            let plan = self.plan(snapshot, true).await?;
            for &gone in sent.keys().filter(|tile| !plan.tiles.contains_key(tile)) {
                send(Update::Tile(named(&plan.blank, gone))).await?;
            }
            let changed =
                plan.tiles.iter().filter(|&(tile, fingerprint)| sent.get(tile) != Some(fingerprint));
            let mut drawing = self.drawing(&plan, changed.map(|(&tile, _)| tile).collect());
            while let Some(parts) = drawing.next().await? {
                for part in parts {
                    send(Update::Tile(part)).await?;
                }
            }
            send(Update::Complete(revision)).await?;
            drop(drawing);
            sent = plan.tiles;
            drop(plan.atlas);
            tokio::time::sleep(period).await;
        }
    }

    async fn plan(&self, snapshot: Arc<Snapshot>, fingerprints: bool) -> Result<Plan, Status> {
        let query = self.clone();
        let plan = move || {
            let map = find_map(&snapshot, query.map)?;
            let (atlas, flat) = (query.site.atlas(&snapshot, map), query.product == pb::Product::Slice);
            if query.product == pb::Product::Mesh && atlas.dimension() == Dimension::Two {
                return Err(Status::failed_precondition("a 2D site has no mesh"));
            }
            let tiles = if flat { atlas.slice_tiles(&query.region) } else { atlas.tiles(&query.region) };
            let (count, most) = (tiles.len(), query.site.settings().coordinator.max_query_tiles);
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
            Ok(Plan {
                atlas,
                blank: pb::Tile { revision: snapshot.revision, map: map.id.0, ..Default::default() },
                tiles,
            })
        };
        self.site.draw(plan).await?
    }

    fn drawing<'a>(&'a self, plan: &'a Plan, tiles: VecDeque<Tile>) -> Drawing<'a> {
        Drawing { query: self, plan, tiles, under_way: VecDeque::new() }
    }
}

type Task = JoinHandle<Result<Vec<Content>, Status>>;

struct Drawing<'a> {
    query: &'a Query,
    plan: &'a Plan,
    tiles: VecDeque<Tile>,
    under_way: VecDeque<(Tile, Task)>,
}

impl Drawing<'_> {
    /// The next tile's parts: one without content if it is empty.
    async fn next(&mut self) -> Result<Option<Vec<pb::Tile>>, Status> {
        while self.under_way.len() < AHEAD
            && let Some(tile) = self.tiles.pop_front()
        {
            let (Query { site, product, packed, .. }, atlas) = (self.query.clone(), self.plan.atlas.clone());
            let task =
                tokio::spawn(async move { site.draw(move || draw(&atlas, tile, product, packed)).await });
            self.under_way.push_back((tile, task));
        }
        let Some((tile, task)) = self.under_way.pop_front() else { return Ok(None) };
        let contents = task.await.map_err(|error| Status::internal(error.to_string()))??;
        let empty = named(&self.plan.blank, tile);
        let part = |(content, part)| pb::Tile { part, content: Some(content), ..empty.clone() };
        Ok(Some(if contents.is_empty() {
            vec![empty]
        } else {
            contents.into_iter().zip(0..).map(part).collect()
        }))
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

fn draw(atlas: &Atlas, tile: Tile, product: pb::Product, packed: bool) -> Vec<Content> {
    let occupancy = |cells| Content::Occupancy(wire::occupancy_message(&cells, packed));
    let content = match product {
        pb::Product::Slice | pb::Product::Unspecified => products::slice(atlas, tile).map(occupancy),
        pb::Product::Occupancy => products::occupancy(atlas, tile).map(occupancy),
        pb::Product::Tsdf => products::tsdf(atlas, tile)
            .map(|cells| Content::Tsdf(wire::tsdf_message(&cells, atlas.truncation()))),
        pb::Product::Cloud => {
            let points = products::cloud(atlas, tile).into_flattened();
            (!points.is_empty()).then_some(Content::Cloud(pb::Cloud { points }))
        }
        pb::Product::Mesh => {
            return wire::mesh_parts(&products::mesh(atlas, tile)).map(Content::Mesh).collect();
        }
    };
    content.into_iter().collect()
}
