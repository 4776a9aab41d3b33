//! Ties an agent to the live ROS 2 link: scans in; the correction and the merged map out.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tonic::Status;

use super::Robot;
use super::calibration::remembered;
use crate::formats::Shaper;
use crate::locate::{Blend, PoseStatus, Prior};
use crate::ros2::{self, Link, News, Ros2Error, Scans};
use crate::settings::InputSettings;
use crate::wire::client::Remote;
use crate::wire::listen::Stop;
use crate::wire::pb::maps_client::MapsClient;
use crate::wire::pb::tile_update::Update;
use crate::wire::{Slice, blocking, lock, pb};
use crate::words::counted;

/// The merged map comes over the radio, so its changes are gathered for this long.
const MAP_PERIOD: Duration = Duration::from_secs(5);
const LEAVING: Duration = Duration::from_secs(3);

/// Joins the DDS domain and feeds a live agent until `stop`.
pub async fn bridge_ros2(robot: Arc<Robot>, coordinator: &Remote, stop: &Stop) -> Result<(), Ros2Error> {
    let settings = &robot.settings;
    let hearer = robot.clone();
    let on_news = Box::new(move |news| match news {
        News::Dropped => count_dropped(&hearer, "scans come faster than they are mapped"),
        News::Pose(prior) => {
            let map_from_query = prior.map_from_query * lock(&hearer.checked).mount_turn;
            hearer.set_pose(Prior { map_from_query, ..prior });
        }
    });
    let (scans, link) =
        ros2::connect(&settings.ros2, &settings.input, remembered(&robot.spool.folder), on_news)?;
    let (runtime, feeder, stopping, (done, mut fed)) =
        (tokio::runtime::Handle::current(), robot.clone(), stop.clone(), oneshot::channel());
    std::thread::spawn(move || done.send(feed(&feeder, scans, &runtime, &stopping)));
    let corrections = async {
        let (mut changes, mut blend) = (robot.pose_status(), Blend::new(settings.ros2.blend_seconds));
        changes.mark_changed();
        while changes.changed().await.is_ok() {
            link.correct(blend.apply(changes.borrow().clone()));
        }
    };
    let maps = async {
        loop {
            let mut changes = robot.pose_status();
            let wanted = Wanted::by(&changes.borrow());
            let follow = async {
                let Err(status) = follow_map(wanted, coordinator, &link).await;
                tracing::debug!("no merged map for now: {}", coordinator.explain(&status));
                tokio::time::sleep(MAP_PERIOD).await;
            };
            tokio::select! {
                () = follow => {}
                () = async { drop(changes.wait_for(|now| wanted.is_outdated_by(now)).await) } => {}
            }
        }
    };
    tokio::select! {
        fed = &mut fed => return fed.unwrap_or_else(|_| Err(Ros2Error::Dds("taking scans crashed".to_owned()))),
        () = stop.stopped() => {}
        () = corrections => {}
        never = maps, if !settings.ros2.map_topic.is_empty() => never,
    }
    link.stop();
    // The scans end once the node has taken its leave of the graph.
    let _ = tokio::time::timeout(LEAVING, fed).await;
    Ok(())
}

fn feed(robot: &Robot, scans: Scans, runtime: &tokio::runtime::Handle, stop: &Stop) -> Result<(), Ros2Error> {
    // The link has flattened them already, if that was asked for.
    let (as_they_are, mut dimension) = (InputSettings::default(), None);
    for scan in scans.into_iter().filter(|_| !stop.is_stopped()) {
        let scan = scan?;
        dimension = dimension.or_else(|| Some(Shaper::for_scans_like(&scan, &as_they_are)?.dimension()));
        let Some(dimension) = dimension else {
            robot.skip_scan();
            continue;
        };
        if let Err(refusal) = runtime.block_on(robot.push_scan(dimension, scan))
            && !stop.is_stopped()
        {
            count_dropped(robot, refusal.message());
        }
    }
    Ok(())
}

fn count_dropped(robot: &Robot, cause: &str) {
    let skipped = robot.skip_scan();
    if skipped.is_power_of_two() {
        tracing::warn!("{cause}; {} dropped so far", counted(skipped, "scan"));
    }
}

/// The grid that the robot needs.
#[derive(Clone, Copy, PartialEq)]
struct Wanted {
    /// 0 is the site's.
    map: u64,
    level: Option<u32>,
    pin: u32,
}

impl Wanted {
    /// That of its map and level. Until it has a pose, that is the site's map, in which it can be given one.
    fn by(now: &PoseStatus) -> Self {
        Self {
            map: now.located.filter(|_| !now.is_site_fixed()).map_or(0, |located| located.map.0),
            level: now.located.and_then(|located| located.level),
            pin: now.pin(),
        }
    }

    /// A robot that loses its pose keeps its grid, unless that has become foreign.
    fn is_outdated_by(self, now: &PoseStatus) -> bool {
        match now.located {
            Some(_) => self != Self::by(now),
            None => self.map != 0 && now.is_site_fixed(),
        }
    }
}

async fn follow_map(
    Wanted { map, level, .. }: Wanted,
    coordinator: &Remote,
    link: &Link,
) -> Result<Infallible, Status> {
    let tiles = pb::TilesRequest {
        map,
        level,
        product: pb::Product::Slice.into(),
        packed: true,
        ..Default::default()
    };
    let request = pb::WatchTilesRequest { tiles: Some(tiles), period_seconds: MAP_PERIOD.as_secs_f64() };
    let mut updates = MapsClient::new(coordinator.connect().await?).watch_tiles(request).await?.into_inner();
    let (mut slice, mut changed) = (Slice::default(), false);
    while let Some(message) = updates.message().await? {
        match message.update {
            Some(Update::Tile(tile)) => {
                slice.apply(tile)?;
                changed = true;
            }
            Some(Update::Complete(_)) if std::mem::take(&mut changed) => {
                let link = link.clone();
                slice = blocking(move || {
                    link.publish_map(slice.grid());
                    Ok(slice)
                })
                .await?;
            }
            _ => {}
        }
    }
    Err(Status::unavailable("the coordinator closed the stream"))
}
