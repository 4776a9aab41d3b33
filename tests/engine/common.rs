use std::sync::Arc;

use fleetmap::internal::merge::Scope;
use fleetmap::internal::sim::{Fleet, World};
use fleetmap::{Dimension, Engine, Finisher, Pose, RunId, Scan, Settings, Snapshot, Submap, Tracker};
use rayon::prelude::*;

pub type Run = Vec<Arc<Submap>>;

pub fn submaps_of(robot: usize, dimension: Dimension, scans: Vec<Scan>, settings: &Settings) -> Run {
    let mut tracker = Tracker::new(dimension, settings);
    let mut finisher = Finisher::new(&format!("r{robot}"), RunId(robot as u64), dimension, settings);
    let mut drafts: Vec<_> = scans.into_iter().filter_map(|scan| tracker.push(scan)).collect();
    drafts.extend(tracker.finish());
    drafts.into_iter().map(|draft| Arc::new(finisher.finish(draft).submap)).collect()
}

/// Robot `n` gets the run id `n`.
pub fn runs_of(fleet: &Fleet) -> Vec<Run> {
    let run = |robot| submaps_of(robot, fleet.dimension(), fleet.scans(robot), &Settings::default());
    (0..fleet.robots()).into_par_iter().map(run).collect()
}

pub fn engine_with(runs: &[Run], settings: &Settings) -> Engine {
    let mut engine = Engine::new(settings);
    runs.iter().flatten().for_each(|submap| engine.add_submap(submap.clone()).unwrap());
    engine
}

pub fn optimised(engine: &mut Engine) -> Snapshot {
    engine.optimise(&mut |_| {});
    engine.snapshot()
}

pub fn merged(runs: &[Run]) -> Snapshot {
    optimised(&mut engine_with(runs, &Settings::default()))
}

/// Feeds the runs in turns, as live robots would, and shows each snapshot to `watch`.
pub fn streamed(runs: &[Run], mut watch: impl FnMut(&Snapshot)) -> Snapshot {
    let (mut engine, mut pass) = (Engine::new(&Settings::default()), None);
    for turn in 0..runs.iter().map(Vec::len).max().unwrap() {
        for submap in runs.iter().filter_map(|run| run.get(turn)) {
            engine.add_submap(submap.clone()).unwrap();
            engine.update(&mut |_| {});
            watch(&engine.snapshot());
        }
        match pass.take() {
            None if turn % 4 == 2 => pass = engine.begin_pass(Scope::Changes),
            None => {}
            Some(mut pass) => {
                pass.run(&mut |_| {});
                engine.end_pass(pass);
                watch(&engine.snapshot());
            }
        }
    }
    optimised(&mut engine)
}

/// The root mean square error of the one map that all robots must share.
pub fn error_of(snapshot: &Snapshot, fleet: &Fleet) -> f64 {
    assert_eq!(snapshot.maps.len(), 1, "{:?}", snapshot.maps.last().unwrap().apart_because);
    let runs = snapshot.maps[0].runs.iter();
    fleet
        .error(runs.map(|run| (run.id.0 as usize, run.trajectory().map(|row| row.1).collect::<Vec<_>>())))
        .rms
}

/// `world_from_submap` by the truth.
pub fn true_frame(fleet: &Fleet, run: &Run, sequence: usize) -> Pose<3> {
    let earlier: usize = run[..sequence].iter().map(|submap| submap.scans.len()).sum();
    fleet.truth(run[0].id.run.0 as usize)[earlier]
}

/// Adds boxes of all sizes either side of the line y = `middle`, between two values of x.
pub fn cluttered(mut world: World, [from, to]: [f64; 2], middle: f64, seed: u64) -> World {
    let mut random = fastrand::Rng::with_seed(seed);
    for index in 0..((to - from) / 1.5) as usize {
        let side = if index % 2 == 0 { 1.0 } else { -1.0 };
        let centre = [from + 1.5 * index as f64 + random.f64(), middle + side * (3.0 + 3.0 * random.f64())];
        let size = [0.6 + 1.6 * random.f64(), 0.6 + 1.2 * random.f64(), 1.5 + 2.0 * random.f64()];
        world = world.block(centre, size, 3.0 * random.f64());
    }
    world
}

/// A cluttered hall from x = 0 to 50, clear along y = 0.
pub fn hall() -> World {
    cluttered(World::new().room([0.0, -8.0], [50.0, 8.0]), [1.0, 48.0], 0.0, 1)
}
