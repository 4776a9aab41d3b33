//! The live ROS 2 link.

mod settings;

pub use settings::Ros2Settings;
