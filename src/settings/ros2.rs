//! The live ROS 2 link.

use super::schema::section;

section! {
    /// The live ROS 2 link. Scans and odometry are picked by the `input` settings.
    pub struct Ros2Settings {
        /// The DDS domain. Empty: ROS_DOMAIN_ID, or 0.
        domain: String = String::new(),
        /// The robot's namespace. Topics are looked for in it, and names without a leading slash lie in it.
        namespace: String = "/".to_owned(),
        /// Where transforms are read and the correction is published. Static ones are read with _static added.
        tf_topic: String = "/tf".to_owned(),
        /// Where the merged map is published. Empty: nowhere.
        map_topic: String = "merged_map".to_owned(),
        /// The frame of the merged map.
        map_frame: String = "map".to_owned(),
        /// The frame of the merged map where onboard SLAM already publishes one named as map_frame.
        outer_frame: String = "merged_map".to_owned(),
        /// Seconds by which a correction is dated ahead, so that tf can look up the present.
        transform_tolerance: f64 = 0.3 => 0.0..=10.0,
        /// The time constant, in seconds, with which small corrections are blended in. 0: they jump.
        blend_seconds: f64 = 0.0 => 0.0..=60.0,
        /// Where the robot's pose is published, with its covariance. Empty: nowhere.
        pose_topic: String = "merged_pose".to_owned(),
        /// Where it says whether it is searching, in the site's map or lost. Empty: nowhere.
        state_topic: String = "merged_state".to_owned(),
        /// Where a rough pose, such as RViz's, is taken from. Empty: nowhere.
        initial_pose_topic: String = "initialpose".to_owned(),
    }
}
