//! The live ROS 2 link.

crate::settings::section! {
    /// The live ROS 2 link.
    pub struct Ros2Settings {
        /// The frame in which corrections are published.
        map_frame: String = "map".to_owned(),
    }
}
