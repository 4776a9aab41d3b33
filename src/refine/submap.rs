//! The short refinement that an agent gives each submap.

use super::batch::ScanBatch;
use super::checks::usual_range;
use super::stage::GridStage;
use super::terms::Detail;
use super::{Unrefined, run_stage};
use crate::geometry::{Dimension, Pose, diagonal, project_information};
use crate::settings::{Method, RefineSettings};
use crate::solver::Edge;
use crate::submap::Keyframe;

/// How far a sample lies from its surface, in metres. It weighs the samples against the steps.
const SAMPLE_DEVIATION: f64 = 0.03;
/// Most submaps cannot gain enough. In 3D, where scans are large, trials show that sooner: each takes one beam in so
/// many, and asks for this share of the gain.
const TRIALS: [(usize, f64); 2] = [(16, 0.5), (4, 0.7)];

/// The `submap_from_sensor` of each keyframe after one fine stage, on the calling thread. The first is held.
/// The keyframes' own steps, with their information, are the odometry term.
pub fn refine_submap(
    dimension: Dimension,
    keyframes: &[Keyframe],
    settings: &RefineSettings,
) -> Result<Vec<Pose<3>>, Unrefined> {
    match dimension {
        Dimension::Two => refine::<2, 3>(keyframes, settings.submaps_2d, settings),
        Dimension::Three => refine::<3, 6>(keyframes, settings.submaps_3d, settings),
    }
}

fn refine<const D: usize, const N: usize>(
    keyframes: &[Keyframe],
    method: Method,
    settings: &RefineSettings,
) -> Result<Vec<Pose<3>>, Unrefined> {
    if method == Method::None || keyframes.len() < 2 {
        return Ok(keyframes.iter().map(|keyframe| keyframe.submap_from_sensor).collect());
    }
    let scans: Vec<_> = keyframes.iter().map(|keyframe| &keyframe.points[..]).collect();
    let before: Vec<Pose<D>> =
        keyframes.iter().map(|keyframe| keyframe.submap_from_sensor.convert()).collect();
    // Ordinary scan matching: 1 cm and 2 mrad.
    let ordinary = diagonal::<D, N>([1e4, 2.5e5]);
    let step = |to: usize| Edge {
        from: to - 1,
        to,
        measured: before[to - 1].between(&before[to]),
        information: keyframes[to].step_information.as_ref().map_or(ordinary, project_information),
    };
    let (range, odometry) = (usual_range(&scans)?, (1..before.len()).map(step).collect::<Vec<_>>());
    let cell = settings.resolution_or(if D == 2 { 0.1 } else { (range / 50.0).max(0.2) });
    let stage = GridStage {
        cell,
        detail: Detail::Quick,
        iterations: 2,
        beams: 1200,
        first_gain: settings.submap_least_gain,
        odometry_weight: settings.odometry_weight * (SAMPLE_DEVIATION / cell).powi(2),
    };
    let batch = ScanBatch { scans: &scans, odometry: &odometry, range };
    let run = |stage: &GridStage| {
        let mut poses = before.clone();
        run_stage(method, settings, stage, &batch, &mut poses).map(|()| poses)
    };
    let is_moved = |(before, after): (&Pose<D>, &Pose<D>)| before.between(after).translation.norm() > 1e-9;
    let fails = |(thinning, leniency): (usize, f64)| {
        let trial = GridStage {
            iterations: 1,
            beams: stage.beams / thinning,
            first_gain: stage.first_gain * leniency,
            odometry_weight: stage.odometry_weight / thinning as f64,
            ..stage
        };
        run(&trial).is_ok_and(|poses| !before.iter().zip(&poses).any(is_moved))
    };
    if D == 3 && stage.first_gain > 0.0 && TRIALS.into_iter().any(fails) {
        return Ok(before.iter().map(Pose::convert).collect());
    }
    let poses = run(&stage)?;
    let strayed = |(before, after): (&Pose<D>, &Pose<D>)| {
        let change = before.between(after);
        !change.is_finite() || change.translation.norm() + range * change.angle() > 3.0 * cell
    };
    if before.iter().zip(&poses).any(strayed) {
        return Err(Unrefined::Diverged);
    }
    Ok(poses.iter().map(Pose::convert).collect())
}
