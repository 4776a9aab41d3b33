//! What each stage is worth where it is needed, and whether the engine knows its own errors. `--nocapture` shows the figures.

use fleetmap::internal::geometry::{Vector, project_information};
use fleetmap::internal::output::snapshot_of_run;
use fleetmap::internal::products::{self, Atlas, Region, Sharpness};
use fleetmap::internal::settings::Method;
use fleetmap::internal::sim::{Fleet, Sensor, World};
use fleetmap::*;

use crate::common::*;

/// Two robots in opposite directions. With scan matching off their submaps are bent by the odometry's noise, which only
/// the heavy stages can fix.
fn rough(dimension: Dimension) -> (Fleet, Vec<Run>) {
    let builder = Fleet::builder(dimension, hall()).drift(0.5).route(&[[3.0, 0.5], [47.0, 0.5]]);
    let (fleet, mut settings) = (builder.route(&[[47.0, -0.5], [3.0, -0.5]]).build(), Settings::default());
    settings.mapping.scan_matching = false;
    let runs = (0..2).map(|robot| submaps_of(robot, dimension, fleet.scans(robot), &settings)).collect();
    (fleet, runs)
}

/// With bundle adjustment, joint refinement and joining on or off.
fn refined_by(runs: &[Run], [adjust, refine, join]: [bool; 3]) -> Engine {
    let (mut settings, method) = (Settings::default(), if refine { Method::Sdf } else { Method::None });
    (settings.merge.bundle_adjustment, settings.merge.joining) = (adjust, join);
    (settings.refine.fleet_2d, settings.refine.fleet_3d) = (method, method);
    let mut engine = engine_with(runs, &settings);
    engine.optimise(&mut |_| {});
    engine
}

#[test]
fn each_heavy_stage_refines_a_rough_map_and_the_map_shows_it() {
    for dimension in [Dimension::Two, Dimension::Three] {
        let (fleet, runs) = rough(dimension);
        let figures = |stages| {
            let engine = refined_by(&runs, stages);
            let (error, sharpness) = (
                error_of(&engine.snapshot(), &fleet),
                Sharpness::of(&engine.sketch().maps[0], &engine.archive()).unwrap(),
            );
            println!("{dimension} {stages:?}: {error:.4} m, {sharpness:.4?}");
            (error, sharpness)
        };
        let [rough, adjusted, refined, joined] =
            [3, 0, 1, 2].map(|only| figures([0, 1, 2].map(|stage| stage == only)));
        assert!(adjusted.0 < 0.7 * rough.0 && refined.0 < 0.7 * rough.0 && joined.0 < rough.0);
        assert!(
            adjusted.1.wall_thickness < rough.1.wall_thickness
                && adjusted.1.mean_map_entropy < rough.1.mean_map_entropy
        );
    }
}

/// As Wang, Zhao and Huang measure it: against the grid from the true poses, over the cells that both know.
#[test]
fn the_occupancy_of_a_refined_map_is_nearer_the_truth() {
    let (fleet, runs) = rough(Dimension::Two);
    let cells_of = |map: &Map| {
        let atlas = Atlas::new(map, &Default::default());
        let batches = atlas.batches(atlas.tiles(&Region::ALL), &Region::ALL);
        let tiles = batches.iter().flat_map(|batch| products::occupancy(&atlas, batch)).flatten();
        let cells = tiles.flat_map(|tile| {
            let [x, y, _] = tile.origin.map(|metres| (metres / tile.resolution).round() as i32);
            (0..)
                .zip(tile.cells)
                .map(move |(at, cell)| ([x + at % tile.size[0] as i32, y + at / tile.size[0] as i32], cell))
        });
        cells.filter(|cell| cell.1 >= 0).collect::<std::collections::HashMap<_, _>>()
    };
    let accuracy = |stages| {
        let map = refined_by(&runs, stages).snapshot().maps.remove(0);
        let rows =
            map.runs.iter().map(|run| (run.id.0 as usize, Vec::from_iter(run.trajectory().map(|row| row.1))));
        let (map_from_world, mut truth) = (fleet.error(rows).world_from_map.inverse(), map.clone());
        for run in &mut truth.runs {
            let mut poses = fleet.truth(run.id.0 as usize).into_iter();
            for placed in &mut run.submaps {
                let mut own: Vec<_> = placed.submap.scans.iter().zip(poses.by_ref()).collect();
                own.dedup_by_key(|(scan, _)| scan.keyframe);
                placed.map_from_keyframes = own.into_iter().map(|(_, pose)| map_from_world * pose).collect();
            }
        }
        // For truly free cells and truly occupied ones, how many have each value.
        let (found, mut counts) = (cells_of(&map), [[0.0; 101]; 2]);
        for (cell, value) in cells_of(&truth) {
            found.get(&cell).inspect(|&&found| counts[usize::from(value > 50)][found as usize] += 1.0);
        }
        let [free, occupied] = counts;
        let sum = |counts: &[f64]| counts.iter().sum::<f64>();
        let ranked: f64 =
            (0..101).map(|value| occupied[value] * (sum(&free[..value]) + free[value] / 2.0)).sum();
        [
            ranked / sum(&free) / sum(&occupied),
            sum(&occupied[51..]) / (sum(&occupied[51..]) + sum(&free[51..])),
        ]
    };
    let [rough, sharp] = [false, true].map(|on| accuracy([on; 3]));
    println!("area under the ROC curve and precision: rough {rough:.4?}, refined {sharp:.4?}");
    assert!(sharp[0] > rough[0].max(0.98) && sharp[1] > rough[1].max(0.85));
}

#[test]
fn recall_fixes_what_a_bad_detector_spoilt() {
    let sensor = Sensor::planar().range(8.0).beams(120).noise(0.03);
    let builder = Fleet::builder(Dimension::Two, hall()).sensor(sensor).route(&[[3.0, 0.3], [47.0, 0.3]]);
    let fleet = builder.route(&[[3.0, -0.3], [47.0, -0.3]]).build();
    let runs = runs_of(&fleet);
    let error = |recall| {
        let mut settings = Settings::default();
        settings.merge.recall = recall;
        let mut engine = engine_with(&runs, &settings);
        for (from, to) in runs[0].iter().flat_map(|from| runs[1].iter().map(|to| (from.id, to.id))) {
            if from.sequence + to.sequence > 2 {
                engine.add_candidate(Candidate { from, to, relative: Some(Pose::planar(2.0, 3.0, 2.0)) });
            }
        }
        error_of(&optimised(&mut engine), &fleet)
    };
    let [without, with] = [false, true].map(error);
    println!("without recall {without:.4} m, with it {with:.4} m");
    assert!(with < 0.7 * without);
}

#[test]
fn loops_claim_no_more_than_they_know() {
    for (dimension, robots, scans) in [(Dimension::Two, 4, usize::MAX), (Dimension::Three, 3, 120)] {
        let fleet = Fleet::warehouse(dimension, robots, 5).scan_limit(scans).build();
        let runs = runs_of(&fleet);
        let frame = |id: SubmapId| true_frame(&fleet, &runs[id.run.0 as usize], id.sequence as usize);
        let cost = |found: &LoopReport| {
            let error = found.relative.between(&frame(found.from).between(&frame(found.to)));
            if dimension == Dimension::Two {
                let twist: Vector<3> = error.convert::<2>().log();
                twist.dot(&(project_information::<3>(&found.information) * twist)) / 3.0
            } else {
                error.log::<6>().dot(&(found.information * error.log::<6>())) / 6.0
            }
        };
        let costs: Vec<_> = merged(&runs)
            .loops
            .iter()
            .filter(|found| found.outcome.in_use())
            .map(|found| cost(found))
            .collect();
        let (mean, worst) =
            (costs.iter().sum::<f64>() / costs.len() as f64, costs.iter().copied().fold(0.0, f64::max));
        println!(
            "{dimension}: {} loops, squared error over variance {mean:.3} on average and {worst:.2} at worst",
            costs.len()
        );
        assert!(costs.len() > 10 && (0.005..1.0).contains(&mean) && worst < 8.0);
    }
}

#[test]
fn the_optimised_field_is_the_distance_to_the_walls_and_the_walls_are_as_thick_as_the_noise() {
    let room = Fleet::builder(Dimension::Two, World::new().room([0.0, 0.0], [12.0, 8.0]))
        .sensor(Sensor::planar().noise(0.02));
    let fleet = room.route(&[[2.0, 3.0], [10.0, 5.0]]).build();
    let map = snapshot_of_run("r", Dimension::Two, fleet.scans(0), &fleet.truth(0)).maps.remove(0);
    let (archive, mut settings) = (internal::merge::Archive::of(map.submaps()), Settings::default());
    settings.products.field = Method::Sdf;
    let field = products::optimised_field(&map, &archive, &settings);
    let errors: Vec<_> = field
        .iter()
        .filter(|(at, _)| (1.0..11.0).contains(&at[0]))
        .map(|([_, y, _], value)| (value - (3.9 - (y - 4.0).abs())).abs())
        .collect();
    let mean = errors.iter().sum::<f32>() / errors.len() as f32;
    assert!(errors.len() > 500 && mean < 0.012, "{} vertices, {mean} m", errors.len());
    assert!((Sharpness::of(&map, &archive).unwrap().wall_thickness - 0.036).abs() < 0.006);
}
