//! `fleetmap export`. It uses nothing but the public `Maps` service.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use fleetmap::internal::cache::{Cache, Pile};
use fleetmap::internal::formats::g2o::{G2oEdge, G2oGraph};
use fleetmap::internal::geometry::{Dimension, Matrix, Stamp, Vector};
use fleetmap::internal::output::{self, MapFiles, Report, Surfaces, Trajectory};
use fleetmap::internal::settings::StorageSettings;
use fleetmap::internal::submap::SubmapId;
use fleetmap::internal::wire::client::{Connection, Remote, is_refusal};
use fleetmap::internal::wire::pb::maps_client::MapsClient;
use fleetmap::internal::wire::pb::tile::Content;
use fleetmap::internal::wire::{self, Invalid, Slice, pb};
use indicatif::ProgressBar;
use tokio_stream::StreamExt;
use tonic::{Response, Status, Streaming};

use super::network::{Coordinator, LARGEST_ANSWER, block_on, connect, explained};
use super::progress;

/// Write a coordinator's maps to a folder
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fleetmap export --coordinator http://127.0.0.1:7420 --wait --out merged")]
pub struct Args {
    #[command(flatten)]
    coordinator: Coordinator,
    /// The output folder
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Wait for the coordinator to answer, then until all that it has received is fully optimised
    #[arg(long)]
    wait: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let remote = args.coordinator.remote()?;
    let (report, _) = block_on(export(&remote, args.wait, &args.out))?;
    Ok(std::io::stdout().write_all(output::summary(&report).as_bytes())?)
}

/// Writes one revision to `out`, and returns its report with the trajectories of its largest map.
pub(super) async fn export(
    remote: &Remote,
    wait: bool,
    out: &Path,
) -> anyhow::Result<(Report, Vec<Trajectory>)> {
    output::prepare_folder(out, &[])?;
    let (progress, mut warned) = (progress::spinner("export"), false);
    let cache = Cache::in_folder(out, StorageSettings::default().passing_cache_mb());
    let (mut report, maps) = loop {
        match download(remote, wait, &cache, &progress).await {
            Err(status) if wait && !is_refusal(&status) && status.code() != tonic::Code::Internal => {
                if !std::mem::replace(&mut warned, true) {
                    tracing::warn!("{}; trying again until it answers", remote.explain(&status));
                }
                tokio::time::sleep(Duration::from_millis(250)).await;
            }
            downloaded => break downloaded.map_err(|status| explained(remote, status.into()))?,
        }
    };
    progress.set_message("writing");
    let trajectories = maps.first().map(|map| map.trajectories.clone()).unwrap_or_default();
    output::write(out, &mut report, maps)?;
    Ok((report, trajectories))
}

async fn download(
    remote: &Remote,
    wait: bool,
    cache: &Cache,
    progress: &ProgressBar,
) -> Result<(Report, Vec<MapFiles>), Status> {
    let mut client = MapsClient::new(connect(remote).await?).max_decoding_message_size(LARGEST_ANSWER);
    progress.set_message("waiting for the coordinator");
    let status =
        client.get_status(pb::GetStatusRequest { wait_optimised: wait, hold: true }).await?.into_inner();
    let revision = status.revision;
    let json = client.get_report(pb::GetReportRequest { revision }).await?.into_inner().json;
    let report =
        serde_json::from_str(&json).map_err(|error| Invalid(format!("its report is unreadable: {error}")))?;
    let loops = all(client.list_loops(pb::ListLoopsRequest { revision }).await?).await?;
    let mut maps = Vec::new();
    for (number, map) in status.maps.iter().enumerate() {
        progress.set_message(format!("fetching map-{number}"));
        let dimension = wire::dimension(status.dimension)?;
        let mut fetch = Fetch { client: &mut client, revision, map, cache, dimension };
        maps.push(fetch.files(&loops).await?);
    }
    Ok((report, maps))
}

pub(super) async fn all<T>(response: Response<Streaming<T>>) -> Result<Vec<T>, Status> {
    response.into_inner().collect().await
}

/// One map of one revision.
struct Fetch<'a> {
    client: &'a mut MapsClient<Connection>,
    revision: u64,
    map: &'a pb::MapStatus,
    dimension: Dimension,
    cache: &'a Cache,
}

impl Fetch<'_> {
    async fn files(&mut self, loops: &[pb::Loop]) -> Result<MapFiles, Status> {
        use pb::Product::{Changes, Cloud, Mesh, Structure};
        let (mut slice, mut structure, mut changes) = (Slice::default(), Slice::default(), Vec::new());
        let (products, mut surfaces) =
            ([pb::Product::Slice, Structure, Changes, Cloud, Mesh], Surfaces::new(self.cache));
        for &product in &products[..if self.dimension == Dimension::Three { 5 } else { 3 }] {
            let mut tiles = self.tiles(product, None).await?;
            while let Some(tile) = tiles.message().await? {
                match &tile.content {
                    Some(Content::Cloud(part)) => surfaces.add_cloud(&wire::read_cloud(part)?),
                    Some(Content::Mesh(part)) => surfaces.add_mesh(&wire::read_mesh(part)?),
                    Some(Content::Changes(part)) => changes.extend(wire::read_changes(part)?),
                    _ if product == Structure => structure.apply(tile)?,
                    _ => slice.apply(tile)?,
                }
            }
        }
        let mut levels = Vec::new();
        for level in 0..self.map.levels.as_ref().map_or(0, |levels| levels.heights.len() as u32) {
            let (mut tiles, mut slice) =
                (self.tiles(pb::Product::Slice, Some(level)).await?, Slice::default());
            while let Some(tile) = tiles.message().await? {
                slice.apply(tile)?;
            }
            levels.push(slice.grid());
        }
        let (graph, submaps) = self.graph().await?;
        let ours = |found: &&pb::Loop| {
            found.outcome() != pb::r#loop::Outcome::Rejected
                && found.a.is_some_and(|a| submaps.contains(&a.into()))
        };
        let loops = loops
            .iter()
            .filter(ours)
            .filter_map(|found| Some([found.a_in_map?, found.b_in_map?].map(Vector::from)))
            .collect();
        let mut trajectories = Vec::new();
        for run in &self.map.runs {
            trajectories.push(self.trajectory(run).await?);
        }
        Ok(MapFiles {
            grid: slice.grid(),
            levels,
            structure: structure.tiles(),
            changes,
            surfaces,
            field: None,
            graph,
            trajectories,
            loops,
        })
    }

    async fn tiles(
        &mut self,
        product: pb::Product,
        level: Option<u32>,
    ) -> Result<Streaming<pb::Tile>, Status> {
        let (revision, map, product) = (self.revision, self.map.id, product.into());
        let request = pb::TilesRequest { revision, map, product, region: None, packed: true, level };
        Ok(self.client.get_tiles(request).await?.into_inner())
    }

    async fn trajectory(&mut self, run: &pb::RunStatus) -> Result<Trajectory, Status> {
        let request = pb::GetTrajectoryRequest { revision: self.revision, run: run.id, map: self.map.id };
        let (mut parts, mut rows) =
            (self.client.get_trajectory(request).await?.into_inner(), Pile::of([], self.cache));
        let mut warp = Vec::new();
        while let Some(part) = parts.message().await? {
            warp.extend(
                part.warp
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&[x, y, map_x, map_y]| [[x, y], [map_x, map_y]].map(Vector::from)),
            );
            for (stamp, pose) in part.stamps_ns.into_iter().zip(part.map_from_sensor) {
                rows.extend([(Stamp(stamp), wire::pose(Some(pose), "map_from_sensor")?)]);
            }
        }
        Ok(Trajectory { robot: run.robot.clone(), ordinal: run.ordinal, rows, warp })
    }

    /// With the submaps that are its vertices.
    async fn graph(&mut self) -> Result<(G2oGraph, BTreeSet<SubmapId>), Status> {
        let mut submaps = BTreeSet::new();
        let request = pb::GetGraphRequest { revision: self.revision, map: self.map.id };
        let mut graph = G2oGraph { dimension: self.dimension, vertices: Vec::new(), edges: Vec::new() };
        for part in all(self.client.get_graph(request).await?).await? {
            for vertex in part.vertices {
                submaps.extend(vertex.submap.map(SubmapId::from));
                graph.vertices.push((vertex.key, wire::pose(vertex.map_from_submap, "map_from_submap")?));
            }
            for edge in part.edges {
                let numbers =
                    wire::required(Some(edge.information).filter(|all| all.len() == 36), "information")?;
                let (measured, information) =
                    (wire::pose(edge.a_from_b, "a_from_b")?, Matrix::from_column_slice(&numbers));
                graph.edges.push(G2oEdge { from: edge.a, to: edge.b, measured, information });
            }
        }
        Ok((graph, submaps))
    }
}
