//! Gives each of a sensor's sweeps a pose.

use super::Sweep;
use super::tf::{Moment, Track, Transforms};
use crate::formats::flatten;
use crate::geometry::{Allowances, Pose, Scan, SweepPath, point_of, vector_of};
use crate::settings::InputSettings;

/// The way from the odometry's frame to a sensor.
#[derive(Clone, Debug, PartialEq)]
pub struct Linkage {
    /// The track that moves the vehicle.
    pub odometry: Option<usize>,
    /// Whether tf ties the sensor to the vehicle. If not, it is taken to sit at the vehicle's origin.
    pub is_mounted: bool,
    /// Whether the points come in the odometry's frame. The vehicle then stands for the sensor.
    pub is_placed: bool,
    /// Without odometry they start at the root of the sensor's tree.
    pub(in crate::formats) links: Vec<Link>,
    pub timing: Timing,
}

/// A track, and the direction in which it is passed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::formats) struct Link {
    pub track: usize,
    /// From child to parent.
    pub upwards: bool,
}

impl Link {
    /// The frames that it leads from and to.
    pub fn ends(self, transforms: &Transforms) -> [&str; 2] {
        let Track { parent, child, .. } = &transforms.tracks[self.track];
        if self.upwards { [child, parent] } else { [parent, child] }
    }
}

/// How a sensor's times relate to the odometry's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timing {
    /// Seconds by which its stamps are late.
    pub delay: f64,
    /// A laser's last beam is its earliest.
    pub is_reversed: bool,
    pub deskew: bool,
}

impl Timing {
    pub fn stated(settings: &InputSettings) -> Self {
        Self { delay: settings.scan_delay, is_reversed: settings.reverse_sweep, deskew: settings.deskew }
    }

    /// Whether the settings leave it to be found.
    pub fn is_open(settings: &InputSettings) -> bool {
        settings.find_timing && settings.scan_delay == 0.0 && !settings.reverse_sweep
    }
}

impl Linkage {
    /// The sensor's pose, by the odometry's clock.
    pub fn pose(&self, transforms: &Transforms, moment: Moment) -> Pose<3> {
        along(transforms, &self.links, moment)
    }

    pub fn tracks(&self) -> impl Iterator<Item = usize> {
        self.links.iter().map(|link| link.track)
    }

    fn odometry_frame<'a>(&self, transforms: &'a Transforms) -> Option<&'a str> {
        self.odometry.and(self.links.first()).map(|link| link.ends(transforms)[0])
    }

    /// The odometry's place among the links.
    fn vehicle(&self) -> Option<usize> {
        self.links.iter().position(|link| Some(link.track) == self.odometry)
    }

    /// Where the odometry comes from, in words.
    pub fn describe(&self, transforms: &Transforms) -> String {
        let (Some(odom), Some(vehicle)) = (self.odometry_frame(transforms), self.vehicle()) else {
            return "none; scan matching alone".to_owned();
        };
        let link = self.links[vehicle];
        let Track { source, is_tf, .. } = &transforms.tracks[link.track];
        format!("{source}{}, {odom} → {}", if *is_tf { "/tf" } else { "" }, link.ends(transforms)[1])
    }

    /// The vehicle's frame, and the sensor's pose in it.
    pub fn mount<'a>(&self, transforms: &'a Transforms, moment: Moment) -> Option<(&'a str, Pose<3>)> {
        let vehicle = self.vehicle()?;
        let pose = along(transforms, &self.links[vehicle + 1..], moment);
        Some((self.links[vehicle].ends(transforms)[1], pose))
    }

    /// Gives a sweep the sensor's pose when it was taken, and its path meanwhile.
    pub fn place(
        &self,
        transforms: &Transforms,
        mut sweep: Sweep,
        first_from_sensor: Pose<3>,
        received: i64,
    ) -> Scan {
        let (Timing { delay, is_reversed, deskew }, stamp) = (self.timing, sweep.stamp);
        let moment = |seconds: f64| Moment { stamp: stamp.after(seconds - delay), received };
        let odometry = self.odometry.map(|track| &transforms.tracks[track]);
        let (pose, is_known) =
            (self.pose(transforms, moment(0.0)), odometry.is_some_and(|it| it.at(moment(0.0)).1));
        if is_reversed {
            sweep.reverse();
        }
        if self.is_placed {
            let back = pose.inverse();
            sweep.points.iter_mut().for_each(|point| *point = point_of(&back.apply(&vector_of(point))));
            // Without its pose, such a cloud says nothing.
            if !is_known {
                sweep.points.clear();
            }
        }
        let Sweep { points, no_returns, offsets, intensities, .. } = sweep;
        let times = if deskew && !self.is_placed { offsets } else { Vec::new() };
        let path_at = |seconds| pose.between(&self.pose(transforms, moment(seconds)));
        let rival_odometry = odometry.map_or(0.0, |track| track.publishers.apart);
        let mut scan = Scan {
            path: is_known.then(|| SweepPath::over(&times, path_at)).flatten(),
            no_returns,
            times,
            intensities,
            first_from_sensor,
            up: Some(pose.rotation.row(2).transpose()),
            allowances: Allowances { delay, is_reversed, is_mirrored: None, rival_odometry },
            ..Scan::new(stamp, points, Some(pose))
        };
        if !is_known {
            // Even without odometry, the mount says whether a laser hangs upside down.
            if scan.is_planar() {
                flatten::project(&mut scan);
            }
            scan.odom_from_sensor = None;
        }
        scan
    }
}

/// What the live link asks besides.
#[cfg(feature = "ros2")]
impl Linkage {
    /// The stamp up to which odometry has arrived.
    pub fn latest(&self, transforms: &Transforms) -> Option<crate::geometry::Stamp> {
        self.odometry.map(|track| transforms.tracks[track].latest())
    }

    /// The frames from the odometry's up to the root of its tree, and the latest `root_from_odom`.
    pub fn above_odometry(&self, transforms: &Transforms, topic: &str) -> Option<(Vec<String>, Pose<3>)> {
        let odom = self.odometry_frame(transforms)?;
        let ancestry = transforms.ancestry(topic, odom);
        let tracks = ancestry.iter().map(|&track| &transforms.tracks[track]);
        let frames = transforms.frames(odom, &ancestry).into_iter().map(str::to_owned).collect();
        let latest = |track: &Track| track.at(Moment { stamp: track.latest(), received: i64::MAX }).0;
        Some((frames, tracks.fold(Pose::identity(), |below, track| latest(track) * below)))
    }
}

fn along(transforms: &Transforms, links: &[Link], moment: Moment) -> Pose<3> {
    links.iter().fold(Pose::identity(), |above, &Link { track, upwards }| {
        let pose = transforms.tracks[track].at(moment).0;
        above * if upwards { pose.inverse() } else { pose }
    })
}
