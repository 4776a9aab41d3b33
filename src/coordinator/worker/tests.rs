use super::*;
use crate::agent::mapping::{Finisher, Tracker};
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
    messages: Receiver<Message>,
    threads: Threads,
    ended: Option<Ended>,
    _folder: tempfile::TempDir,
}

impl Rig {
    fn new() -> Self {
        let (folder, settings) = (tempfile::tempdir().unwrap(), Settings::default());
        let (site, Handover { inputs, messages, .. }) =
            Site::load(folder.path(), &settings, Gate::default()).unwrap();
        let merger = Merger::new(
            folder.path(),
            &settings,
            (inputs, site.cache().clone(), site.0.deaths.clone()),
            0,
            None,
        );
        Self {
            worker: Worker::new(site, merger),
            messages,
            threads: Threads::start().unwrap(),
            ended: None,
            _folder: folder,
        }
    }

    async fn send(&mut self, submaps: &[Submap]) {
        for submap in submaps {
            let bytes = wire::encode(submap, &[], Default::default()).unwrap();
            self.worker.site.ingest(&submap.robot, Some(submap.id), bytes).await.unwrap();
        }
        for message in self.messages.try_iter() {
            match message {
                Message::Input(input) => self.worker.merger.inputs.push(input),
                Message::JobEnded(job) => self.ended = Some(job),
                _ => {}
            }
        }
        self.worker.update();
        self.worker.schedule.updated(Instant::now());
    }

    fn begin_job(&mut self) -> Option<Scope> {
        self.worker.begin_job(&self.threads);
        self.worker.under_way.as_ref().unwrap().scope
    }

    fn end_job(&mut self) {
        let ended = |message| if let Message::JobEnded(job) = message { Some(job) } else { None };
        self.worker.end_job(self.ended.take().or_else(|| self.messages.iter().find_map(ended)).unwrap());
    }

    fn is_optimised(&self) -> bool {
        self.worker.optimised == self.worker.merged
    }
}

#[tokio::test]
async fn a_pass_that_a_backlog_has_outdated_is_run_again_beside_the_worker() {
    let (mut rig, submaps) = (Rig::new(), laps(1, 48));
    rig.send(&submaps[..4]).await;
    rig.worker.is_awaited = true;
    assert_eq!(rig.begin_job(), Some(Scope::Site));
    rig.send(&submaps[4..]).await;
    assert!(
        submaps.iter().any(|submap| rig.worker.site.view().archive.is_trimmed(submap.id)),
        "{}",
        submaps.len()
    );
    rig.end_job();
    assert!(!rig.is_optimised());
    assert_eq!(rig.begin_job(), Some(Scope::Site));
    rig.end_job();
    assert!(rig.is_optimised());
}

#[tokio::test]
async fn the_old_maps_take_in_submaps_while_a_new_merge_is_under_way() {
    let (mut rig, [first, second]) = (Rig::new(), [1, 2].map(|run| laps(run, 3)));
    rig.send(&[&first[..], &second[..5]].concat()).await;
    let site = rig.worker.site.clone();
    let shown = || Vec::from_iter(site.sketch().maps[0].runs.iter().map(|run| run.submaps.len()));
    let tie = Decision::Add { from: first[0].id, to: second[0].id, relative: Default::default() };
    Admin::of(&site).decide(tie, "").await.unwrap();
    rig.send(&[]).await;
    let record = Admin::of(&site).decide(Decision::RemoveRun(RunId(1)), "").await.unwrap().record;
    rig.send(&[]).await;
    assert_eq!(rig.begin_job(), None);
    rig.send(&second[5..]).await;
    assert!(
        shown() == [first.len(), second.len()]
            && Admin::of(&site).explain(&record).pending
            && !rig.is_optimised()
    );
    rig.end_job();
    assert!(shown() == [second.len()] && !Admin::of(&site).explain(&record).pending);
}
