//! A small simulated fleet, and coordinators, agents and links to test with.

pub mod halls;
mod process;
mod raw;
mod relay;
pub mod room;
mod station;
mod waker;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use fleetmap::internal::agent::mapping::{Finisher, Tracker};
use fleetmap::internal::agent::{Agent, AgentError, Source, Summary};
use fleetmap::internal::formats::{ply, poses};
use fleetmap::internal::geometry::{Dimension, Pose, Scan};
use fleetmap::internal::merge::Snapshot;
use fleetmap::internal::settings::Settings;
use fleetmap::internal::sim::{Fleet, Sensor};
use fleetmap::internal::submap::{RunId, Submap};
use fleetmap::internal::wire::client::Remote;
use fleetmap::internal::wire::listen::Stop;
use fleetmap::internal::wire::pb::maps_client::MapsClient;
use fleetmap::internal::wire::{self, pb};
pub use process::{Process, fails, succeeds};
pub use raw::RawAgent;
pub use relay::Relay;
pub use station::Station;
use tokio::task::JoinHandle;
pub use waker::{Waker, error};

/// Only a test that is about to fail waits this long.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// Two robots in a warehouse.
pub static FLEET: LazyLock<Fleet> = LazyLock::new(|| {
    Fleet::warehouse(Dimension::Two, 2, 1).sensor(Sensor::planar().beams(270)).step(0.3).build()
});
pub static SCANS: LazyLock<[Vec<Scan>; 2]> = LazyLock::new(|| [0, 1].map(|robot| FLEET.scans(robot)));
/// Robot `r0` is on run 1, and `r1` on run 2.
pub static SUBMAPS: LazyLock<[Vec<Submap>; 2]> =
    LazyLock::new(|| [0, 1].map(|robot| submaps_of(robot, Dimension::Two, &SCANS[robot])));

pub fn submaps_of(robot: usize, dimension: Dimension, scans: &[Scan]) -> Vec<Submap> {
    let settings = Settings::default();
    let mut tracker = Tracker::new(dimension, &settings);
    let mut finisher = Finisher::new(&format!("r{robot}"), RunId(robot as u64 + 1), dimension, &settings);
    let mut drafts: Vec<_> = scans.iter().filter_map(|scan| tracker.push(scan.clone())).collect();
    drafts.extend(tracker.finish());
    drafts.into_iter().map(|draft| finisher.finish(draft).submap).collect()
}

/// A few metres of one robot with a LiDAR.
pub fn scans_in_3d() -> Vec<Scan> {
    Fleet::warehouse(Dimension::Three, 1, 1)
        .sensor(Sensor::spinning().range(10.0))
        .scan_limit(8)
        .build()
        .scans(0)
}

pub fn packed(submap: &Submap) -> Vec<u8> {
    wire::encode(submap, &[], Default::default()).unwrap()
}

/// The defaults, but quick to optimise.
pub fn settings() -> Settings {
    let mut settings = Settings::default();
    settings.coordinator.optimise_after_seconds = 0.2;
    settings
}

pub fn remote(url: &str) -> Remote {
    Remote::new(url, None).unwrap()
}

pub async fn status_at(url: &str, wait_optimised: bool) -> pb::SiteStatus {
    let mut client = MapsClient::new(remote(url).connect().await.unwrap());
    soon(client.get_status(pb::GetStatusRequest { wait_optimised, hold: true })).await.unwrap().into_inner()
}

/// The scans of each run in the maps, by robot, oldest run first.
pub fn scans_by_robot(status: &pb::SiteStatus) -> BTreeMap<String, Vec<usize>> {
    let mut runs: Vec<_> = status.maps.iter().flat_map(|map| &map.runs).collect();
    runs.sort_by_key(|run| run.ordinal);
    let mut counts = BTreeMap::<_, Vec<_>>::new();
    runs.iter().for_each(|run| counts.entry(run.robot.clone()).or_default().push(run.scans as usize));
    counts
}

pub async fn soon<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, work).await.expect("it never happened")
}

pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let began = Instant::now();
    while !holds().await {
        assert!(began.elapsed() < PATIENCE, "it never happened that {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

pub type Running = JoinHandle<Result<Summary, AgentError>>;

/// An agent in this process that replays planar scans, continuing its run if it has done so before.
pub fn replay(
    name: &str,
    spool: &Path,
    url: &str,
    scans: impl IntoIterator<Item = Scan, IntoIter: Send + 'static>,
    settings: &Settings,
) -> Running {
    let (agent, remote) = (Agent::open(name, spool, Some(b"recording"), settings).unwrap(), remote(url));
    let source =
        Source::Replay { dimension: Dimension::Two, scans: Box::new(scans.into_iter().map(Ok)), rate: None };
    tokio::spawn(async move { agent.run(source, &remote, &Stop::default()).await })
}

pub async fn finished(agent: Running) -> Summary {
    soon(agent).await.unwrap().unwrap()
}

/// Writes scans as a folder that the program reads, and returns its path.
pub fn recording(parent: &Path, name: &str, scans: &[Scan]) -> String {
    let folder = parent.join(name);
    std::fs::create_dir_all(folder.join("scans")).unwrap();
    for (index, scan) in scans.iter().enumerate() {
        ply::write_cloud(
            &folder.join(format!("scans/{index}.ply")),
            &Default::default(),
            scan.points.len(),
            scan.points.iter().copied(),
        )
        .unwrap();
    }
    let rows: Vec<_> = scans.iter().map(|scan| (scan.stamp, scan.odom_from_sensor.unwrap())).collect();
    poses::write_tum(&folder.join("poses.tum"), rows).unwrap();
    text(folder)
}

pub fn text(path: impl AsRef<Path>) -> String {
    path.as_ref().to_str().unwrap().to_owned()
}

/// The files of a folder that end in `.extension`, in order.
pub fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    let mut paths: Vec<_> = paths.filter(|path| path.extension() == Some(extension.as_ref())).collect();
    paths.sort();
    paths
}

/// The root mean square error, in metres, of robots `r0` and `r1` of [`FLEET`], which must share the one map.
pub fn error_of(snapshot: &Snapshot) -> f64 {
    assert_eq!(snapshot.maps.len(), 1);
    FLEET
        .error([0, 1].map(|robot| {
            let runs = snapshot.maps[0].runs.iter().filter(|run| run.robot == format!("r{robot}"));
            let poses: Vec<Pose<3>> = runs.flat_map(|run| run.trajectory().map(|row| row.1)).collect();
            assert_eq!(poses.len(), SCANS[robot].len());
            (robot, poses)
        }))
        .rms
}

pub fn scan_message(scan: &Scan, dimension: Dimension) -> pb::Scan {
    let dimension = pb::Dimension::from(dimension);
    pb::Scan {
        stamp_ns: scan.stamp.0,
        dimension: dimension.into(),
        points: scan.points.iter().flat_map(|point| &point[..dimension as usize]).copied().collect(),
        odom_from_sensor: scan.odom_from_sensor.map(Into::into),
        ..Default::default()
    }
}

/// Pushes planar scans to an agent's `Robot` service.
pub async fn push(url: &str, scans: &[Scan]) -> Result<u64, tonic::Status> {
    let messages: Vec<_> = scans.iter().map(|scan| scan_message(scan, Dimension::Two)).collect();
    let mut client = pb::robot_client::RobotClient::new(remote(url).connect().await?);
    Ok(soon(client.push_scans(tokio_stream::iter(messages))).await?.into_inner().scans)
}

/// Sends one HTTP/1.1 request, and returns the whole answer.
pub async fn http_get(
    mut stream: impl tokio::io::AsyncRead + tokio::io::AsyncWrite + Unpin,
    path: &str,
    headers: &str,
) -> String {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let request = format!("GET {path} HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n{headers}\r\n");
    stream.write_all(request.as_bytes()).await.unwrap();
    let mut answer = Vec::new();
    let _ = soon(stream.read_to_end(&mut answer)).await;
    String::from_utf8_lossy(&answer).into_owned()
}

/// The `host:port` of a URL.
pub fn address(url: &str) -> &str {
    url.split_once("://").unwrap().1
}
