//! A submap prepared for recognition and registration.

use std::sync::Arc;

use super::Descriptor;
use super::top_down::TopDown;
use super::up::{Stance, find_up, is_plumb};
use crate::cache::serialise_fields;
use crate::geometry::{Pose, Scale, Vector, tagged_voxel_centroids, vector_of};
use crate::registration::{Surface, Surfel, Visibility};
use crate::submap::Keyframe;

/// A frame whose z is more than this many radians from up gets levelled. Ground commonly slopes less.
pub const LEANING: f64 = 0.12;
/// The same where plumb walls say which way is up, and where an inertial sensor does.
const OFF_PLUMB: f64 = 0.008;
const OFF_GRAVITY: f64 = 0.02;

/// The part of a place that recognition needs. It is small, so an agent can keep thousands.
#[derive(Clone)]
pub struct Outline<const D: usize> {
    pub top_down: TopDown<D>,
    pub descriptor: Descriptor,
    /// The same from below, where the scans leave a doubt about which way is up.
    upturned: Option<Arc<Self>>,
}

impl<const D: usize> Outline<D> {
    fn new(surfels: &[Surfel<D>], up: &Vector<3>) -> Self {
        let top_down = TopDown::new(surfels, up);
        Self { descriptor: Descriptor::new(&top_down), top_down, upturned: None }
    }

    /// That of the descriptors, whichever way up.
    pub fn similarity(&self, other: &Self) -> f64 {
        let pairs = self
            .views()
            .flat_map(|own| other.views().map(move |other| own.descriptor.similarity(&other.descriptor)));
        pairs.fold(0.0, f64::max)
    }

    /// Itself, and its view from below if it has one.
    pub fn views(&self) -> impl Iterator<Item = &Self> + Clone {
        std::iter::once(self).chain(self.upturned.as_deref())
    }
}

/// Keyframes merged in the frame of the middle one.
pub struct Place<const D: usize> {
    pub submap_from_place: Pose<D>,
    /// Where each keyframe was taken.
    pub path: Vec<Vector<D>>,
    /// Its `noise` is raised to what the surfaces show.
    pub scale: Scale,
    /// Metres of the finest detail, if the keyframes stand for a saved grid.
    pub grain: Option<f64>,
    /// Against gravity; z in 2D.
    pub up: Vector<3>,
    pub outline: Outline<D>,
    pub surface: Surface<D>,
    /// The surfels that are registered to another place.
    pub(super) probes: Vec<Surfel<D>>,
    /// A sample of what stands upright and still. Floors match anywhere, so they prove nothing.
    pub walls: Vec<Surfel<D>>,
    pub(super) visibility: Visibility<D>,
}

serialise_fields!([const D: usize] Outline<D> { top_down, descriptor, upturned });
serialise_fields!([const D: usize] Place<D> { submap_from_place, path, scale, grain, up, outline, surface, probes, walls, visibility });

impl<const D: usize> Place<D> {
    const PROBES: usize = if D == 2 { 900 } else { 2400 };
    const WALLS: usize = 500;
    /// The keyframes that stand for its free space.
    const IMAGES: usize = if D == 2 { 10 } else { 4 };

    /// `rough_up` is in the submap's frame, and may be 45° off. `keyframes` must not be empty.
    pub fn new(keyframes: &[Keyframe], rough_up: &Vector<3>) -> Self {
        Self::with_grain(keyframes, rough_up, None)
    }

    /// The same for keyframes that may stand for a saved grid.
    pub fn with_grain(keyframes: &[Keyframe], rough_up: &Vector<3>, grain: Option<f64>) -> Self {
        let submap_from_place: Pose<D> = keyframes[keyframes.len() / 2].submap_from_sensor.convert();
        let poses: Vec<_> = keyframes
            .iter()
            .map(|keyframe| submap_from_place.between(&keyframe.submap_from_sensor.convert()))
            .collect();
        let ranges =
            keyframes.iter().flat_map(|keyframe| keyframe.points.iter().step_by(7).map(vector_of::<D>));
        let mut scale =
            Scale::new::<D>(Scale::reach_of(ranges).unwrap_or(0.0)).no_finer_than(grain.unwrap_or(0.0));

        let seen = keyframes.iter().zip(&poses).enumerate().flat_map(|(number, (keyframe, pose))| {
            let near =
                keyframe.points.iter().map(vector_of::<D>).filter(|point| point.norm() < 3.0 * scale.reach);
            near.map(move |point| (pose.apply(&point), number))
        });
        let most = keyframes.iter().map(|keyframe| keyframe.points.len()).sum();
        let (points, seen_from) = tagged_voxel_centroids(seen.take(most), Self::spacing(&scale));
        let surface = Surface::new(&points, |index| poses[seen_from[index]].translation);
        let probes = surface.sample(Self::PROBES);
        let mut thicknesses: Vec<_> = probes.iter().map(|surfel| surfel.thickness).collect();
        thicknesses.sort_unstable_by(f32::total_cmp);
        let roughness =
            thicknesses.get(thicknesses.len() / 3).map_or(0.0, |variance| f64::from(variance.sqrt()));
        scale.noise = roughness.clamp(scale.noise, 3.0 * scale.noise);

        let up = find_up(&probes, &submap_from_place.convert::<3>().rotation.tr_mul(rough_up));
        let stance = Stance::of(&probes, &up, rough_up);
        let up = if stance == Stance::Inverted { -up } else { up };
        let mut outline = Outline::new(&surface.surfels, &up);
        outline.upturned =
            (stance != Stance::Upright).then(|| Arc::new(Outline::new(&surface.surfels, &-up)));
        let viewpoints = poses.iter().zip(keyframes).step_by(keyframes.len().div_ceil(Self::IMAGES));
        let scans = viewpoints.map(|(pose, keyframe)| (*pose, keyframe.points.iter().map(vector_of)));
        let visibility = Visibility::new(scans, 3.0 * scale.voxel);
        let upright: Vec<_> =
            surface.surfels.iter().filter(|surfel| outline.top_down.is_wall(surfel)).collect();
        let sample = upright.iter().step_by(upright.len().div_ceil(Self::WALLS).max(1));
        let walls = sample
            .filter(|surfel| !visibility.sees_through(&surfel.point()))
            .map(|surfel| **surfel)
            .collect();
        Self {
            submap_from_place,
            path: poses.iter().map(|pose| pose.translation).collect(),
            scale,
            grain,
            up,
            outline,
            surface,
            probes,
            walls,
            visibility,
        }
    }

    /// The turn that levels a frame in which it lies at `frame_from_place`, if that frame surely leans. `gravity` is up in
    /// the submap's frame, by an inertial sensor.
    pub fn levelling(&self, frame_from_place: &Pose<3>, gravity: Option<Vector<3>>) -> Option<Pose<3>> {
        let (up, least) = match gravity {
            _ if is_plumb(&self.probes, &self.up) => (self.up, OFF_PLUMB),
            Some(up) => (self.submap_from_place.convert::<3>().rotation.tr_mul(&up), OFF_GRAVITY),
            None => (self.up, LEANING),
        };
        Some(Pose::levelling(&(frame_from_place.rotation * up))).filter(|turn| turn.angle() > least)
    }

    /// Metres between the points of the surface.
    pub fn spacing(scale: &Scale) -> f64 {
        1.5 * scale.voxel
    }

    /// Only the frame, the path and the scale. Such a place matches nothing.
    pub fn emptied(&self) -> Self {
        let mut outline = Outline {
            descriptor: Descriptor::default(),
            top_down: self.outline.top_down.clone(),
            upturned: None,
        };
        outline.top_down.cells = Vec::new();
        Self {
            path: self.path.clone(),
            outline,
            surface: Surface::new(&[], |_| Vector::zeros()),
            probes: Vec::new(),
            walls: Vec::new(),
            visibility: Visibility::default(),
            ..*self
        }
    }

    /// Whether there is too little in it to match.
    pub fn is_blank(&self) -> bool {
        self.walls.len() < 10
    }

    /// Every `stride`-th wall, with the other place's nearest surfel within `reach` metres.
    pub(super) fn walls_on<'a>(
        &'a self,
        other: &'a Self,
        other_from_self: Pose<D>,
        reach: f64,
        stride: usize,
    ) -> impl Iterator<Item = (&'a Surfel<D>, Option<&'a Surfel<D>>)> {
        let walls = self.walls.iter().step_by(stride);
        let moved = walls.clone().map(move |wall| other_from_self.apply(&wall.point()));
        walls.zip(other.surface.near_of(moved, reach, 1.0))
    }

    /// For every `stride`-th wall, whether it lies within `slack` metres of one of the other place's.
    pub fn walls_met<'a>(
        &'a self,
        other: &'a Self,
        other_from_self: Pose<D>,
        slack: f64,
        stride: usize,
    ) -> impl Iterator<Item = bool> {
        let reach = slack + Self::spacing(&other.scale);
        self.walls_on(other, other_from_self, reach, stride).map(move |(wall, found)| {
            found.is_some_and(|found| found.normal().dot(&(other_from_self.rotation * wall.normal())) > 0.0)
        })
    }

    /// For the same walls, whether the other place's beams went through it.
    pub fn walls_seen_through(
        &self,
        other: &Self,
        other_from_self: Pose<D>,
        stride: usize,
    ) -> impl Iterator<Item = bool> {
        self.walls
            .iter()
            .step_by(stride)
            .map(move |wall| other.visibility.sees_through(&other_from_self.apply(&wall.point())))
    }

    /// Whether its beams went well past a point.
    pub fn sees_through(&self, point: &Vector<D>) -> bool {
        self.visibility.sees_through(point)
    }

    /// About how many metres lie between its `walls`.
    pub fn wall_spacing(&self) -> f64 {
        let stride = self.surface.surfels.len() as f64 / self.walls.len().max(1) as f64;
        Self::spacing(&self.scale) * stride.max(1.0).powf(1.0 / (D - 1) as f64)
    }

    /// A quick guess at the share of this place's walls that lie within `slack` metres of the other's.
    pub fn overlap_with(&self, other: &Self, other_from_self: &Pose<D>, slack: f64) -> f64 {
        const STRIDE: usize = 8;
        let met = self.walls_met(other, *other_from_self, slack, STRIDE).filter(|&met| met).count();
        met as f64 / self.walls.len().div_ceil(STRIDE).max(1) as f64
    }

    /// How close the two robots came to each other's path.
    pub fn path_distance(&self, other: &Self, other_from_self: &Pose<D>) -> f64 {
        let moved = self.path.iter().map(|position| other_from_self.apply(position));
        moved
            .flat_map(|a| other.path.iter().map(move |b| (a - b).norm_squared()))
            .fold(f64::MAX, f64::min)
            .sqrt()
    }
}
