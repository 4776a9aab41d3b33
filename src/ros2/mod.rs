//! The live ROS 2 link: scans and tf in; the correction and the merged map out.
//!
//! DDS is only built with the cargo feature `ros2`. Without it, [`connect`] says so.

#[cfg(feature = "ros2")]
mod aids;
#[cfg(feature = "ros2")]
mod choice;
#[cfg(feature = "ros2")]
mod dds;
#[cfg(feature = "ros2")]
mod intake;
#[cfg(feature = "ros2")]
mod node;
#[cfg(feature = "ros2")]
mod outgoing;
#[cfg(feature = "ros2")]
mod timer;

use std::sync::mpsc::Receiver;

#[cfg(feature = "ros2")]
pub use node::connect;
use tokio::sync::watch;

use crate::geometry::Scan;
use crate::locate::{PoseStatus, Prior};
#[cfg(not(feature = "ros2"))]
use crate::settings::{InputSettings, Ros2Settings};
use crate::submap::FinishedGrid;

/// Why the link cannot start or go on.
#[derive(Debug, thiserror::Error)]
pub enum Ros2Error {
    #[error("this fleetmap was built without ROS 2; build it with `--features ros2`")]
    NotBuilt,
    /// A setting is wrong, or one is needed to choose among topics.
    #[error("{0}")]
    Setting(String),
    #[error("ROS 2: {0}")]
    Dds(String),
}

/// The robot's scans as they arrive, flattened if the settings ask for it. Ends after an error, or once the
/// [`Link`] is stopped.
pub type Scans = Receiver<Result<Scan, Ros2Error>>;

/// What the node has to say besides scans.
#[cfg_attr(not(feature = "ros2"), expect(dead_code))]
pub enum News {
    /// A scan found the queue full.
    Dropped,
    /// Someone has said where the sensor is.
    Pose(Prior),
}

pub type OnNews = Box<dyn Fn(News) + Send>;

/// What the node is asked to publish.
#[derive(Clone, Default)]
struct Wishes {
    pose_status: PoseStatus,
    grid: Option<std::sync::Arc<FinishedGrid>>,
    stop: bool,
}

/// Steers the node from any thread, without blocking. The node stops when the last clone is dropped.
#[derive(Clone)]
pub struct Link(watch::Sender<Wishes>);

impl Link {
    /// Has the state published over and over until the next one. So are the pose and the correction, if it can steer.
    pub fn correct(&self, pose_status: PoseStatus) {
        self.0.send_modify(|wishes| wishes.pose_status = pose_status);
    }

    /// Has this grid latched as the merged map. Its `submap_from_grid` is its place in the map.
    pub fn publish_map(&self, grid: FinishedGrid) {
        self.0.send_modify(|wishes| wishes.grid = Some(grid.into()));
    }

    /// Ends the node, and so the scans.
    pub fn stop(&self) {
        self.0.send_modify(|wishes| wishes.stop = true);
    }
}

#[cfg(not(feature = "ros2"))]
pub fn connect(
    _: &Ros2Settings,
    _: &InputSettings,
    _: crate::rig::Learned,
    _: OnNews,
) -> Result<(Scans, Link), Ros2Error> {
    Err(Ros2Error::NotBuilt)
}
