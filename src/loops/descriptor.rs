//! A place descriptor after RING (Lu, Xu and others): the Radon transform of the view from above, and the
//! amplitude spectrum of each projection. A shift of the place changes nothing, and a turn rotates the rows.

use std::f32::consts::{PI, TAU};
use std::sync::LazyLock;

use super::top_down::TopDown;
use crate::cache::serialise_fields;
use crate::geometry::{Vector, widest};

/// Projections over half a turn.
const ANGLES: usize = 60;
/// Cells along a projection, which wraps round.
const BINS: usize = 128;
const FREQUENCIES: usize = 32;
/// The length of the heading-free key.
pub(super) const KEY: usize = 16;

/// For each bin, the cosine and then the sine of each frequency.
static WAVES: LazyLock<Vec<[f32; 2 * FREQUENCIES]>> = LazyLock::new(|| {
    let wave = |bin: usize, slot: usize| {
        let phase = TAU * (bin * (slot % FREQUENCIES + 2)) as f32 / BINS as f32;
        if slot < FREQUENCIES { phase.cos() } else { phase.sin() }
    };
    (0..BINS).map(|bin| std::array::from_fn(|slot| wave(bin, slot))).collect()
});

#[derive(Clone, Debug, Default)]
pub struct Descriptor {
    /// One per angle. Each frequency has zero mean over the angles, and the whole has unit length.
    rows: Vec<[f32; FREQUENCIES]>,
    /// For the index: it does not depend on the heading.
    pub(super) key: Vector<KEY>,
}

serialise_fields!([] Descriptor { rows, key });

fn spectrum<const D: usize>(view: &TopDown<D>, angle: f32) -> [f32; FREQUENCIES] {
    let (sin, cos) = angle.sin_cos();
    let mut projection = [0f32; BINS];
    for cell in &view.cells {
        let along =
            (cell.position[0] * cos + cell.position[1] * sin) / TopDown::<D>::CELL as f32 + BINS as f32;
        let (bin, share) = (along as usize, along - (along as usize) as f32);
        projection[bin % BINS] += 1.0 - share;
        projection[(bin + 1) % BINS] += share;
    }
    let mut sums = [0f32; 2 * FREQUENCIES];
    for (value, waves) in projection.iter().zip(WAVES.iter()) {
        sums.iter_mut().zip(waves).for_each(|(sum, wave)| *sum += value * wave);
    }
    // The fourth root of the power keeps one long wall from drowning all else.
    std::array::from_fn(|slot| (sums[slot].powi(2) + sums[slot + FREQUENCIES].powi(2)).sqrt().sqrt())
}

/// The strength of the lowest harmonics round the circle, in four bands of frequency.
fn key_of(rows: &[[f32; FREQUENCIES]]) -> Vector<KEY> {
    let band = |band: usize, harmonic: usize| {
        let waves: Vec<_> =
            (0..ANGLES).map(|angle| (TAU * (harmonic * angle) as f32 / ANGLES as f32).sin_cos()).collect();
        let strength = |slot: usize| {
            let (a, b) = rows
                .iter()
                .zip(&waves)
                .fold((0.0, 0.0), |(a, b), (row, wave)| (a + row[slot] * wave.0, b + row[slot] * wave.1));
            f32::hypot(a, b)
        };
        f64::from((band * FREQUENCIES / 4..(band + 1) * FREQUENCIES / 4).map(strength).sum::<f32>())
    };
    let key = Vector::<KEY>::from_fn(|slot, _| band(slot / 4, slot % 4));
    key / key.norm().max(1e-9)
}

impl Descriptor {
    pub(super) fn new<const D: usize>(view: &TopDown<D>) -> Self {
        let mut rows: Vec<_> =
            (0..ANGLES).map(|angle| spectrum(view, PI * angle as f32 / ANGLES as f32)).collect();
        let key = key_of(&rows);
        for slot in 0..FREQUENCIES {
            let mean = rows.iter().map(|row| row[slot]).sum::<f32>() / ANGLES as f32;
            rows.iter_mut().for_each(|row| row[slot] -= mean);
        }
        let length = rows.as_flattened().iter().map(|value| value * value).sum::<f32>().sqrt().max(1e-9);
        rows.as_flattened_mut().iter_mut().for_each(|value| *value /= length);
        Self { rows, key }
    }

    /// The correlation for each turn of `other`, in steps of one angle.
    fn correlations(&self, other: &Self) -> [f32; ANGLES] {
        let mut scores = [0.0; ANGLES];
        let (Some(own), Some(others)) = (self.rows.as_array::<ANGLES>(), other.rows.as_array::<ANGLES>())
        else {
            return scores;
        };
        widest(
            #[inline(always)]
            || {
                // Plain loops, since closures would stay outside `widest`.
                for (turn, score) in scores.iter_mut().enumerate() {
                    let mut sums = [0f32; FREQUENCIES];
                    for (angle, others) in others.iter().enumerate() {
                        let own =
                            &own[if angle + turn < ANGLES { angle + turn } else { angle + turn - ANGLES }];
                        for slot in 0..FREQUENCIES {
                            sums[slot] += own[slot] * others[slot];
                        }
                    }
                    *score = sums.iter().sum();
                }
            },
        );
        scores
    }

    /// Up to 1, at the best heading.
    pub fn similarity(&self, other: &Self) -> f64 {
        f64::from(self.correlations(other).into_iter().fold(0.0, f32::max))
    }

    /// The likeliest headings of `other` in this place's frame, best first, each only up to half a turn.
    pub(super) fn headings(&self, other: &Self) -> Vec<f64> {
        let scores = self.correlations(other);
        let peak = |turn: usize| {
            let [before, at, after] = [ANGLES - 1, 0, 1].map(|offset| scores[(turn + offset) % ANGLES]);
            let between = 0.5 * (before - after) / (before - 2.0 * at + after);
            (at > before && at >= after)
                .then(|| (at, f64::from(PI * (turn as f32 + between) / ANGLES as f32)))
        };
        let mut peaks: Vec<_> = (0..ANGLES).filter_map(peak).collect();
        peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
        peaks.into_iter().map(|peak| peak.1).collect()
    }
}
