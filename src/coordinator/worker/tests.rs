use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::*;
use crate::agent::mapping::{Finisher, Tracker};
use crate::coordinator::store::{Entry, Parsed, Record, SUBMAP};
use crate::geometry::Dimension;
use crate::merge::Decision;
use crate::sim::{Fleet, Sensor, World};
use crate::submap::{RunId, Submap};
use crate::wire;

/// Short submaps of many laps of a room.
fn laps(run: u64, count: usize) -> Vec<Submap> {
    let room = World::new().room([0.0, 0.0], [9.0, 7.0]);
    let world = room.block([4.5, 3.5], [1.0, 0.6, 2.0], 0.4).block([8.0, 1.0], [1.0, 1.0, 2.0], 0.2);
    let route = [[2.5, 2.0], [6.5, 2.0], [6.5, 5.0], [2.5, 5.0]].repeat(count);
    let fleet =
        Fleet::builder(Dimension::Two, world).sensor(Sensor::planar().beams(180)).step(0.3).route(&route);
    let mut settings = Settings::default();
    settings.mapping.submap_keyframes = 8;
    let mut tracker = Tracker::new(Dimension::Two, &settings);
    let mut finisher = Finisher::new(&format!("r{run}"), RunId(run), Dimension::Two, &settings);
    let drafts = fleet.build().scans(0).into_iter().filter_map(|scan| tracker.push(scan));
    drafts.map(|draft| finisher.finish(draft).submap).collect()
}

/// A worker whose every step the test takes, and which is told of a job's end only when the test says.
struct Rig {
    worker: Worker,
    ended: Option<Message>,
    _folder: tempfile::TempDir,
}

impl Rig {
    fn new(hook: Hook) -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self {
            worker: Worker::open(folder.path(), &Settings::default(), hook).unwrap(),
            ended: None,
            _folder: folder,
        }
    }

    fn store(&mut self, submaps: &[Submap]) {
        for submap in submaps {
            let bytes = &wire::encode(submap, &[], Default::default()).unwrap();
            let parsed = Parsed::of(Record { kind: SUBMAP, author: &submap.robot, bytes }).unwrap();
            self.worker.store.writer().append(parsed).unwrap();
        }
        for message in self.worker.messages.try_iter() {
            match message {
                Message::Input(input) => self.worker.merger.inputs.push(input),
                ended => self.ended = Some(ended),
            }
        }
    }

    fn send(&mut self, submaps: &[Submap]) {
        self.store(submaps);
        self.worker.update();
        self.worker.schedule.updated(Instant::now());
    }

    fn decide(&mut self, decision: Decision) {
        self.worker.store.writer().enter(&Entry::Decide { decision, unix_seconds: 0 }, "").unwrap();
        self.send(&[]);
    }

    /// For a client that waits.
    fn begin_job(&mut self) -> Option<Scope> {
        self.worker.is_awaited = true;
        self.worker.begin_job();
        self.worker.under_way.as_ref().unwrap().scope
    }

    fn end_job(&mut self) {
        let ended = |message| {
            if let Message::JobEnded(began, finish) = message { Some((began, finish)) } else { None }
        };
        let (began, finish) =
            self.ended.take().into_iter().chain(&self.worker.messages).find_map(ended).unwrap();
        self.worker.end_job(began, finish);
    }
}

#[test]
fn a_pass_counts_although_a_backlog_has_trimmed_submaps_meanwhile() {
    let (mut rig, submaps) = (Rig::new(None), laps(1, 48));
    rig.send(&submaps[..4]);
    assert_eq!(rig.begin_job(), Some(Scope::Site));
    rig.send(&submaps[4..]);
    assert!(submaps.iter().any(|submap| rig.worker.views.latest().archive.is_trimmed(submap.id)));
    rig.end_job();
    assert_eq!(rig.worker.optimised, 4);
    assert_eq!(rig.begin_job(), Some(Scope::Site));
    rig.end_job();
    assert_eq!(rig.worker.optimised, submaps.len());
}

#[test]
fn the_old_maps_take_in_submaps_while_a_new_merge_is_under_way() {
    let (mut rig, [first, second]) = (Rig::new(None), [1, 2].map(|run| laps(run, 3)));
    rig.send(&[&first[..], &second[..5]].concat());
    let views = rig.worker.views.clone();
    let shown = || Vec::from_iter(views.latest().snapshot.maps[0].runs.iter().map(|run| run.submaps.len()));
    rig.decide(Decision::Add { from: first[0].id, to: second[0].id, relative: Default::default() });
    rig.decide(Decision::RemoveRun(RunId(1)));
    let decided = rig.worker.merged;
    assert_eq!(rig.begin_job(), None);
    rig.send(&second[5..]);
    assert_eq!(shown(), [first.len(), second.len()]);
    assert!(views.latest().obeyed_records < decided && rig.worker.optimised < rig.worker.merged);
    rig.end_job();
    assert!(shown() == [second.len()] && views.latest().obeyed_records >= decided);
}

#[test]
fn a_submap_that_makes_the_heavy_stages_panic_is_found_within_a_checkpoint() {
    static HAS_POISON: AtomicBool = AtomicBool::new(false);
    let mut rig = Rig::new(Some(|submap| {
        if let sequence @ (0 | 2) = submap.id.sequence {
            HAS_POISON.store(sequence == 2, Relaxed);
        }
    }));
    rig.send(&laps(1, 3)[..5]);
    rig.worker.checkpoint();
    let on_stage = &mut |stage| assert!(stage != Stage::LastGraph || !HAS_POISON.load(Relaxed), "poison");
    let view = rig.worker.merger.merge(Depth::Optimise, on_stage).unwrap();
    let notes = rig.worker.merger.notes();
    assert!(matches!(&notes[..], [note] if note.contains("/2 of robot r1") && note.contains("poison")));
    assert!(view.snapshot.optimised && view.snapshot.maps.iter().flat_map(|map| map.submaps()).count() == 4);
}

#[test]
fn a_failed_read_blames_no_input() {
    let mut rig = Rig::new(None);
    rig.store(&laps(1, 3));
    rig.worker.store.close();
    rig.worker.store.cache().make_room(1 << 40);
    assert!(rig.worker.merger.merge(Depth::Update, &mut |_| ()).is_none());
    assert!(rig.worker.merger.notes().is_empty() && !rig.worker.merger.journal.has_suspects());
}
