//! A node's satellite fixes, and what they say of its distance from another node.

use crate::geometry::{Pose, Stamp, Vector};
use crate::submap::{ScanPose, Submap, TiedFix};

/// Metres that a late stamp or an antenna's offset adds to a fix's error.
pub const TIMING: f64 = 0.05;
/// The fixes that stand for a node, and the fewest that can check each other.
const SAMPLE: usize = 5;
const FEWEST: usize = 3;

#[derive(Clone, Copy, Debug)]
pub struct NodeFix {
    /// The keyframe's index in the node, and the antenna in that keyframe's frame.
    pub keyframe: usize,
    pub antenna: Vector<3>,
    /// Metres a second, in the same frame.
    pub velocity: Vector<3>,
    pub stamp: Stamp,
    pub in_earth: Vector<3>,
    /// Level, and upwards.
    pub sigma: [f64; 2],
    /// The antenna in the node's frame.
    in_place: Vector<3>,
}

impl NodeFix {
    /// Whether two fixes are as far apart, on the level, as their antennas. The heading need not be known for that.
    /// `other_in_place` and `up` are in this one's node.
    fn agrees(&self, other: &Self, other_in_place: &Vector<3>, up: &Vector<3>) -> bool {
        let level = |step: Vector<3>, up: &Vector<3>| step.cross(up).norm();
        let on_earth = level(other.in_earth - self.in_earth, &self.in_earth.normalize());
        (on_earth - level(other_in_place - self.in_place, up)).abs()
            < 1.0 + 4.0 * self.sigma[0].hypot(other.sigma[0])
    }
}

#[derive(Clone, Debug, Default)]
pub struct NodeFixes {
    sound: Vec<NodeFix>,
    unsound: usize,
    up: Vector<3>,
}

fn sample(fixes: &[NodeFix]) -> impl Iterator<Item = &NodeFix> + Clone {
    fixes.iter().step_by(fixes.len().div_ceil(SAMPLE).max(1))
}

/// Of the sensor about the time of a fix, in the frame of the fix's keyframe.
fn velocity_at(submap: &Submap, TiedFix { keyframe, fix }: &TiedFix) -> Option<Vector<3>> {
    const HALF_WINDOW: f64 = 0.15;
    let row_at = |seconds: f64| submap.scans.partition_point(|row| row.stamp < fix.stamp.after(seconds));
    let last = row_at(HALF_WINDOW).max(1).min(submap.scans.len().checked_sub(1)?);
    let rows = [row_at(-HALF_WINDOW).min(last).saturating_sub(1), last].map(|row| submap.scans[row]);
    let pose_of = |keyframe: u32| Some(submap.keyframes.get(keyframe as usize)?.submap_from_sensor);
    let position = |row: &ScanPose| Some(pose_of(row.keyframe)?.apply(&row.keyframe_from_sensor.translation));
    let (step, seconds) =
        (position(&rows[1])? - position(&rows[0])?, rows[1].stamp.seconds_since(rows[0].stamp));
    (seconds > 0.01).then_some(pose_of(*keyframe)?.rotation.tr_mul(&step) / seconds)
}

impl NodeFixes {
    /// Leaves out the fixes that most of the others and the robot's own path contradict. `keyframes` and `up` are in the
    /// node's frame.
    pub fn new<const D: usize>(submap: &Submap, keyframes: &[Pose<D>], up: Vector<3>) -> Self {
        let placed = |tied @ TiedFix { keyframe, fix }: &TiedFix| {
            Some(NodeFix {
                keyframe: *keyframe as usize,
                antenna: fix.antenna,
                velocity: velocity_at(submap, tied).unwrap_or_default(),
                stamp: fix.stamp,
                in_earth: fix.position.in_earth(),
                sigma: fix.sigma.map(|sigma| sigma.hypot(TIMING)),
                in_place: keyframes.get(*keyframe as usize)?.convert::<3>().apply(&fix.antenna),
            })
        };
        let all: Vec<_> = submap.fixes.iter().filter_map(placed).collect();
        let is_sound = |own: &&NodeFix| {
            2 * all.iter().filter(|other| own.agrees(other, &other.in_place, &up)).count() > all.len()
        };
        let sound: Vec<_> = all.iter().filter(is_sound).copied().collect();
        Self { unsound: all.len() - sound.len(), sound, up }
    }

    pub fn sound(&self) -> &[NodeFix] {
        &self.sound
    }

    pub fn unsound(&self) -> usize {
        self.unsound
    }

    /// About where on the Earth the node is, if it has fixes enough to be sure.
    pub fn middle(&self) -> Option<&NodeFix> {
        self.sound.get(self.sound.len() / 2).filter(|_| self.sound.len() >= FEWEST)
    }

    /// Whether most fixes say that the other node does not lie at `self_from_other`.
    pub fn rule_out(&self, other: &Self, self_from_other: &Pose<3>) -> bool {
        let pairs = sample(&self.sound).flat_map(|own| sample(&other.sound).map(move |other| (own, other)));
        let agreeing = pairs
            .clone()
            .filter(|(own, other)| own.agrees(other, &self_from_other.apply(&other.in_place), &self.up));
        self.middle().and(other.middle()).is_some() && 2 * agreeing.count() < pairs.count()
    }
}
