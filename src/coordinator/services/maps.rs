//! The `Maps` service.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tonic::{Request, Response, Status};

use super::locator::Locator;
use super::lookup::{find_map, no_run};
use super::tiles::Query;
use super::{describe, status, surroundings};
use crate::cache::Pile;
use crate::coordinator::views::runs;
use crate::coordinator::{Site, View};
use crate::geometry::Vector;
use crate::merge::{Map, PlacedRun, Snapshot};
use crate::submap::RunId;
use crate::wire::access::Action;
use crate::wire::streams::{Outlet, Streams};
use crate::wire::{self, Invalid, limits, pb};
use crate::{output, products};

/// Rows, vertices or edges in one message.
const PART: usize = 4096;

pub struct Maps {
    site: Site,
    streams: Streams,
    locator: Arc<Locator>,
}

impl Maps {
    pub fn new(site: &Site) -> Self {
        let streams =
            Streams::new(site.settings().coordinator.max_streams, site.gate().clone(), site.stop().clone());
        Self { site: site.clone(), streams, locator: Arc::default() }
    }

    /// Lets the caller in, and finds the revision that it asks for.
    fn view<T>(&self, request: &Request<T>, revision: u64) -> Result<Arc<View>, Status> {
        self.site.gate().check(request, Action::Read)?;
        self.site.views().at(revision).ok_or_else(|| {
            Status::not_found(format!("revision {revision} is not held; ask GetStatus for one"))
        })
    }

    /// Lets the caller in, and waits for a coordinator that is still loading.
    async fn loaded_view<T>(&self, request: &Request<T>) -> Result<Arc<View>, Status> {
        self.site.gate().check(request, Action::Read)?;
        self.site.view_when(|view| self.site.is_loaded(view)).await
    }
}

type Streamed<T> = Result<Response<Outlet<T>>, Status>;

#[tonic::async_trait]
impl pb::maps_server::Maps for Maps {
    type GetTrajectoryStream = Outlet<pb::TrajectoryPart>;
    type ListLoopsStream = Outlet<pb::Loop>;
    type GetGraphStream = Outlet<pb::GraphPart>;
    type GetTilesStream = Outlet<pb::Tile>;
    type WatchFramesStream = Outlet<pb::Frames>;
    type WatchTilesStream = Outlet<pb::TileUpdate>;
    type WatchRobotsStream = Outlet<pb::RobotPoses>;

    async fn get_status(
        &self,
        request: Request<pb::GetStatusRequest>,
    ) -> Result<Response<pb::SiteStatus>, Status> {
        let (site, pb::GetStatusRequest { wait_optimised, hold }) = (&self.site, *request.get_ref());
        let mut view = self.view(&request, 0)?;
        if wait_optimised {
            view = site.optimised().await?;
        } else if hold {
            view = site.view_when(|view| site.is_loaded(view)).await?;
        }
        if hold {
            site.views().hold(view.clone());
        }
        Ok(Response::new(status::status(site, &view)))
    }

    async fn get_report(
        &self,
        request: Request<pb::GetReportRequest>,
    ) -> Result<Response<pb::Report>, Status> {
        let view = self.view(&request, request.get_ref().revision)?;
        let site = self.site.clone();
        let json = serde_json::to_string(&self.site.draw(move || status::report(&site, &view)).await?)
            .map_err(|error| Status::internal(error.to_string()))?;
        Ok(Response::new(pb::Report { json }))
    }

    async fn get_trajectory(
        &self,
        request: Request<pb::GetTrajectoryRequest>,
    ) -> Streamed<pb::TrajectoryPart> {
        let pb::GetTrajectoryRequest { revision, run, map } = *request.get_ref();
        let (site, view) = (self.site.clone(), self.view(&request, revision)?);
        self.streams.open(&request, |out| async move {
            let (map, stretches, warp) = part_of(&view.snapshot, run, map)
                .map(|(map, run)| (map.id.0, run.submaps.len(), view.archive.warp_vertices(run)))?;
            let empty = pb::TrajectoryPart { revision: view.snapshot.revision, map, ..Default::default() };
            let mut part = empty.clone();
            for vertices in warp.chunks(PART) {
                if !part.warp.is_empty() {
                    out.send(std::mem::replace(&mut part, empty.clone())).await?;
                }
                part.warp = vertices.as_flattened().iter().flatten().copied().collect();
            }
            for stretch in 0..stretches {
                let (view, cache) = (view.clone(), site.store().cache().clone());
                let read = move || {
                    let (map, run) = part_of(&view.snapshot, run, map)?;
                    Ok::<_, Status>(Pile::of(view.archive.rows_from(map, &run.submaps[stretch]), &cache))
                };
                for (stamp, pose) in site.draw(read).await??.iter() {
                    if part.stamps_ns.len() == PART {
                        out.send(std::mem::replace(&mut part, empty.clone())).await?;
                    }
                    part.stamps_ns.push(stamp.0);
                    part.map_from_sensor.push(pose.into());
                }
            }
            out.send(part).await
        })
    }

    async fn list_loops(&self, request: Request<pb::ListLoopsRequest>) -> Streamed<pb::Loop> {
        let snapshot = self.view(&request, request.get_ref().revision)?.snapshot.clone();
        self.streams.open(&request, |out| async move {
            let submaps = snapshot.maps.iter().flat_map(Map::submaps);
            let poses = submaps.map(|placed| (placed.submap.id, placed.map_from_submap)).collect();
            for report in &snapshot.loops {
                out.send(describe::loop_message(report, &poses)).await?;
            }
            Ok(())
        })
    }

    async fn get_graph(&self, request: Request<pb::GetGraphRequest>) -> Streamed<pb::GraphPart> {
        let pb::GetGraphRequest { revision, map } = *request.get_ref();
        let view = self.view(&request, revision)?;
        self.streams.open(&request, |out| async move {
            let (snapshot, archive) = (&*view.snapshot, &*view.archive);
            let map = find_map(snapshot, map)?;
            let graph = output::pose_graph(snapshot, archive, map);
            let ids: Vec<_> = archive.in_graph(map).map(|placed| placed.submap.id).collect();
            for (vertices, ids) in graph.vertices.chunks(PART).zip(ids.chunks(PART)) {
                let vertices = vertices.iter().zip(ids).map(|(&(key, pose), &id)| pb::graph_part::Vertex {
                    key,
                    submap: Some(id.into()),
                    map_from_submap: Some(pose.into()),
                });
                out.send(pb::GraphPart { vertices: vertices.collect(), edges: Vec::new() }).await?;
            }
            for edges in graph.edges.chunks(PART) {
                let edges = edges.iter().map(|edge| pb::graph_part::Edge {
                    a: edge.from,
                    b: edge.to,
                    a_from_b: Some(edge.measured.into()),
                    information: edge.information.as_slice().to_vec(),
                });
                out.send(pb::GraphPart { vertices: Vec::new(), edges: edges.collect() }).await?;
            }
            Ok(())
        })
    }

    async fn get_tiles(&self, request: Request<pb::TilesRequest>) -> Streamed<pb::Tile> {
        let view = self.view(&request, request.get_ref().revision)?;
        let query = Query::new(&self.site, request.get_ref())?;
        self.streams.open(&request, |out| query.get(view, out))
    }

    async fn get_values(
        &self,
        request: Request<pb::GetValuesRequest>,
    ) -> Result<Response<pb::GetValuesResponse>, Status> {
        let (site, view) = (self.site.clone(), self.view(&request, request.get_ref().revision)?);
        let pb::GetValuesRequest { map, points, .. } = request.into_inner();
        if !points.len().is_multiple_of(3) || points.len() / 3 > limits::QUERY_POINTS {
            let fault = format!("points must be x, y and z of at most {} points", limits::QUERY_POINTS);
            return Err(Invalid(fault).into());
        }
        let answer = move || {
            let (map, points) =
                (find_map(&view.snapshot, map)?, points.chunks(3).map(Vector::from_column_slice));
            let found = products::values_at(&site.atlas(&view, map), &points.collect::<Vec<_>>());
            let values = found.into_iter().map(|products::PointValues { occupancy, distance, gradient }| {
                pb::get_values_response::Values { occupancy, distance, gradient: gradient.map(Into::into) }
            });
            Ok(Response::new(pb::GetValuesResponse {
                revision: view.snapshot.revision,
                map: map.id.0,
                values: values.collect(),
            }))
        };
        self.site.draw(answer).await?
    }

    async fn watch_frames(&self, request: Request<pb::WatchFramesRequest>) -> Streamed<pb::Frames> {
        let mut views = self.site.views().watch();
        self.streams.open(&request, |out| async move {
            let mut sent = BTreeMap::new();
            while views.changed().await.is_ok() {
                let frames = changed_frames(&views.borrow_and_update(), &mut sent);
                if !(frames.changed.is_empty() && frames.removed.is_empty()) {
                    out.send(frames).await?;
                }
            }
            Ok(())
        })
    }

    async fn watch_tiles(&self, request: Request<pb::WatchTilesRequest>) -> Streamed<pb::TileUpdate> {
        self.site.gate().check(&request, Action::Read)?;
        let pb::WatchTilesRequest { tiles, period_seconds } = *request.get_ref();
        let query = Query::new(&self.site, &wire::required(tiles, "tiles")?)?;
        self.streams.open(&request, |out| query.watch(period_of(period_seconds), out))
    }

    async fn watch_robots(&self, request: Request<pb::WatchRobotsRequest>) -> Streamed<pb::RobotPoses> {
        let (site, period) = (self.site.clone(), period_of(request.get_ref().period_seconds));
        self.streams.open(&request, |out| async move {
            loop {
                out.send(describe::robot_poses(site.robots(), &site.view())).await?;
                tokio::time::sleep(period).await;
            }
        })
    }

    async fn locate(
        &self,
        request: Request<pb::LocateRequest>,
    ) -> Result<Response<pb::LocateResponse>, Status> {
        let (view, locator) = (self.loaded_view(&request).await?, Arc::clone(&self.locator));
        let (request, settings) = (request.into_inner(), self.site.settings().loops.clone());
        self.site.draw(move || locator.locate(&view, &request, &settings)).await?.map(Response::new)
    }

    async fn get_surroundings(
        &self,
        request: Request<pb::SurroundingsRequest>,
    ) -> Result<Response<pb::Surroundings>, Status> {
        let (view, request) = (self.loaded_view(&request).await?, request.into_inner());
        self.site.draw(move || surroundings::of(&view, &request)).await?.map(Response::new)
    }
}

fn period_of(seconds: f64) -> Duration {
    Duration::from_secs_f64(if seconds > 0.1 { seconds.min(3600.0) } else { 0.1 })
}

/// A run's part of the map with this id; for 0, its latest part.
fn part_of(snapshot: &Snapshot, run: u64, map: u64) -> Result<(&Map, &PlacedRun), Status> {
    let part = match map {
        0 => snapshot.run(RunId(run)),
        _ => snapshot.parts_of(RunId(run)).find(|part| part.0.id.0 == map),
    };
    part.ok_or_else(|| no_run(run))
}

/// What differs from `sent`, which is brought up to date.
fn changed_frames(view: &View, sent: &mut BTreeMap<u64, pb::Correction>) -> pb::Frames {
    let (mut gone, mut changed) = (std::mem::take(sent), Vec::new());
    for (map, run) in runs(&view.snapshot) {
        let now = describe::correction(view, map, run);
        let standing = gone.remove(&now.run).filter(|before| !describe::differs(before, &now));
        if standing.is_none() {
            changed.push(pb::frames::Frame { robot: run.robot.clone(), correction: Some(now) });
        }
        sent.insert(now.run, standing.unwrap_or(now));
    }
    pb::Frames { revision: view.snapshot.revision, changed, removed: gone.into_keys().collect() }
}
