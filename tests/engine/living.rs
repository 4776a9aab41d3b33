//! Sites that are driven again and again, and change meanwhile.

use std::sync::Arc;

use fleetmap::internal::cache::Cache;
use fleetmap::internal::merge::{Pin, Scope};
use fleetmap::internal::products::{self, Atlas};
use fleetmap::internal::sim::{Depot, Fleet, Sensor, World};
use fleetmap::internal::submap::Stored;
use fleetmap::*;

use crate::common::*;

pub fn laps(robots: usize, count: usize) -> Fleet {
    let room = World::new().room([0.0, 0.0], [9.0, 7.0]);
    let world = room.block([4.5, 3.5], [1.0, 0.6, 2.0], 0.4).block([8.0, 1.0], [1.0, 1.0, 2.0], 0.2);
    let route = [[2.5, 2.0], [6.5, 2.0], [6.5, 5.0], [2.5, 5.0]].repeat(count);
    let fleet = Fleet::builder(Dimension::Two, world).sensor(Sensor::planar().beams(180)).step(0.3);
    (0..robots).fold(fleet, |fleet, _| fleet.route(&route)).build()
}

fn rows_of(snapshot: &Snapshot) -> Vec<Pose<3>> {
    snapshot.maps.iter().flat_map(|map| &map.runs).flat_map(|run| run.trajectory()).map(|row| row.1).collect()
}

fn farthest(a: &[Pose<3>], b: &[Pose<3>]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| a.between(b).log::<6>().norm()).fold(0.0, f64::max)
}

/// The submaps that are in the graph, and the loops.
fn graph_size(engine: &Engine) -> [usize; 2] {
    let sketch = engine.sketch();
    [sketch.maps.iter().flat_map(Map::submaps).count(), sketch.loops.len()]
}

#[test]
fn the_graph_of_endless_laps_stops_growing_and_every_scan_keeps_its_row() {
    let fleet = laps(1, 60);
    let (mut engine, mut sizes, mut starts) = (Engine::new(&Settings::default()), Vec::new(), Vec::new());
    for submaps in runs_of(&fleet)[0].chunks(4) {
        submaps.iter().for_each(|submap| engine.add_submap(submap.clone()).unwrap());
        engine.update(&mut |_| {});
        let mut pass = engine.begin_pass(Scope::Changes).unwrap();
        pass.run(&mut |_| {});
        assert!(engine.end_pass(pass));
        sizes.push(graph_size(&engine));
        starts.push(rows_of(&engine.snapshot())[..100].to_vec());
    }
    assert!(
        sizes.len() > 15 && sizes.iter().all(|&[submaps, loops]| submaps <= 16 && loops <= 70),
        "{sizes:?}"
    );
    assert!(farthest(&starts[3], &starts[starts.len() - 1]) < 0.01);
    let snapshot = optimised(&mut engine);
    assert_eq!(rows_of(&snapshot).len(), fleet.scan_count(0));
    assert!(error_of(&snapshot, &fleet) < 0.005);
}

#[test]
fn a_long_backlog_is_trimmed_as_it_is_taken_in_and_a_checkpoint_restores_every_row() {
    let fleet = laps(3, 42);
    let runs = runs_of(&fleet);
    let mut engine = engine_with(&runs, &Settings::default());
    engine.update(&mut |_| {});
    let all = runs.iter().flatten().count();
    assert!(all > 140 && graph_size(&engine)[0] < all - 100, "{all} {:?}", graph_size(&engine));
    let before = optimised(&mut engine);
    assert!(error_of(&before, &fleet) < 0.005);

    let mut restored = engine_with(&runs, &Settings::default());
    restored.restore(serde_json::from_str(&serde_json::to_string(&engine.checkpoint()).unwrap()).unwrap());
    let after = optimised(&mut restored);
    assert!(farthest(&rows_of(&before), &rows_of(&after)) < 1e-6);
    assert_eq!(graph_size(&restored), graph_size(&engine));

    // Rows go, and all the others stay where they are.
    let (has_left, is_even) = (engine.archive(), |id: SubmapId| id.sequence.is_multiple_of(2));
    engine.forget(is_even);
    let kept = before.maps[0]
        .submaps()
        .filter(|placed| !(is_even(placed.submap.id) && has_left.is_trimmed(placed.submap.id)));
    let poses = |placed: &PlacedSubmap| placed.map_from_keyframes.to_vec();
    let left: Vec<_> = engine.snapshot().maps[0].submaps().flat_map(poses).collect();
    assert!(farthest(&left, &kept.flat_map(poses).collect::<Vec<_>>()) < 1e-9);
}

#[test]
fn a_run_that_was_replaced_can_still_be_parted_from_the_others_with_all_its_rows() {
    let fleet = laps(3, 12);
    let mut engine = engine_with(&runs_of(&fleet), &Settings::default());
    let before = optimised(&mut engine);
    assert!(before.maps.len() == 1 && engine.sketch().maps[0].runs[1].submaps.len() < 6);
    engine.set_decisions([0, 2].map(|other| Decision::Separate(RunId(1), RunId(other))).into());
    let parted = optimised(&mut engine);
    let (map, run) = parted.run(RunId(1)).unwrap();
    let rows: Vec<_> = run.trajectory().map(|row| row.1).collect();
    assert!(map.runs.len() == 1 && rows.len() == fleet.scan_count(1) && fleet.error([(1, rows)]).rms < 0.05);
    engine.set_decisions(Vec::new());
    assert!(error_of(&optimised(&mut engine), &fleet) < 0.01);
}

#[test]
fn a_trimmed_submap_that_a_decision_ties_comes_back_whole_and_no_row_moves() {
    let runs = runs_of(&laps(2, 12));
    let mut engine = engine_with(&runs, &Settings::default());
    let (before, archive) = (optimised(&mut engine), engine.archive());
    let [from, to] = [0, 1]
        .map(|run| runs[run].iter().map(|submap| submap.id).find(|&id| archive.is_trimmed(id)).unwrap());
    let [first, second] = [from, to].map(|id| before.submap(id).unwrap().1.map_from_submap);
    engine.set_decisions(vec![Decision::Add { from, to, relative: first.between(&second) }]);
    assert!(engine.update_until(None, &mut |_| {}) && !engine.is_stale());
    assert!(engine.archive().is_whole(from) && engine.archive().is_whole(to));
    assert!(farthest(&rows_of(&before), &rows_of(&optimised(&mut engine))) < 0.01);

    let mut resumed = engine_with(&runs, &Settings::default());
    resumed.restore(engine.checkpoint());
    assert!(
        resumed.archive().is_whole(to)
            && farthest(&rows_of(&engine.snapshot()), &rows_of(&resumed.snapshot())) < 1e-6
    );
}

#[test]
fn the_size_of_the_cache_changes_no_result() {
    let fleet = Fleet::warehouse(Dimension::Three, 2, 3).scan_limit(100).build();
    let (runs, folder, settings) = (runs_of(&fleet), tempfile::tempdir().unwrap(), Settings::default());
    let small = Cache::in_folder(folder.path(), 1);
    let [roomy, tight] = [&Cache::default(), &small].map(|cache| {
        let mut engine = Engine::new(&settings);
        for submap in runs.iter().flatten() {
            engine.add_stored(Stored::new((**submap).clone(), cache), None).unwrap();
        }
        engine.optimise(&mut |_| {});
        let atlas = Atlas::following(&[], &engine.sketch().maps[0], &engine.archive(), &settings.products);
        (
            rows_of(&engine.snapshot()),
            Vec::from_iter(products::draw_all(&atlas).map(|drawn| (drawn.slices, drawn.meshes))),
        )
    });
    assert!(roomy == tight && small.bytes()[1] > 10 << 20, "{:?}", small.bytes());
}

#[test]
fn each_day_finds_its_place_though_half_the_slots_are_drawn_again_and_the_map_shows_the_last() {
    let (mut depot, mut engine) = (Depot::new(3, 5, 4), Engine::new(&Settings::default()));
    let (mut first_row, mut always_full) = (None, vec![true; depot.slots().len()]);
    let mut runs = Vec::new();
    for day in 0..12 {
        depot.restock(0.5);
        always_full.iter_mut().zip(depot.slots()).for_each(|(always, slot)| *always &= slot.is_full);
        let fleet = depot.shift(Dimension::Two, 1).build();
        let run = submaps_of(day, Dimension::Two, fleet.scans(0), &Settings::default());
        run.iter().for_each(|submap| engine.add_submap(submap.clone()).unwrap());
        runs.push(run);
        let snapshot = optimised(&mut engine);
        assert_eq!(snapshot.maps.len(), 1, "day {day}: {:?}", snapshot.maps[1].apart_because);
        let today: Vec<_> = snapshot.maps[0].runs[day].trajectory().map(|row| row.1).collect();
        let (alignment, start) = (fleet.error([(0, today)]), rows_of(&snapshot)[0]);
        assert!(alignment.rms < 0.02 && farthest(&[start], &[*first_row.get_or_insert(start)]) < 1e-9);
        if day < 11 {
            continue;
        }
        let drawn = drawn_by(&engine);
        let grid = products::stitch(&drawn.iter().flat_map(|part| part.slices.clone()).collect::<Vec<_>>());
        let map_from_world = alignment.world_from_map.inverse();
        assert!(depot.share_wrong(&grid, &map_from_world) <= 0.02);
        let structure = products::repainted(
            grid,
            &drawn.into_iter().flat_map(|part| part.structures).collect::<Vec<_>>(),
        );
        let shown = depot.shown_in(&structure, &map_from_world);
        let wrong = shown.iter().zip(&always_full).filter(|(shown, always)| shown != always).count();
        assert!(graph_size(&engine)[0] < snapshot.maps[0].submaps().count());
        assert!(10 * wrong <= shown.len(), "{wrong} of {} slots", shown.len());
    }

    // Witnesses keep only the beams through what has gone, and a checkpoint knows which.
    let archive = engine.archive();
    let points =
        |submap: &Submap| submap.keyframes.iter().map(|keyframe| keyframe.points.len()).sum::<usize>();
    let kept =
        |whole: &Arc<Submap>| Some([points(&archive.current(whole.id)?.1.contents().get()), points(whole)]);
    let witnesses: Vec<_> = runs.iter().flatten().filter_map(kept).filter(|[kept, all]| kept < all).collect();
    assert!(
        !witnesses.is_empty() && witnesses.iter().all(|&[kept, all]| kept > 0 && 2 * kept < all),
        "{witnesses:?}"
    );
    let mut restored = engine_with(&runs, &Settings::default());
    restored.restore(serde_json::from_str(&serde_json::to_string(&engine.checkpoint()).unwrap()).unwrap());
    let changes = |engine| Vec::from_iter(drawn_by(engine).into_iter().flat_map(|part| part.changes));
    assert_eq!(changes(&restored), changes(&engine));
}

fn drawn_by(engine: &Engine) -> Vec<products::Drawn> {
    let atlas = Atlas::following(&[], &engine.sketch().maps[0], &engine.archive(), &Default::default());
    products::draw_all(&atlas).collect()
}

/// One robot that reboots after every few laps, and the engine after all but the last submap of its third run.
fn reboots() -> (Fleet, Vec<Vec<Arc<Submap>>>, Engine, Vec<usize>) {
    let fleet = laps(12, 6);
    let renamed = |submap: Arc<Submap>| Arc::new(Submap { robot: "one".into(), ..(*submap).clone() });
    let runs: Vec<Vec<_>> =
        runs_of(&fleet).into_iter().map(|run| run.into_iter().map(renamed).collect()).collect();
    let (mut engine, mut sizes) = (Engine::new(&Settings::default()), Vec::new());
    for (number, run) in runs.iter().enumerate() {
        let sent = &run[..run.len() - usize::from(number == 2)];
        sent.iter().for_each(|submap| engine.add_submap(submap.clone()).unwrap());
        engine.optimise(&mut |_| {});
        sizes.push(engine.archive().in_graph(&engine.sketch().maps[0]).count());
    }
    (fleet, runs, engine, sizes)
}

fn is_trimmed_whole(engine: &Engine, run: u64) -> bool {
    engine.archive().is_trimmed(SubmapId { run: RunId(run), sequence: 0 })
}

#[test]
fn the_graph_does_not_grow_with_reboots_and_every_run_keeps_its_number_and_its_rows() {
    let (fleet, runs, mut engine, sizes) = reboots();
    assert!(sizes[11] <= sizes[3] + 1 && is_trimmed_whole(&engine, 2), "{sizes:?}");
    let late = runs[2].last().unwrap().clone();
    let sent: Vec<Vec<_>> =
        runs.iter().map(|run| run.iter().filter(|it| it.id != late.id).cloned().collect()).collect();
    let mut restored = engine_with(&sent, &Settings::default());
    restored.restore(serde_json::from_str(&serde_json::to_string(&engine.checkpoint()).unwrap()).unwrap());
    assert!(farthest(&rows_of(&engine.snapshot()), &rows_of(&optimised(&mut restored))) < 1e-6);

    engine.add_submap(late).unwrap();
    let snapshot = optimised(&mut engine);
    let ordinals = |snapshot: &Snapshot| Vec::from_iter(snapshot.maps[0].runs.iter().map(|run| run.ordinal));
    assert!(snapshot.maps.len() == 1 && ordinals(&snapshot) == Vec::from_iter(1..=12));
    assert_eq!(rows_of(&snapshot).len(), (0..12).map(|run| fleet.scan_count(run)).sum::<usize>());
    assert!(error_of(&snapshot, &fleet) < 0.005);

    // A run that is deleted takes its number with it.
    engine.forget(|id| id.run == RunId(4));
    assert_eq!(ordinals(&engine.snapshot()), [1, 2, 3, 4, 6, 7, 8, 9, 10, 11, 12]);
}

#[test]
fn an_operator_can_still_part_pin_or_remove_runs_that_have_left_the_graph() {
    let (fleet, runs, mut engine, _) = reboots();
    assert!((3..7).all(|run| is_trimmed_whole(&engine, run)));
    let rows = |snapshot: &Snapshot, run| {
        Vec::from_iter(snapshot.run(RunId(run)).unwrap().1.trajectory().map(|row| row.1))
    };
    let before = engine.snapshot();
    engine.set_decisions(vec![Decision::Separate(RunId(3), RunId(11))]);
    assert!(farthest(&rows(&before, 3), &rows(&optimised(&mut engine), 3)) < 0.02);

    engine.set_decisions(
        (0..12).filter(|&run| run != 3).map(|run| Decision::Separate(RunId(3), RunId(run))).collect(),
    );
    let parted = optimised(&mut engine);
    assert!(parted.maps.len() == 2 && parted.maps[1].runs[0].id == RunId(3));
    assert!(fleet.error([(3, rows(&parted, 3))]).rms < 0.05);

    engine.set_decisions([0, 4].map(|run| Decision::RemoveRun(RunId(run))).into());
    let left = optimised(&mut engine);
    assert!(left.maps.len() == 1 && left.maps[0].runs.len() == 10 && left.run(RunId(4)).is_none());
    assert!(fleet.error([3, 5, 6, 11].map(|run| (run as usize, rows(&left, run)))).rms < 0.01);

    engine.set_pins(vec![Pin::Run(RunId(6))]);
    assert!(farthest(&rows(&optimised(&mut engine), 6)[..1], &[runs[6][0].local_from_submap]) < 0.01);
}
