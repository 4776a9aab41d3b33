//! How recordings are read.

use super::Numbers;
use super::schema::section;

section! {
    /// How recordings are read.
    pub struct InputSettings {
        /// Turn 3D scans into 2D ones, so that a 3D robot can join a 2D site.
        flatten: bool = false,
        /// Metres above the floor from which points count as obstacles in a flattened scan.
        flatten_from: f64 = 0.25 => 0.0..=100.0,
        /// Metres. The height of the band of points that a flattened scan is made of.
        flatten_band: f64 = 1.25 => 0.01..=100.0,
        /// Take a single PCD or PLY file for the map of a whole site, even if it could be one scan.
        whole: bool = false,
        /// The file of odometry poses, within the folder of scans or from the working directory. Empty: detect it. "none": use no odometry.
        poses: String = String::new(),
        /// The frame that clouds are in: `sensor`, `world` (that of their poses) or `detect`.
        cloud_frame: CloudFrame = CloudFrame::Detect,
        /// Square metres that the known cells of one saved grid may cover. Its memory and time grow with that.
        max_grid_area: f64 = 250_000.0 => 1.0..=1e8,
        /// The ROS topic of the scans; for several sensors or robots, a list with commas. Empty: detect them.
        scan_topic: String = String::new(),
        /// The nav_msgs/Odometry topic, to be used in place of tf. Empty: detect it. "none": use no odometry.
        odom_topic: String = String::new(),
        /// The tf frame of the odometry. Empty: detect it.
        odom_frame: String = String::new(),
        /// Undo the robot's motion during a sweep, where the points have times.
        deskew: bool = true,
        /// Seconds by which the stamps of ROS scans are late against the odometry.
        scan_delay: f64 = 0.0 => -1e10..=1e10,
        /// A LaserScan's last beam was measured first, although its time_increment says otherwise.
        reverse_sweep: bool = false,
        /// Take a 2D laser's angles to run the wrong way round, until its robot's first turns tell.
        mirror: bool = false,
        /// Find scan_delay and reverse_sweep from the robot's turns, unless either is set.
        find_timing: bool = true,
        /// The satellite fixes: a file within a folder of scans, or a NavSatFix topic. Empty: detect them. "none": use none.
        fixes: String = String::new(),
        /// The sensor_msgs/Imu topic. Empty: detect it. "none": use none.
        imu_topic: String = String::new(),
        /// X,Y,Z of the satellite antenna in the sensor's frame, in metres. Empty: from tf, or else at the sensor.
        antenna: Numbers<3> = Numbers::default(),
    }
}

/// The frame of a recording's points.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CloudFrame {
    /// In a folder by how the clouds fit their poses, and in ROS by their frame.
    Detect,
    /// The sensor's own.
    Sensor,
    /// That of the poses.
    World,
}

impl super::schema::Setting for CloudFrame {}

impl InputSettings {
    /// `antenna`, if it is set.
    pub(crate) fn given_antenna(&self) -> Option<nalgebra::Vector3<f64>> {
        <[f64; 3]>::try_from(self.antenna.values()).ok().map(Into::into)
    }
}
