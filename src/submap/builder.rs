//! Turns one run's scans into keyframes, and keyframes into drafts of submaps.

use super::counts::Counter;
use super::enclosure::Enclosure;
use super::fixes::FixQueue;
use super::suspense::Suspense;
use super::{Keyframe, Opening, POINT_QUANTUM, ScanPose, TiedFix, TrackingCounts};
use crate::geometry::{
    Fix, Matrix, Point, Pose, Scale, Scan, Stamp, Vector, embed_information, point_of, vector_of,
    voxel_centroids,
};
use crate::registration::{MirrorCheck, Odometry, Tracked};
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
    pub openings: Vec<Opening>,
    pub fixes: Vec<TiedFix>,
    /// The last keyframe by the robot's own odometry.
    pub odom_from_last: Pose<3>,
    /// The last keyframe by scan matching.
    pub tracked_from_last: Pose<3>,
}

/// Scans in, drafts out, in either dimension.
pub trait Build: Send {
    /// Takes the next scan, and returns the draft that it closed.
    fn push(&mut self, scan: Scan) -> Option<Draft>;
    /// Closes the open draft.
    fn finish(&mut self) -> Option<Draft>;
    /// The last scan's pose by scan matching, and by the robot's own odometry.
    fn latest(&self) -> Option<[Pose<3>; 2]>;
    /// The first submap that known steps tie the last scan to. `None` while the robot seems lost.
    fn known_since(&self) -> Option<u32>;
    /// The last scan as a keyframe in the frame of scan matching. `None` while it contradicts the local map.
    fn latest_scan(&self) -> Option<Keyframe>;
    /// Whether the last scan became a keyframe.
    fn has_kept_latest(&self) -> bool;
    fn counts(&self) -> TrackingCounts;
}

pub struct Builder<const D: usize, const N: usize> {
    settings: MappingSettings,
    odometry: Odometry<D, N>,
    /// A running mean over keyframes.
    reach: Option<f64>,
    suspense: Suspense<D>,
    enclosure: Enclosure<D>,
    /// While the scans after a cut are mapped, no draft is closed: the one before the cut is being returned.
    replaying: bool,
    known_since: u32,
    open: Option<Draft>,
    next_sequence: u32,
    tracked_from_keyframe: Pose<D>,
    keyframe_points: usize,
    latest: Option<[Pose<3>; 2]>,
    /// The usable points of the last scan, unless it is in suspense.
    latest_points: Option<(Vec<Vector<D>>, Scale)>,
    fixes: FixQueue,
    mirror: MirrorCheck,
    counter: Counter,
}

impl<const D: usize, const N: usize> Builder<D, N> {
    const MOST_POINTS: usize = if D == 2 { 1200 } else { 8000 };

    pub fn new(settings: &MappingSettings) -> Self {
        Self {
            settings: settings.clone(),
            odometry: Odometry::new(settings.calibrate),
            reach: None,
            suspense: Suspense::default(),
            enclosure: Enclosure::default(),
            replaying: false,
            known_since: 0,
            open: None,
            next_sequence: 0,
            tracked_from_keyframe: Pose::identity(),
            keyframe_points: 0,
            latest: None,
            latest_points: None,
            fixes: FixQueue::default(),
            mirror: MirrorCheck::default(),
            counter: Counter::default(),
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

    /// Calibrated, and rounded as the wire rounds them.
    fn on_lattice(&self, points: &[Vector<D>]) -> Vec<Point> {
        let quantum = f64::from(POINT_QUANTUM);
        // Adding zero turns -0 into 0, which is what the wire gives back.
        let rounded =
            |point: Vector<D>| point_of(&point.map(|value| (value / quantum).round() * quantum + 0.0));
        points.iter().map(|point| rounded(self.odometry.calibrated(point))).collect()
    }

    /// The scan's usable points, the lengths that hold for it, and its pose.
    fn track(&mut self, scan: &Scan) -> (Vec<Vector<D>>, Scale, Tracked<D>) {
        let ranges = self.settings.min_range.max(1e-3)..=self.settings.max_range;
        let points: Vec<_> =
            scan.points.iter().map(vector_of::<D>).filter(|point| ranges.contains(&point.norm())).collect();
        let odometry = scan.odom_from_sensor.filter(Pose::is_finite).map(|pose| pose.convert::<D>());
        let scale =
            Scale::new::<D>(self.reach.or_else(|| Scale::reach_of(points.iter().copied())).unwrap_or(0.0));
        let matched = if self.settings.scan_matching { &points[..] } else { &[] };
        let tracked = self.odometry.track(scan.stamp, matched, odometry, &scale);
        let pose = tracked.local_from_sensor.convert();
        // A scan that lacks odometry is placed in the odometry's frame by the last one.
        let carried = || self.latest.map_or(pose, |[tracked, odom]| odom * tracked.between(&pose));
        self.latest = Some([pose, odometry.map_or_else(carried, |pose| pose.convert())]);
        (points, scale, tracked)
    }

    /// Gives the scan that was just tracked its row, and keeps it if it is worth that.
    fn record(
        &mut self,
        scan: &Scan,
        points: &[Vector<D>],
        tracked: &Tracked<D>,
        scale: &Scale,
    ) -> Option<Draft> {
        let pose = tracked.local_from_sensor;
        let progress = self.progress(&pose, scale);
        let new_view = self.settings.scan_matching && tracked.familiarity < 0.75 && progress > 0.3;
        let is_wanted = match points {
            [] => progress >= 1.0 && !scan.no_returns.is_empty() && self.settings.no_return_range > 0.0,
            _ => progress >= 1.0 || new_view || self.keyframe_points == 0,
        };
        let mut closed = None;
        if is_wanted || self.open.as_ref().is_none_or(|open| open.scans.len() >= MOST_SCANS) {
            if self.open.as_ref().is_some_and(|open| self.is_full(open)) && !self.replaying {
                closed = self.close();
            }
            self.add_keyframe(scan, points, pose, scale);
            if let Some(now) = Scale::reach_of(points.iter().copied()) {
                self.reach = Some(self.reach.map_or(now, |usual| usual + 0.05 * (now - usual)));
            }
        }
        self.add_row(scan.stamp, &pose);
        closed
    }

    fn add_row(&mut self, stamp: Stamp, pose: &Pose<D>) {
        let keyframe_from_sensor = self.tracked_from_keyframe.between(pose).convert();
        if let Some(draft) = &mut self.open {
            let keyframe = draft.keyframes.len() as u32 - 1;
            draft.scans.push(ScanPose { stamp, keyframe, keyframe_from_sensor });
            let keyframe_from_tracked = self.tracked_from_keyframe.inverse().convert::<3>();
            let tie = |fix: Fix| TiedFix {
                keyframe,
                fix: Fix { antenna: keyframe_from_tracked.apply(&fix.antenna), ..fix },
            };
            draft.fixes.extend(self.fixes.pass(stamp, pose.convert()).into_iter().map(tie));
        }
    }

    /// Gives the scans in suspense their rows, where they were predicted. Their points are not used.
    fn bridge(&mut self) {
        let held = self.suspense.release();
        if held.is_empty() {
            return;
        }
        self.counter.count_gap();
        if self.open.is_none() {
            self.add_keyframe(&Scan::default(), &[], held[0].1, &Scale::new::<D>(self.reach.unwrap_or(0.0)));
        }
        held.iter().for_each(|(scan, pose)| self.add_row(scan.stamp, pose));
    }

    /// Closes the draft, and maps the scans in suspense as the start of a stretch that nothing ties to it.
    fn cut(&mut self) -> Option<Draft> {
        let (held, closed) = (self.suspense.release(), self.close());
        self.counter.count_loss();
        self.fixes.forget_path();
        self.known_since = self.next_sequence;
        self.odometry.start_again(held.first()?.1);
        self.replaying = true;
        for (scan, _) in &held {
            let (points, scale, tracked) = self.track(scan);
            self.record(scan, &points, &tracked, &scale);
        }
        self.replaying = false;
        if let Some(open) = &mut self.open {
            open.keyframes[0].step_information = Some(Matrix::zeros());
        }
        closed
    }

    fn close(&mut self) -> Option<Draft> {
        self.open.take().inspect(|_| self.next_sequence += 1)
    }

    /// The way from the last keyframe, as a share of what is worth another.
    fn progress(&self, pose: &Pose<D>, scale: &Scale) -> f64 {
        let (step, given) = (self.tracked_from_keyframe.between(pose), self.settings.keyframe_distance);
        let stride = if given > 0.0 { given } else { scale.stride };
        f64::hypot(step.translation.norm() / stride, step.angle() / KEYFRAME_TURN)
    }

    fn is_full(&self, draft: &Draft) -> bool {
        let usual = if D == 2 { 20 } else { 12 };
        let most = if self.settings.submap_keyframes > 0 { self.settings.submap_keyframes } else { usual };
        draft.keyframes.len() >= most || draft.scans.len() >= MOST_SCANS
    }

    fn add_keyframe(&mut self, scan: &Scan, points: &[Vector<D>], pose: Pose<D>, scale: &Scale) {
        let odom_from_sensor = self.latest.map_or(pose.convert(), |[_, odometry]| odometry);
        let points = Self::thinned(points, scale);
        let kept = self.on_lattice(&points);
        self.keyframe_points = kept.len();
        let information = self.odometry.keep(&points, scale);
        let step = self.tracked_from_keyframe.between(&pose).convert();
        let draft = self.open.get_or_insert_with(|| Draft {
            sequence: self.next_sequence,
            entry: step,
            keyframes: Vec::new(),
            scans: Vec::new(),
            openings: Vec::new(),
            fixes: Vec::new(),
            odom_from_last: odom_from_sensor,
            tracked_from_last: pose.convert(),
        });
        let (index, most) = (draft.keyframes.len() as u32, self.settings.no_return_range);
        draft.openings.extend(Opening::all(index, &scan.points, &scan.no_returns, most));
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
    fn push(&mut self, scan: Scan) -> Option<Draft> {
        if D == 2 {
            self.mirror.add(&scan);
        }
        let (points, scale, tracked) = self.track(&scan);
        self.counter.count(&tracked, points.is_empty() && scan.no_returns.is_empty());
        self.fixes.add(&scan.fixes);
        if self.enclosure.opens(&scan, &points, tracked.local_from_sensor) {
            tracing::info!("the robot stood shut in, as in a lift, and may now be on another floor");
            self.bridge();
            self.latest_points = None;
            self.suspense.hold(scan, &tracked);
            return self.cut();
        }
        if tracked.clash.is_none() {
            self.bridge();
            let closed = self.record(&scan, &points, &tracked, &scale);
            self.latest_points = Some((points, scale));
            return closed;
        }
        self.latest_points = None;
        self.suspense.hold(scan, &tracked);
        if !self.suspense.is_over(&scale) {
            return None;
        }
        if self.suspense.looks_lost() {
            return self.cut();
        }
        self.bridge();
        self.odometry.forget_map();
        self.keyframe_points = 0;
        None
    }

    fn finish(&mut self) -> Option<Draft> {
        self.bridge();
        self.close()
    }

    fn latest(&self) -> Option<[Pose<3>; 2]> {
        self.latest
    }

    fn known_since(&self) -> Option<u32> {
        (!self.suspense.looks_lost()).then_some(self.known_since)
    }

    fn latest_scan(&self) -> Option<Keyframe> {
        let ((points, scale), [tracked, _]) = (self.latest_points.as_ref()?, self.latest?);
        let points = self.on_lattice(&Self::thinned(points, scale));
        Some(Keyframe { submap_from_sensor: tracked, points, step_information: None })
    }

    fn has_kept_latest(&self) -> bool {
        self.latest.is_some_and(|[tracked, _]| tracked == self.tracked_from_keyframe.convert())
    }

    fn counts(&self) -> TrackingCounts {
        TrackingCounts { mirrored: self.mirror.is_mirrored(), ..self.counter.counts() }
    }
}
