//! Turns one run's scans into keyframes, and keyframes into drafts of submaps.

use super::counts::Counter;
use super::fixes::FixQueue;
use super::suspense::Suspense;
use super::view::{View, keyframe_of, thinned};
use super::{Keyframe, Opening, ScanPose, TiedFix, TrackingCounts};
use crate::geometry::{Fix, Matrix, Pose, Scale, Scan, Vector, adjoint, embed_information, vector_of};
use crate::registration::{Odometry, Predictor, Tracked, Viewpoint};
use crate::rig::{CheckUp, Learned, Prepared, Rig};
use crate::settings::{MappingSettings, Settings};

/// A submap closes after this many scans, so that a parked robot holds no more than that.
const MOST_SCANS: usize = 3000;
const FEWEST_KEYFRAMES: usize = 4;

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
    /// Against gravity, if an inertial sensor has measured that.
    pub up: Option<Vector<3>>,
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
    /// The first sensor's pose at the last scan: by scan matching, and by the robot's own odometry.
    fn latest(&self) -> Option<[Pose<3>; 2]>;
    /// The first submap that known steps tie the last scan to. `None` while the robot seems lost.
    fn known_since(&self) -> Option<u32>;
    /// The last scan as a keyframe in the frame of scan matching. `None` while it contradicts the local map.
    fn latest_scan(&self) -> Option<Keyframe>;
    /// Whether the last scan became a keyframe.
    fn has_kept_latest(&self) -> bool;
    fn counts(&self) -> TrackingCounts;
    /// With what is too slight for the counts.
    fn check_up(&self) -> CheckUp;
    fn learned(&self) -> Learned;
    /// From the first sensor's true axes to those of its stated mount.
    fn mount_turn(&self) -> Pose<3>;
}

/// A scan that has been matched.
struct Matched<const D: usize> {
    /// Those that are in range, each with its intensity.
    points: Vec<Vector<D>>,
    intensities: Vec<f32>,
    viewpoint: Viewpoint<D>,
    scale: Scale,
    tracked: Tracked<D>,
}

pub struct Builder<const D: usize, const N: usize> {
    settings: MappingSettings,
    rig: Rig<D>,
    odometry: Odometry<D, N>,
    /// By sensor.
    views: Vec<View<D>>,
    /// A running mean over keyframes.
    reach: Option<f64>,
    suspense: Suspense<D>,
    /// While the scans after a cut are mapped, no draft is closed: the one before the cut is being returned.
    replaying: bool,
    known_since: u32,
    open: Option<Draft>,
    /// The sensor of each of its keyframes.
    open_sensors: Vec<usize>,
    /// Whether the robot was being carried: at its first keyframe, and at the last scan.
    carried: [bool; 2],
    next_sequence: u32,
    tracked_from_keyframe: Pose<D>,
    latest: Option<[Pose<3>; 2]>,
    /// The last scan, unless it is in suspense.
    latest_match: Option<Matched<D>>,
    fixes: FixQueue,
    counter: Counter,
}

impl<const D: usize, const N: usize> Builder<D, N> {
    pub fn new(settings: &Settings, remembered: Learned) -> Self {
        Self {
            settings: settings.mapping.clone(),
            rig: Rig::new(settings, remembered),
            odometry: Odometry::new(settings.mapping.calibrate),
            views: Vec::new(),
            reach: None,
            suspense: Suspense::default(),
            replaying: false,
            known_since: 0,
            open: None,
            open_sensors: Vec::new(),
            carried: [false; 2],
            next_sequence: 0,
            tracked_from_keyframe: Pose::identity(),
            latest: None,
            latest_match: None,
            fixes: FixQueue::default(),
            counter: Counter::default(),
        }
    }

    fn track(&mut self, Prepared { scan, guess, odom_from_first, .. }: &Prepared<D>) -> Matched<D> {
        let ranges = self.settings.min_range.max(1e-3)..=self.settings.max_range;
        let is_usable = |point: &Vector<D>| ranges.contains(&point.norm());
        let points: Vec<_> = scan.points.iter().map(vector_of::<D>).filter(is_usable).collect();
        let wanted = D == 3 && self.settings.intensity && scan.intensities.len() == scan.points.len();
        let given = scan.points.iter().zip(if wanted { &scan.intensities[..] } else { &[] });
        let intensities =
            given.filter(|(point, _)| is_usable(&vector_of(point))).map(|(_, value)| *value).collect();
        let scale =
            Scale::new::<D>(self.reach.or_else(|| Scale::reach_of(points.iter().copied())).unwrap_or(0.0));
        let tracked =
            self.odometry.track(guess, if self.settings.scan_matching { &points } else { &[] }, &scale);
        self.carried[1] = matches!(guess.step, Some((Predictor::Carried, _)));
        let pose = tracked.local_from_sensor.convert();
        // A scan that lacks odometry is placed in the odometry's frame by the last one.
        let carried = || self.latest.map_or(pose, |[tracked, odom]| odom * tracked.between(&pose));
        self.latest = Some([pose, odom_from_first.unwrap_or_else(carried)]);
        Matched { points, intensities, viewpoint: guess.viewpoint, scale, tracked }
    }

    /// Gives the scan that was just tracked its row, and keeps it if it is worth that.
    fn record(&mut self, scan: &Scan, matched: &Matched<D>) -> Option<Draft> {
        let Matched { points, viewpoint, scale, tracked, .. } = matched;
        let (view, given) = (&self.views[viewpoint.sensor], self.settings.keyframe_distance);
        let progress =
            view.progress(&tracked.local_from_sensor, if given > 0.0 { given } else { scale.stride });
        let new_view = self.settings.scan_matching && tracked.familiarity < 0.75 && progress > 0.3;
        let is_wanted = match points[..] {
            [] => progress >= 1.0 && !scan.no_returns.is_empty() && self.settings.no_return_range > 0.0,
            _ => progress >= 1.0 || new_view || view.is_blank,
        };
        let mut closed = None;
        if is_wanted || self.open.as_ref().is_none_or(|open| open.scans.len() >= MOST_SCANS) {
            if self.open.as_ref().is_some_and(|open| self.is_full(open)) && !self.replaying {
                closed = self.close();
            }
            self.add_keyframe(scan, matched);
            if let Some(now) = Scale::reach_of(points.iter().copied()) {
                self.reach = Some(self.reach.map_or(now, |usual| usual + 0.05 * (now - usual)));
            }
        }
        self.add_row(scan, &tracked.local_from_sensor);
        closed
    }

    fn add_row(&mut self, scan: &Scan, pose: &Pose<D>) {
        let keyframe_from_sensor = self.tracked_from_keyframe.between(pose).convert();
        if let Some(draft) = &mut self.open {
            let keyframe = draft.keyframes.len() as u32 - 1;
            draft.scans.push(ScanPose { stamp: scan.stamp, keyframe, keyframe_from_sensor });
            let keyframe_from_tracked = self.tracked_from_keyframe.inverse().convert::<3>();
            // Its stamp is put on the clock of the rows.
            let tie = |fix: Fix| TiedFix {
                keyframe,
                fix: Fix {
                    antenna: keyframe_from_tracked.apply(&fix.antenna),
                    stamp: fix.stamp.after(scan.allowances.delay),
                    ..fix
                },
            };
            draft.fixes.extend(self.fixes.pass(scan.time(), pose.convert()).into_iter().map(tie));
        }
    }

    /// Gives the scans in suspense their rows, where they were predicted. Their points are not used.
    fn bridge(&mut self) {
        let held = self.suspense.release();
        let Some((first, pose)) = held.first() else { return };
        self.counter.count_gap();
        if self.open.is_none() {
            let blank = Matched {
                points: Vec::new(),
                intensities: Vec::new(),
                viewpoint: first.guess.viewpoint,
                scale: Scale::new::<D>(self.reach.unwrap_or(0.0)),
                tracked: Tracked { local_from_sensor: *pose, ..Tracked::default() },
            };
            self.add_keyframe(&Scan::default(), &blank);
        }
        held.iter().for_each(|(prepared, pose)| self.add_row(&prepared.scan, pose));
    }

    /// Closes the draft, and maps the scans in suspense as the start of a stretch that nothing ties to it.
    fn cut(&mut self) -> Option<Draft> {
        let (mut held, closed) = (self.suspense.release(), self.close());
        self.counter.count_loss();
        self.fixes.forget_path();
        self.known_since = self.next_sequence;
        self.views.iter_mut().for_each(View::start_again);
        let (first, pose) = held.first_mut()?;
        first.guess.step = None;
        self.odometry.start_again(*pose);
        self.replaying = true;
        for (prepared, _) in &held {
            let matched = self.track(prepared);
            self.record(&prepared.scan, &matched);
        }
        self.replaying = false;
        self.latest.inspect(|[tracked, _]| self.rig.start_again(*tracked));
        if let Some(open) = &mut self.open {
            open.keyframes[0].step_information = Some(Matrix::zeros());
        }
        closed
    }

    fn close(&mut self) -> Option<Draft> {
        self.open_sensors.clear();
        self.open.take().inspect(|_| self.next_sequence += 1)
    }

    fn is_full(&self, draft: &Draft) -> bool {
        let usual = if D == 2 { 20 } else { 12 };
        let most = if self.settings.submap_keyframes > 0 { self.settings.submap_keyframes } else { usual };
        let of_sensor = |sensor| self.open_sensors.iter().filter(|&&own| own == sensor).count();
        // What was seen in someone's arms must not blur what was seen from the floor.
        let has_changed_hands =
            self.carried[0] != self.carried[1] && draft.keyframes.len() >= FEWEST_KEYFRAMES;
        has_changed_hands
            || (0..self.views.len()).any(|sensor| of_sensor(sensor) >= most)
            || draft.scans.len() >= MOST_SCANS
    }

    /// A body is found only once the robot has moved, so the last few keyframes still have it.
    fn unmask_keyframes(&mut self, sensor: usize) {
        const STILL_IN_VIEW: usize = 6;
        let all = self
            .open
            .iter_mut()
            .flat_map(|open| &mut open.keyframes)
            .rev()
            .zip(self.open_sensors.iter().rev());
        for (keyframe, _) in all.filter(|(_, own)| **own == sensor).take(STILL_IN_VIEW) {
            *keyframe = keyframe.filtered(|point| !self.rig.is_body(sensor, point));
        }
    }

    fn add_keyframe(&mut self, scan: &Scan, matched: &Matched<D>) {
        let Matched { viewpoint, scale, tracked, .. } = matched;
        let (pose, view) = (viewpoint.on(&tracked.local_from_sensor), &mut self.views[viewpoint.sensor]);
        let odom_from_sensor =
            self.latest.map_or(pose, |[_, odometry]| viewpoint.on(&odometry.convert())).convert();
        let (mut points, intensities) = thinned(&matched.points, &matched.intensities, scale);
        view.keep(&tracked.local_from_sensor, pose, &mut points, &scan.no_returns);
        let mut keyframe =
            keyframe_of(points.iter().map(|point| self.odometry.calibrated(point)), &intensities);
        let to_own = adjoint::<D, N>(&viewpoint.on(&Pose::identity()));
        let information = to_own.transpose() * self.odometry.keep(&points, scale) * to_own;
        let step = self.tracked_from_keyframe.between(&pose).convert();
        if self.open.is_none() {
            self.carried[0] = self.carried[1];
        }
        let draft = self.open.get_or_insert_with(|| Draft {
            sequence: self.next_sequence,
            entry: step,
            keyframes: Vec::new(),
            scans: Vec::new(),
            openings: Vec::new(),
            fixes: Vec::new(),
            up: None,
            odom_from_last: odom_from_sensor,
            tracked_from_last: pose.convert(),
        });
        let (index, most) = (draft.keyframes.len() as u32, self.settings.no_return_range);
        draft.openings.extend(Opening::all(index, &scan.points, &scan.no_returns, most));
        keyframe.submap_from_sensor =
            draft.keyframes.last().map_or(Pose::identity(), |last| last.submap_from_sensor * step);
        keyframe.step_information = Some(embed_information(&information));
        (draft.odom_from_last, draft.tracked_from_last) = (odom_from_sensor, pose.convert());
        let submap_from_tracked = keyframe.submap_from_sensor * draft.tracked_from_last.inverse();
        draft.up = self.rig.up().map(|up| submap_from_tracked.rotation * up);
        for earlier in &mut draft.keyframes {
            view.clear_the_way(earlier, &submap_from_tracked.between(&earlier.submap_from_sensor).convert());
        }
        draft.keyframes.push(keyframe);
        self.open_sensors.push(viewpoint.sensor);
        self.tracked_from_keyframe = pose;
    }
}

impl<const D: usize, const N: usize> Build for Builder<D, N> {
    fn push(&mut self, scan: Scan) -> Option<Draft> {
        let prepared = self.rig.prepare(scan);
        let (scan, sensor) = (&prepared.scan, prepared.guess.viewpoint.sensor);
        self.views.extend((self.views.len()..self.rig.sensors()).map(View::new));
        if prepared.has_masked_more {
            self.unmask_keyframes(sensor);
        }
        let matched = self.track(&prepared);
        let Matched { tracked, scale, .. } = matched;
        self.rig.learn(&prepared.guess, &tracked);
        self.counter.count(&tracked, matched.points.is_empty() && scan.no_returns.is_empty());
        self.fixes.add(&scan.fixes);
        self.latest_match = None;
        let has_ridden = self.views[sensor].enclosure.opens(scan, &matched.points, tracked.local_from_sensor);
        if has_ridden {
            tracing::info!("the robot stood shut in, as in a lift, and may now be on another floor");
        }
        if has_ridden || prepared.follows_a_mirror {
            self.bridge();
            self.suspense.hold(prepared, &tracked);
            return self.cut();
        }
        if tracked.clash.is_none() {
            self.bridge();
            let closed = self.record(scan, &matched);
            self.latest_match = Some(matched);
            return closed;
        }
        self.suspense.hold(prepared, &tracked);
        if !self.suspense.is_over(&scale) {
            return None;
        }
        if self.suspense.looks_lost() {
            return self.cut();
        }
        self.bridge();
        self.odometry.forget_map();
        self.views.iter_mut().for_each(|view| view.is_blank = true);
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
        let Matched { points, viewpoint, scale, tracked, .. } = self.latest_match.as_ref()?;
        let points = thinned(points, &[], scale).0;
        let keyframe = keyframe_of(points.iter().map(|point| self.odometry.calibrated(point)), &[]);
        Some(Keyframe { submap_from_sensor: viewpoint.on(&tracked.local_from_sensor).convert(), ..keyframe })
    }

    fn has_kept_latest(&self) -> bool {
        let is_kept =
            |it: &Matched<D>| it.viewpoint.on(&it.tracked.local_from_sensor) == self.tracked_from_keyframe;
        self.latest_match.as_ref().is_some_and(is_kept)
    }

    fn counts(&self) -> TrackingCounts {
        let (mirrored, check_up) = (self.rig.has_unstated_mirror(), self.rig.check_up().notable());
        TrackingCounts { mirrored, check_up, ..self.counter.counts() }
    }

    fn check_up(&self) -> CheckUp {
        self.rig.check_up()
    }

    fn learned(&self) -> Learned {
        self.rig.learned()
    }

    fn mount_turn(&self) -> Pose<3> {
        self.rig.mount_turn()
    }
}
