//! Optimises a whole recording from coarse to fine, as one batch or a few scans at a time.

use std::ops::Range;

use super::batch::ScanBatch;
use super::checks::{Footprint, usual_range};
use super::stage::GridStage;
use super::terms::Detail;
use super::{Unrefined, finest_cell, run_stage};
use crate::geometry::{Dimension, Matrix, Point, Pose, Scan, Vector};
use crate::settings::{Method, RefineSettings};
use crate::solver::Edge;

/// The deviation of one odometry step, in metres and in radians. It is loose: the scans know better.
const STEP_DEVIATION: [f64; 2] = [0.1, 0.05];
/// Scans are thinned to keep a stage within about this many beam ends, which bounds its memory.
const MOST_BEAMS: usize = 1_000_000;
/// The last stages, which look only near surfaces.
const FINE_STAGES: u32 = 2;
/// Scans that are optimised after an incremental addition, beside the new ones.
const WINDOW: usize = 15;

/// The optimised pose of every scan, starting from `initial`, which has one for each. The first is held.
/// `on_progress` gets the share of the work that is done.
pub fn refine_recording(
    dimension: Dimension,
    method: Method,
    scans: &[Scan],
    initial: &[Pose<3>],
    settings: &RefineSettings,
    on_progress: &mut dyn FnMut(f64),
) -> Result<Vec<Pose<3>>, Unrefined> {
    match dimension {
        Dimension::Two => refine::<2, 3>(method, scans, initial, settings, on_progress),
        Dimension::Three => refine::<3, 6>(method, scans, initial, settings, on_progress),
    }
}

fn refine<const D: usize, const N: usize>(
    method: Method,
    scans: &[Scan],
    initial: &[Pose<3>],
    settings: &RefineSettings,
    on_progress: &mut dyn FnMut(f64),
) -> Result<Vec<Pose<3>>, Unrefined> {
    let initial: Vec<Pose<D>> = initial.iter().map(Pose::convert).collect();
    // The motion between neighbouring scans is best known from the odometry.
    let odometry: Option<Vec<_>> = scans.iter().map(|scan| Some(scan.odom_from_sensor?.convert())).collect();
    let motion = odometry.as_ref().unwrap_or(&initial);
    // An incremental run may start with every scan in one place. That tells neither how far apart they are,
    // nor how many cells their map should fill.
    let unplaced = |poses: &[Pose<D>]| settings.increment > 0 && poses.iter().all(|pose| *pose == poses[0]);
    let keyframes = keyframes_of(motion, if unplaced(motion) { 0.0 } else { settings.keyframe_spacing });
    let recording = Refiner::<D, N>::new(method, scans, &keyframes, settings)?;

    let mut poses: Vec<_> = keyframes.iter().map(|&scan| initial[scan]).collect();
    let before = (!unplaced(&poses)).then(|| recording.footprint(&poses));
    if settings.increment == 0 {
        recording.optimise(0..poses.len(), &mut poses, on_progress)?;
    } else {
        let steps: Vec<_> = keyframes.iter().map(|&scan| motion[scan]).collect();
        recording.optimise_incrementally(&steps, &mut poses, on_progress)?;
    }
    recording.footprint(&poses).judged_against(before.as_ref())?;
    Ok(all_poses(&keyframes, &poses, motion).iter().map(Pose::convert).collect())
}

/// The first and last scan, and those between that are `spacing` from the one before.
fn keyframes_of<const D: usize>(motion: &[Pose<D>], spacing: f64) -> Vec<usize> {
    let mut keyframes: Vec<usize> = Vec::new();
    for (scan, pose) in motion.iter().enumerate() {
        let step = keyframes.last().map(|&last| motion[last].between(pose));
        if step.is_none_or(|step| step.translation.norm() + step.angle() >= spacing)
            || scan + 1 == motion.len()
        {
            keyframes.push(scan);
        }
    }
    keyframes
}

/// Scans between two keyframes follow both.
fn all_poses<const D: usize>(keyframes: &[usize], poses: &[Pose<D>], motion: &[Pose<D>]) -> Vec<Pose<D>> {
    let between = keyframes.windows(2).zip(poses.windows(2)).flat_map(|(ends, poses)| {
        (ends[0]..ends[1]).map(|scan| {
            let [early, late] = [0, 1].map(|end| poses[end] * motion[ends[end]].between(&motion[scan]));
            early.interpolate(&late, (scan - ends[0]) as f64 / (ends[1] - ends[0]) as f64)
        })
    });
    between.chain(poses.last().copied()).collect()
}

/// The keyframes of a recording, and how to optimise them.
struct Refiner<'a, const D: usize, const N: usize> {
    method: Method,
    settings: &'a RefineSettings,
    scans: Vec<&'a [Point]>,
    odometry: Vec<Edge<D, N>>,
    /// Metres: the sensor's usual range, and a cell of the last stage.
    range: f64,
    finest: f64,
}

impl<'a, const D: usize, const N: usize> Refiner<'a, D, N> {
    fn new(
        method: Method,
        scans: &'a [Scan],
        keyframes: &[usize],
        settings: &'a RefineSettings,
    ) -> Result<Self, Unrefined> {
        let weights = Vector::<N>::from_fn(|row, _| STEP_DEVIATION[usize::from(row >= D)].powi(-2));
        let step = |to: usize| {
            let [before, after] = [to - 1, to].map(|keyframe| scans[keyframes[keyframe]].odom_from_sensor);
            let measured = before?.between(&after?).convert();
            Some(Edge { from: to - 1, to, measured, information: Matrix::from_diagonal(&weights) })
        };
        let odometry =
            (1..keyframes.len()).filter(|_| settings.odometry_weight > 0.0).filter_map(step).collect();
        let scans: Vec<_> = keyframes.iter().map(|&scan| &scans[scan].points[..]).collect();
        let range = usual_range(&scans)?;
        Ok(Self { method, settings, scans, odometry, range, finest: finest_cell::<D>(range, settings) })
    }

    fn footprint(&self, poses: &[Pose<D>]) -> Footprint {
        let batch = ScanBatch::<D, N> { scans: &self.scans, odometry: &[], range: self.range };
        Footprint::of(&batch, poses, self.finest)
    }

    /// Runs all stages on a part of the recording.
    fn optimise(
        &self,
        part: Range<usize>,
        poses: &mut [Pose<D>],
        on_progress: &mut dyn FnMut(f64),
    ) -> Result<(), Unrefined> {
        let within = self.odometry.iter().filter(|edge| part.contains(&edge.from) && part.contains(&edge.to));
        let odometry: Vec<_> = within
            .map(|edge| Edge { from: edge.from - part.start, to: edge.to - part.start, ..*edge })
            .collect();
        let batch = ScanBatch { scans: &self.scans[part.clone()], odometry: &odometry, range: self.range };
        let RefineSettings { stages, iterations, odometry_weight, .. } = *self.settings;
        let beams = (MOST_BEAMS / part.len()).clamp(100, 2000);
        for level in (0..stages).rev() {
            let detail = if level >= FINE_STAGES { Detail::Coarse } else { Detail::Fine };
            let stage = GridStage {
                cell: self.finest * f64::from(1 << level),
                detail,
                iterations,
                beams,
                odometry_weight,
                first_gain: 0.0,
            };
            run_stage(self.method, self.settings, &stage, &batch, &mut poses[part.clone()])?;
            on_progress(1.0 - f64::from(level) / f64::from(stages));
        }
        Ok(())
    }

    /// Appends scans by their `motion`, and optimises the latest after each addition. All are optimised
    /// whenever their number has grown by a quarter, and at the end.
    fn optimise_incrementally(
        &self,
        motion: &[Pose<D>],
        poses: &mut [Pose<D>],
        on_progress: &mut dyn FnMut(f64),
    ) -> Result<(), Unrefined> {
        let (mut count, mut last_whole) = (1, WINDOW);
        while count < poses.len() {
            let added = count..(count + self.settings.increment).min(poses.len());
            for scan in added.clone() {
                poses[scan] = poses[scan - 1] * motion[scan - 1].between(&motion[scan]);
            }
            count = added.end;
            // A stretch that is unconstrained now may be constrained by later scans.
            let _ = self.optimise(added.start.saturating_sub(WINDOW)..count, poses, &mut |_| ());
            if 4 * count >= 5 * last_whole && count < poses.len() {
                let _ = self.optimise(0..count, poses, &mut |_| ());
                last_whole = count;
            }
            on_progress(count as f64 / poses.len() as f64);
        }
        self.optimise(0..count, poses, &mut |_| ())
    }
}
