//! The message types that are understood, and those among them that carry poses.

use super::Wire;
use crate::geometry::{Pose, Stamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    LaserScan,
    MultiEchoLaserScan,
    PointCloud2,
    /// The `CustomMsg` of Livox's drivers.
    Livox,
    Odometry,
    Tf,
    NavSatFix,
    Imu,
    /// What RViz sends as `initialpose`.
    #[cfg(feature = "ros2")]
    InitialPose,
}

impl Kind {
    /// From a type's name in ROS 1 or ROS 2.
    pub fn of(type_name: &str) -> Option<Self> {
        let named = type_name.replace("/msg/", "/").replace("tf/tfMessage", "tf2_msgs/TFMessage");
        if named.starts_with("livox_") && named.ends_with("/CustomMsg") {
            return Some(Self::Livox);
        }
        let all = [
            Self::LaserScan,
            Self::MultiEchoLaserScan,
            Self::PointCloud2,
            Self::Odometry,
            Self::Tf,
            Self::NavSatFix,
            Self::Imu,
        ];
        all.into_iter().find(|kind| named.split_once('/') == Some(kind.type_name()))
    }

    /// The package, and the name within it.
    pub fn type_name(self) -> (&'static str, &'static str) {
        match self {
            Self::LaserScan => ("sensor_msgs", "LaserScan"),
            Self::MultiEchoLaserScan => ("sensor_msgs", "MultiEchoLaserScan"),
            Self::PointCloud2 => ("sensor_msgs", "PointCloud2"),
            Self::Livox => ("livox_ros_driver2", "CustomMsg"),
            Self::Odometry => ("nav_msgs", "Odometry"),
            Self::Tf => ("tf2_msgs", "TFMessage"),
            Self::NavSatFix => ("sensor_msgs", "NavSatFix"),
            Self::Imu => ("sensor_msgs", "Imu"),
            #[cfg(feature = "ros2")]
            Self::InitialPose => ("geometry_msgs", "PoseWithCovarianceStamped"),
        }
    }

    pub fn is_scan(self) -> bool {
        self.is_laser() || matches!(self, Self::PointCloud2 | Self::Livox)
    }

    pub fn is_laser(self) -> bool {
        matches!(self, Self::LaserScan | Self::MultiEchoLaserScan)
    }
}

/// Where one frame was within another.
#[derive(Clone, Debug, PartialEq)]
pub struct Transform {
    pub stamp: Stamp,
    pub parent: String,
    pub child: String,
    pub parent_from_child: Pose<3>,
}

impl Transform {
    /// Those of a TFMessage, or the one of an Odometry. Any that is not finite is left out, as tf2 does.
    pub fn decode(kind: Kind, mut wire: Wire) -> Result<Vec<Self>, String> {
        let all = if kind == Kind::Tf { wire.structs(Self::next)? } else { vec![Self::next(&mut wire)?] };
        Ok(all.into_iter().flatten().collect())
    }

    /// An Odometry starts with the same fields as a TransformStamped.
    fn next(wire: &mut Wire) -> Result<Option<Self>, String> {
        let ((stamp, parent), child) = (wire.header()?, wire.frame()?);
        let translation = [wire.f64()?, wire.f64()?, wire.f64()?];
        let pose = Pose::from_quaternion(translation, [wire.f64()?, wire.f64()?, wire.f64()?, wire.f64()?]);
        Ok(pose.map(|parent_from_child| Self { stamp, parent, child, parent_from_child }))
    }
}
