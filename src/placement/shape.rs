//! Tells what is built from a thing by its shape: a wall is straight, to within the noise, over metres, and a fixture is in
//! line with one or taller than a door.

use crate::geometry::{Pose, Vector};

/// Metres to either side over which a wall is followed, in steps of at least the second number.
const FOLLOWED: f64 = 2.5;
const STEP: f64 = 0.25;
const MOST_STEPS: usize = (FOLLOWED / STEP) as usize;
/// Metres from a wall's line within which a face that is not on it shows the line to be a row of things.
const ROW: f64 = 0.15;
/// Metres. What is carried in is no taller.
const DOOR: f64 = 2.3;

/// A small part of an upright surface.
#[derive(Clone, Copy)]
pub struct Patch<const D: usize> {
    pub point: Vector<D>,
    /// Towards the free space.
    pub normal: Vector<D>,
    pub is_flat: bool,
}

impl<const D: usize> Patch<D> {
    pub fn moved(self, pose: &Pose<D>) -> Self {
        Self { point: pose.apply(&self.point), normal: pose.rotation * self.normal, ..self }
    }
}

/// How finely some patches show their surfaces.
#[derive(Clone, Copy)]
pub struct Gauge {
    /// Metres between patches, and of noise in each.
    pub spacing: f64,
    pub noise: f64,
    pub up: Vector<3>,
    /// Of the frame's origin above the floor, in metres.
    pub height: f64,
}

impl Gauge {
    /// Whether a patch's face goes on above a door's height.
    fn is_tall<const D: usize, I: Iterator<Item = Patch<D>>>(
        &self,
        own: &Patch<D>,
        step: f64,
        near: impl Fn(&Vector<D>, f64) -> I,
    ) -> bool {
        let up = Vector::<D>::from_column_slice(&self.up.as_slice()[..D]);
        let to_door = DOOR - self.height - own.point.dot(&up);
        let is_above = |other: Patch<D>| {
            let (offset, rise) = (other.point - own.point, (other.point - own.point).dot(&up));
            rise > to_door
                && offset.norm_squared() - rise * rise < step * step
                && (!own.is_flat || offset.dot(&own.normal).abs() < ROW)
        };
        to_door < 0.0 || near(&(own.point + up * (to_door + 2.0 * step)), 2.25 * step).any(is_above)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Shape {
    /// Metres of straight wall, less those of the faces that stand just off its line.
    pub(super) straight: f32,
    /// Whether free space cuts that line short. Otherwise it may be a glimpse of a longer wall.
    pub(super) has_end: bool,
    /// Whether the line goes on beyond such a gap, as at a door, or the face is tall. However short, it is then built.
    pub(super) is_fixture: bool,
}

impl Shape {
    /// `near` gives the patches within so many metres of a point, and `is_free` whether beams went through one.
    pub fn of<const D: usize, I: Iterator<Item = Patch<D>>>(
        own: Patch<D>,
        gauge: &Gauge,
        near: impl Fn(&Vector<D>, f64) -> I,
        is_free: impl Fn(&Vector<D>) -> bool,
    ) -> Self {
        let step = STEP.max(1.25 * gauge.spacing);
        // A corner or a door's jamb belongs to the face beside it.
        let distance = |other: &Patch<D>| (other.point - own.point).norm_squared();
        let beside = || near(&own.point, step).filter(|other| other.is_flat);
        let face =
            if own.is_flat { Some(own) } else { beside().min_by(|a, b| distance(a).total_cmp(&distance(b))) };
        let is_tall = D == 3 && gauge.is_tall(&own, step, &near);
        let Some(Patch { point, normal, .. }) = face else {
            return Self { straight: 0.0, has_end: true, is_fixture: is_tall };
        };

        let lifted = Vector::<3>::from_fn(|axis, _| if axis < D { normal[axis] } else { 0.0 });
        let along = Vector::<D>::from_column_slice(&gauge.up.cross(&lifted).normalize().as_slice()[..D]);
        let steps = ((FOLLOWED / step).ceil() as usize).clamp(3, MOST_STEPS);
        // For each step: the sums of its patches' offsets along the wall and across it, and their number.
        let mut sums = [[0.0; 3]; 2 * MOST_STEPS + 1];
        for other in near(&point, (steps as f64 + 0.5) * step).filter(|other| other.normal.dot(&normal) > 0.7)
        {
            let offset = other.point - point;
            let (ahead, across) = (offset.dot(&along), offset.dot(&normal));
            let is_level = offset.norm_squared() - ahead * ahead - across * across < step * step;
            if is_level && across.abs() < ROW + 0.08 * ahead.abs() {
                let [x, y, count] =
                    &mut sums[((ahead / step + steps as f64).round() as usize).min(2 * steps)];
                (*x, *y, *count) = (*x + ahead, *y + across, *count + 1.0);
            }
        }
        let means = sums.map(|[x, y, count]| (count > 0.0).then(|| [x / count, y / count]));
        let middle = means[steps].unwrap_or_default();
        let worth = |slope: f64, [x, y]: [f64; 2]| match (y - middle[1] - slope * (x - middle[0])).abs() {
            off if off < 1.25 * gauge.noise => 1.0,
            ..ROW => -1.0,
            _ => 0.0,
        };
        let far = means.iter().flatten().filter(|mean| (mean[0] - middle[0]).abs() > step);
        let slopes = far.map(|[x, y]| (y - middle[1]) / (x - middle[0])).chain([0.0]);
        let sum = |slope: f64| means.iter().flatten().map(|&mean| worth(slope, mean)).sum::<f64>();
        let slope = slopes
            .map(|slope| (sum(slope), slope))
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(0.0, |best| best.1);

        let (mut straight, mut beyond, mut has_end) = (1.0, 0.0, false);
        for way in [-1, 1] {
            let mut has_ended = false;
            for count in (1..=steps as isize).map(|count| way * count) {
                let ahead = count as f64 * step;
                match means[steps.wrapping_add_signed(count)] {
                    Some(mean) if has_ended => beyond += worth(slope, mean),
                    Some(mean) => straight += worth(slope, mean),
                    None => {
                        has_ended = has_ended
                            || is_free(&(point + along * ahead + normal * (slope * ahead - ROW / 2.0)))
                    }
                }
            }
            has_end |= has_ended;
        }
        Self { straight: (straight * step).max(0.0) as f32, has_end, is_fixture: is_tall || beyond >= 2.0 }
    }
}
