//! The message types that are understood, and those among them that carry poses.

use super::Wire;
use crate::geometry::{Pose, Stamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    LaserScan,
    MultiEchoLaserScan,
    PointCloud2,
    Odometry,
    Tf,
}

impl Kind {
    /// From a type's name in ROS 1 or ROS 2.
    pub fn of(type_name: &str) -> Option<Self> {
        match type_name.replace("/msg/", "/").as_str() {
            "sensor_msgs/LaserScan" => Some(Self::LaserScan),
            "sensor_msgs/MultiEchoLaserScan" => Some(Self::MultiEchoLaserScan),
            "sensor_msgs/PointCloud2" => Some(Self::PointCloud2),
            "nav_msgs/Odometry" => Some(Self::Odometry),
            "tf2_msgs/TFMessage" | "tf/tfMessage" => Some(Self::Tf),
            _ => None,
        }
    }

    pub fn is_scan(self) -> bool {
        !matches!(self, Self::Odometry | Self::Tf)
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
        let all = if kind == Kind::Tf { wire.list(Self::next)? } else { vec![Self::next(&mut wire)?] };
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
