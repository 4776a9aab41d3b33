//! Reading the maps: the `Maps` service, export, the commands that show a site, and metrics.

use std::collections::BTreeSet;
use std::path::Path;

use fleetmap::internal::geometry::{Dimension, Vector};
use fleetmap::internal::output::{self, Report};
use fleetmap::internal::sim::{arc, offices};
use fleetmap::internal::submap::{RunId, Submap};
use fleetmap::internal::wire::pb::tile::Content;
use fleetmap::internal::wire::pb::tile_update::Update;
use fleetmap::internal::wire::{self, Slice, pb};
use tokio_stream::StreamExt;
use tonic::{Code, Streaming};

use crate::support::room::plain_station;
use crate::support::*;

async fn tiles(station: &Station, request: pb::TilesRequest) -> Result<Vec<pb::Tile>, tonic::Status> {
    station.maps().await.get_tiles(request).await?.into_inner().collect().await
}

fn whole(product: pb::Product) -> pb::TilesRequest {
    pb::TilesRequest { product: product.into(), ..Default::default() }
}

/// Exports over gRPC, and compares with what `merge` writes of the same snapshot.
async fn export_equals_direct_output(station: &Station, folder: &Path, exact: &[&str]) {
    let (exported, direct) = (folder.join("exported"), folder.join("direct"));
    succeeds(&["export", "--coordinator", &station.url, "--wait", "--out", &text(&exported)]).await;
    let fleetmap::internal::coordinator::View { snapshot, archive, .. } = (*station.site.view()).clone();
    let mut report = Report::of(&snapshot, &archive, &settings());
    output::write_snapshot(&direct, &snapshot, &archive, &settings(), &mut report, Default::default())
        .unwrap();
    let read = |name: &str| {
        [&exported, &direct].map(|folder| std::fs::read(folder.join("map-0").join(name)).unwrap())
    };
    for name in exact {
        let [a, b] = read(name);
        assert!(a == b && a.len() > 50, "{name} differs");
    }
    for name in ["graph.g2o", "trajectories/r0.tum"] {
        let [a, b] = read(name).map(|bytes| {
            let words = String::from_utf8(bytes).unwrap();
            words.split_whitespace().filter_map(|word| word.parse().ok()).collect::<Vec<f64>>()
        });
        assert!(
            !a.is_empty() && a.len() == b.len() && a.iter().zip(&b).all(|(a, b)| (a - b).abs() < 2e-6),
            "{name}"
        );
    }
    let served: Report =
        serde_json::from_slice(&std::fs::read(exported.join("report.json")).unwrap()).unwrap();
    assert!(!served.stages.is_empty() && served.files.keys().eq(report.files.keys()));
    assert_eq!(
        Report { stages: Vec::new(), files: report.files.clone(), ..served },
        Report { stages: Vec::new(), ..report }
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_2d_site_is_exported_shown_and_measured() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::merged(folder.path()).await;
    export_equals_direct_output(
        &station,
        folder.path(),
        &["map.yaml", "map.pgm", "map.png", "structure.pgm"],
    )
    .await;

    let table = succeeds(&["status", "--coordinator", &station.url]).await;
    assert!(
        ["2D site", "fully optimised", "run 1 (0000000000000002) in map-0"]
            .iter()
            .all(|part| table.contains(part)),
        "{table}"
    );
    let json: serde_json::Value =
        serde_json::from_str(&succeeds(&["status", "--json", "--coordinator", &station.url]).await).unwrap();
    assert_eq!(json["maps"][0]["runs"][1]["scans"], SCANS[1].len());
    let line = Process::start(&["watch", "--robot", "r1", "--coordinator", &station.url])
        .says("map_from_odom")
        .await;
    let line: serde_json::Value = serde_json::from_str(&line).unwrap();
    assert_eq!(
        (&line["map"], &line["map_from_odom"]),
        (&json["maps"][0]["id"], &json["maps"][0]["runs"][1]["map_from_odom"])
    );

    let metrics =
        http_get(tokio::net::TcpStream::connect(address(&station.http)).await.unwrap(), "/metrics", "").await;
    for line in [
        format!("fleetmap_ingested_submaps_total {}", station.stored()),
        format!("fleetmap_correction_latency_seconds_count {}", station.stored()),
        format!("fleetmap_loops{{outcome=\"accepted\",reason=\"\"}} {}", json["loops"]["accepted"]),
        format!("fleetmap_store_bytes {}", json["store_bytes"]),
        "fleetmap_robot_backlog_submaps{robot=\"r1\"} 0".to_owned(),
        "fleetmap_stage_seconds_total{stage=\"loops\"}".to_owned(),
    ] {
        assert!(metrics.contains(&line), "{line} is not in:\n{metrics}");
    }
    assert_eq!(tiles(&station, whole(pb::Product::Mesh)).await.unwrap_err().code(), Code::FailedPrecondition);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_3d_site_serves_every_product_by_region_and_they_agree() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    RawAgent::deliver(&station.url, &submaps_of(0, Dimension::Three, &scans_in_3d())).await;
    export_equals_direct_output(&station, folder.path(), &["map.pgm", "cloud.ply", "mesh.ply"]).await;

    let clouds = tiles(&station, whole(pb::Product::Cloud)).await.unwrap();
    let points_of = |tile: &pb::Tile| {
        if let Some(Content::Cloud(cloud)) = &tile.content { cloud.points.clone() } else { panic!() }
    };
    let fullest = clouds.iter().max_by_key(|tile| points_of(tile).len()).unwrap();
    let points: Vec<f64> =
        points_of(fullest).chunks(3).step_by(7).take(1000).flatten().copied().map(f64::from).collect();
    let request = pb::GetValuesRequest { points: [&points[..], &[1e4; 3]].concat(), ..Default::default() };
    let mut values = station.maps().await.get_values(request).await.unwrap().into_inner().values;
    assert_eq!(values.pop(), Some(Default::default()));
    let on_surface: Vec<_> = points
        .chunks(3)
        .zip(&values)
        .filter(|(_, at)| at.occupancy > Some(0.5) && at.distance.is_some_and(|metres| metres.abs() < 0.1))
        .collect();
    assert!(on_surface.len() * 10 > values.len() * 8);

    let place = Vector::<3>::from_column_slice(on_surface[on_surface.len() / 2].0);
    let region = Some(pb::Region { min: Some(place.into()), max: Some(place.into()) });
    for product in [pb::Product::Occupancy, pb::Product::Tsdf, pb::Product::Mesh] {
        let mut found = tiles(&station, pb::TilesRequest { region, ..whole(product) }).await.unwrap();
        assert!(
            found.len() == 1
                && clouds.len() > 1
                && (found[0].x, found[0].y, found[0].z) == (fullest.x, fullest.y, fullest.z)
        );
        match found.remove(0).content.unwrap() {
            Content::Occupancy(grid) => {
                assert!(matches!(wire::read_occupancy(grid).unwrap().cells[..], [51..=100]))
            }
            Content::Tsdf(grid) => {
                assert!(grid.weights.len() == 1 && f64::from(grid.distances[0].abs()) < grid.truncation)
            }
            other => assert!(matches!(other, Content::Mesh(mesh) if mesh.triangles.len() > 100)),
        }
    }
}

/// Applies updates until `revision` is complete, and returns the tiles that came.
async fn follow(
    updates: &mut Streaming<pb::TileUpdate>,
    slice: &mut Slice,
    revision: u64,
) -> BTreeSet<(i32, i32)> {
    let mut touched = BTreeSet::new();
    loop {
        match soon(updates.message()).await.unwrap().unwrap().update.unwrap() {
            Update::Tile(tile) => {
                touched.insert((tile.x, tile.y));
                slice.apply(tile).unwrap();
            }
            Update::Complete(complete) if complete >= revision => return touched,
            Update::Complete(_) => {}
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn watchers_get_only_changes_and_a_held_revision_stands_still() {
    let folder = tempfile::tempdir().unwrap();
    // Each refinement may move a submap by a few millimetres.
    let station = plain_station(folder.path()).await;
    let (mut client, mut slice) = (station.maps().await, Slice::default());
    let request = pb::WatchTilesRequest {
        tiles: Some(pb::TilesRequest { map: 1, packed: true, ..whole(pb::Product::Slice) }),
        period_seconds: 0.0,
    };
    let mut updates = client.watch_tiles(request).await.unwrap().into_inner();
    RawAgent::deliver(&station.url, &SUBMAPS[0][..1]).await;
    let held = status_at(&station.url, true).await.revision;
    assert!(!follow(&mut updates, &mut slice, held).await.is_empty());
    let first = tiles(&station, whole(pb::Product::Slice)).await.unwrap();
    let mut frames = client.watch_frames(pb::WatchFramesRequest {}).await.unwrap().into_inner();
    let mut changed = async || {
        soon(frames.message())
            .await
            .unwrap()
            .unwrap()
            .changed
            .into_iter()
            .map(|frame| frame.robot)
            .collect::<Vec<_>>()
    };
    assert_eq!(changed().await, ["r0"]);

    // One submap is too little to join maps, so nothing of the first map changes.
    RawAgent::deliver(&station.url, &SUBMAPS[1][..1]).await;
    assert_eq!(changed().await, ["r1"]);
    assert_eq!(follow(&mut updates, &mut slice, station.settled().await.revision).await, BTreeSet::new());

    RawAgent::deliver(&station.url, &SUBMAPS[0][1..3]).await;
    follow(&mut updates, &mut slice, station.settled().await.revision).await;
    let mut fetched = Slice::default();
    let latest = tiles(&station, pb::TilesRequest { map: 1, ..whole(pb::Product::Slice) }).await.unwrap();
    latest.into_iter().for_each(|tile| fetched.apply(tile).unwrap());
    let (watched, fetched) = (slice.grid().cells, fetched.grid().cells);
    let differing = watched.iter().zip(&fetched).filter(|(a, b)| a != b).count();
    assert!(watched.len() == fetched.len() && differing * 200 < watched.len(), "{differing} cells differ");
    assert!(
        tiles(&station, pb::TilesRequest { revision: held, ..whole(pb::Product::Slice) }).await.unwrap()
            == first
    );
    let gone = tiles(&station, pb::TilesRequest { revision: u64::MAX, ..whole(pb::Product::Slice) }).await;
    assert_eq!(gone.unwrap_err().code(), Code::NotFound);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_watchers_tiles_go_with_a_removed_run_and_return_with_it() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    RawAgent::deliver(&station.url, &SUBMAPS[0][..2]).await;
    let tiles = Some(pb::TilesRequest { map: 1, ..whole(pb::Product::Slice) });
    let request = pb::WatchTilesRequest { tiles, period_seconds: 0.0 };
    let mut updates = station.maps().await.watch_tiles(request).await.unwrap().into_inner();
    let mut slice = Slice::default();
    let mut walls = async || {
        follow(&mut updates, &mut slice, station.settled().await.revision).await;
        slice.grid().cells.iter().filter(|&&cell| cell == 100).count()
    };
    assert!(walls().await > 100);
    succeeds(&["admin", "--coordinator", &station.url, "remove", "r0"]).await;
    assert_eq!(walls().await, 0);
    succeeds(&["admin", "--coordinator", &station.url, "undo"]).await;
    assert!(walls().await > 100);
}

#[tokio::test(flavor = "multi_thread")]
async fn health_and_reflection_name_the_services() {
    use tonic_reflection::pb::v1::server_reflection_response::MessageResponse;
    use tonic_reflection::pb::v1::{
        ServerReflectionRequest, server_reflection_client, server_reflection_request,
    };
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    let connection = remote(&station.url).connect().await.unwrap();
    let message_request = Some(server_reflection_request::MessageRequest::ListServices(String::new()));
    let ask = tokio_stream::once(ServerReflectionRequest { host: String::new(), message_request });
    let answers = server_reflection_client::ServerReflectionClient::new(connection.clone())
        .server_reflection_info(ask)
        .await;
    let answer = answers.unwrap().into_inner().message().await.unwrap().unwrap().message_response;
    let Some(MessageResponse::ListServicesResponse(list)) = answer else { panic!("{answer:?}") };
    let ours: Vec<_> = list
        .service
        .into_iter()
        .map(|service| service.name)
        .filter(|name| name.starts_with("fleetmap"))
        .collect();
    assert_eq!(ours, ["fleetmap.v1.Fleet", "fleetmap.v1.Maps", "fleetmap.v1.Admin"]);
    let mut health = tonic_health::pb::health_client::HealthClient::new(connection);
    for service in ours {
        let answer =
            health.check(tonic_health::pb::HealthCheckRequest { service }).await.unwrap().into_inner();
        assert_eq!(answer.status(), tonic_health::pb::health_check_response::ServingStatus::Serving);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_demo_merges_its_fleet_and_scores_itself() {
    let folder = tempfile::tempdir().unwrap();
    let output = succeeds(&["demo", "--robots", "2", "--out", &text(folder.path())]).await;
    let millimetres: f64 =
        output.split_once("truth: ").unwrap().1.split(' ').next().unwrap().parse().unwrap();
    assert!(output.contains("Merged all 2 robots into one map") && millimetres < 50.0, "{output}");
    assert!(folder.path().join("map-0/map.png").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_address_gets_one_error_that_names_it() {
    let nobody = Relay::to("").await;
    for (url, cause) in [
        (&*nobody.url, "connection"),
        ("http://127.0.0.1:99999", "port"),
        ("ftp://127.0.0.1:1", "must start with"),
    ] {
        let error = fails(&["status", "--coordinator", url]).await;
        assert!(error.contains(url) && error.contains(cause), "{error}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn merge_shows_the_rivals_of_a_robot_in_a_colonnade_and_takes_a_hint() {
    let world = fleetmap::internal::sim::World::new().corridor([-40.0, 0.0], [120.0, 0.0], 3.0, 4.0);
    let fleet = fleetmap::internal::sim::Fleet::builder(Dimension::Two, world).step(0.4);
    let fleet = fleet.route(&[[0.0, 0.0], [70.0, 0.0]]).route(&[[20.0, 0.2], [45.0, 0.2]]).build();
    let folder = tempfile::tempdir().unwrap();
    let [a, b] =
        [("a", 0), ("b", 1)].map(|(name, robot)| recording(folder.path(), name, &fleet.scans(robot)));
    let out = folder.path().join("out");
    let merge =
        async |more: &[&str]| succeeds(&[&["merge", &a, &b, "--out", &text(&out)], more].concat()).await;
    assert!(merge(&[]).await.contains("places are possible") && out.join("map-1/rivals.png").exists());

    let start = fleet.scan(0, 0).odom_from_sensor.unwrap() * fleet.truth(0)[0].between(&fleet.truth(1)[0]);
    let hint =
        format!("b={},{},{}", start.translation.x + 0.5, start.translation.y, start.yaw().to_degrees());
    assert!(merge(&["--hint", &hint]).await.contains("Joined a and b") && !out.join("map-1").exists());
    let rows = std::fs::read_to_string(out.join("map-0/trajectories/b.tum")).unwrap();
    let first: Vec<f64> = rows.split_whitespace().take(3).map(|field| field.parse().unwrap()).collect();
    assert!(f64::hypot(first[1] - start.translation.x, first[2] - start.translation.y) < 0.2);
    assert!(
        fails(&["merge", &a, &b, "--out", &text(&out), "--separate", "a,c"])
            .await
            .contains("no input is called c")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bent_grid_is_exported_with_its_warp() {
    let (folder, fleet) = (tempfile::tempdir().unwrap(), offices(1).build());
    let station = Station::start(folder.path()).await;
    let grids = [fleet.saved_grid(0, 0.1, |at| *at), fleet.saved_grid(1, 0.1, arc(300.0))];
    for (robot, grid) in (0..).zip(grids) {
        RawAgent::deliver(&station.url, &[Submap::of_grid(&format!("r{robot}"), RunId(robot + 1), grid)])
            .await;
    }
    export_equals_direct_output(&station, folder.path(), &["map.pgm", "warps/r1.csv"]).await;
    let table = std::fs::read_to_string(folder.path().join("exported/map-0/warps/r1.csv")).unwrap();
    assert!(table.starts_with("x,y,map_x,map_y\n") && table.lines().count() > 300);
    for line in table.lines().skip(1) {
        let numbers: Vec<f64> = line.split(',').map(|number| number.parse().unwrap()).collect();
        let (own, in_map) = (Vector::from([numbers[0], numbers[1]]), Vector::from([numbers[2], numbers[3]]));
        assert!((arc(300.0)(&in_map) - own).norm() < 0.4, "{line}");
    }
}
