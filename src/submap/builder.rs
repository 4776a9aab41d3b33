//! Turns one run's scans into keyframes, and keyframes into drafts of submaps.

use super::{Keyframe, POINT_QUANTUM, ScanPose};
use crate::geometry::{Pose, Scale, Scan, Vector, embed_information, point_of, vector_of, voxel_centroids};
use crate::registration::Odometry;
use crate::settings::MappingSettings;

/// Radians of turning that are worth a keyframe.
const KEYFRAME_TURN: f64 = 0.4;
/// A submap closes after this many scans, so that a parked robot holds no more than that.
const MOST_SCANS: usize = 3000;

/// A submap as scan matching left it. Its frame is its first keyframe.
#[derive(Clone, Debug)]
pub struct Draft {
    pub sequence: u32,
    /// From the last keyframe of the submap before; for the first submap, from the odometry's origin.
    pub entry: Pose<3>,
    pub keyframes: Vec<Keyframe>,
    pub scans: Vec<ScanPose>,
    /// The last keyframe by the robot's own odometry.
    pub odom_from_last: Pose<3>,
    /// The last keyframe by scan matching.
    pub tracked_from_last: Pose<3>,
}

/// What became of a run's scans.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ScanCounts {
    pub scans: u64,
    /// Scans with no usable point. They keep their trajectory row.
    pub empty: u64,
    /// Jumps in the odometry that scan matching bridged.
    pub odometry_jumps: u64,
}

/// Scans in, drafts out, in either dimension.
pub trait Build: Send {
    /// Takes the next scan, and returns the draft that it closed.
    fn push(&mut self, scan: &Scan) -> Option<Draft>;
    /// Closes the open draft.
    fn finish(&mut self) -> Option<Draft>;
    /// The last scan's pose by scan matching, and by the robot's own odometry.
    fn latest(&self) -> Option<[Pose<3>; 2]>;
    fn counts(&self) -> ScanCounts;
}

pub struct Builder<const D: usize, const N: usize> {
    settings: MappingSettings,
    odometry: Odometry<D, N>,
    /// A running mean over keyframes.
    reach: Option<f64>,
    open: Option<Draft>,
    next_sequence: u32,
    tracked_from_keyframe: Pose<D>,
    keyframe_points: usize,
    latest: Option<[Pose<3>; 2]>,
    counts: ScanCounts,
}

impl<const D: usize, const N: usize> Builder<D, N> {
    const MOST_POINTS: usize = if D == 2 { 1200 } else { 8000 };

    pub fn new(settings: &MappingSettings) -> Self {
        Self {
            settings: settings.clone(),
            odometry: Odometry::new(settings.calibrate),
            reach: None,
            open: None,
            next_sequence: 0,
            tracked_from_keyframe: Pose::identity(),
            keyframe_points: 0,
            latest: None,
            counts: ScanCounts::default(),
        }
    }

    /// The points that a keyframe keeps: no more than the radio should carry.
    fn thinned(points: &[Vector<D>], scale: &Scale) -> Vec<Vector<D>> {
        let (mut voxel, mut kept) =
            (0.4 * scale.voxel, voxel_centroids(points.iter().copied(), 0.4 * scale.voxel));
        while kept.len() > Self::MOST_POINTS {
            voxel *= (kept.len() as f64 / Self::MOST_POINTS as f64).powf(1.0 / (D - 1) as f64).max(1.15);
            kept = voxel_centroids(points.iter().copied(), voxel);
        }
        kept
    }

    fn wants_keyframe(&self, step: &Pose<D>, familiarity: f64, points: usize, scale: &Scale) -> bool {
        let stride = if self.settings.keyframe_distance > 0.0 {
            self.settings.keyframe_distance
        } else {
            scale.stride
        };
        let progress = f64::hypot(step.translation.norm() / stride, step.angle() / KEYFRAME_TURN);
        let new_view = self.settings.scan_matching && familiarity < 0.75 && progress > 0.3;
        points > 0 && (progress >= 1.0 || new_view || self.keyframe_points == 0)
    }

    fn is_full(&self, draft: &Draft) -> bool {
        let usual = if D == 2 { 20 } else { 12 };
        let most = if self.settings.submap_keyframes > 0 { self.settings.submap_keyframes } else { usual };
        draft.keyframes.len() >= most || draft.scans.len() >= MOST_SCANS
    }

    fn add_keyframe(
        &mut self,
        points: &[Vector<D>],
        pose: Pose<D>,
        odom_from_sensor: Pose<3>,
        scale: &Scale,
    ) {
        let points = Self::thinned(points, scale);
        let quantum = f64::from(POINT_QUANTUM);
        // Adding zero turns -0 into 0, which is what the wire gives back.
        let on_lattice =
            |point: Vector<D>| point_of(&point.map(|value| (value / quantum).round() * quantum + 0.0));
        let kept: Vec<_> = points.iter().map(|point| on_lattice(self.odometry.calibrated(point))).collect();
        self.keyframe_points = kept.len();
        let information = self.odometry.keep(&points, scale);
        let step = self.tracked_from_keyframe.between(&pose).convert();
        let draft = self.open.get_or_insert_with(|| Draft {
            sequence: self.next_sequence,
            entry: step,
            keyframes: Vec::new(),
            scans: Vec::new(),
            odom_from_last: odom_from_sensor,
            tracked_from_last: pose.convert(),
        });
        draft.keyframes.push(Keyframe {
            submap_from_sensor: draft
                .keyframes
                .last()
                .map_or(Pose::identity(), |last| last.submap_from_sensor * step),
            points: kept,
            step_information: Some(embed_information(&information)),
        });
        (draft.odom_from_last, draft.tracked_from_last) = (odom_from_sensor, pose.convert());
        self.tracked_from_keyframe = pose;
    }
}

impl<const D: usize, const N: usize> Build for Builder<D, N> {
    fn push(&mut self, scan: &Scan) -> Option<Draft> {
        let ranges = self.settings.min_range.max(1e-3)..=self.settings.max_range;
        let points: Vec<_> =
            scan.points.iter().map(vector_of::<D>).filter(|point| ranges.contains(&point.norm())).collect();
        let odometry = scan.odom_from_sensor.filter(Pose::is_finite).map(|pose| pose.convert::<D>());
        let reach = || Scale::reach_of(points.iter().copied());
        let scale = Scale::new::<D>(self.reach.or_else(reach).unwrap_or(0.0));

        let matched = if self.settings.scan_matching { &points[..] } else { &[] };
        let tracked = self.odometry.track(scan.stamp, matched, odometry, &scale);
        let pose = tracked.local_from_sensor;
        // A scan that lacks odometry is placed in the odometry's frame by the last one.
        let carried =
            || self.latest.map_or(pose.convert(), |[tracked, odom]| odom * tracked.between(&pose.convert()));
        let odom_from_sensor = odometry.map_or_else(carried, |pose| pose.convert());
        self.latest = Some([pose.convert(), odom_from_sensor]);
        self.counts.scans += 1;
        self.counts.empty += u64::from(points.is_empty());
        self.counts.odometry_jumps += u64::from(tracked.jumped);

        let step = self.tracked_from_keyframe.between(&pose);
        let must_open = self.open.as_ref().is_none_or(|draft| draft.scans.len() >= MOST_SCANS);
        let mut closed = None;
        if must_open || self.wants_keyframe(&step, tracked.familiarity, points.len(), &scale) {
            if self.open.as_ref().is_some_and(|draft| self.is_full(draft)) {
                closed = self.finish();
            }
            self.add_keyframe(&points, pose, odom_from_sensor, &scale);
            if let Some(now) = reach() {
                self.reach = Some(self.reach.map_or(now, |usual| usual + 0.05 * (now - usual)));
            }
        }
        let draft = self.open.as_mut()?;
        let keyframe_from_sensor = self.tracked_from_keyframe.between(&pose).convert();
        draft.scans.push(ScanPose {
            stamp: scan.stamp,
            keyframe: draft.keyframes.len() as u32 - 1,
            keyframe_from_sensor,
        });
        closed
    }

    fn finish(&mut self) -> Option<Draft> {
        self.open.take().inspect(|_| self.next_sequence += 1)
    }

    fn latest(&self) -> Option<[Pose<3>; 2]> {
        self.latest
    }

    fn counts(&self) -> ScanCounts {
        self.counts
    }
}
