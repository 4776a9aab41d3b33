//! Turns guesses about scans into candidates between submaps, once those scans have arrived.

use std::collections::VecDeque;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::ledger::Arrived;
use crate::geometry::{Pose, Stamp};
use crate::submap::{Candidate, SubmapId};
use crate::wire::{End, Guess, limits};

const TOLERANCE_NS: i64 = 1_000_000;

#[derive(Default)]
pub struct Resolver {
    /// By robot, oldest first.
    submaps: FxHashMap<Arc<str>, Vec<Arrived>>,
    waiting: VecDeque<Guess>,
}

impl Resolver {
    pub fn add_submap(&mut self, submap: &Arrived) {
        self.submaps.entry(Arc::clone(&submap.robot)).or_default().push(submap.clone());
    }

    pub fn forget(&mut self, is_deleted: impl Fn(SubmapId) -> bool) {
        self.submaps.values_mut().for_each(|own| own.retain(|submap| !is_deleted(submap.stored.id())));
    }

    pub fn add_guess(&mut self, guess: Guess) {
        if self.waiting.len() == limits::WAITING_CANDIDATES {
            self.waiting.pop_front();
        }
        self.waiting.push_back(guess);
    }

    /// The guesses that can now be placed.
    pub fn take_candidates(&mut self) -> Vec<Candidate> {
        let (mut waiting, mut candidates) = (std::mem::take(&mut self.waiting), Vec::new());
        waiting.retain(|guess| {
            let ends = self.place(&guess.ends[0]).zip(self.place(&guess.ends[1]));
            let Some(((from, from_a), (to, to_b))) = ends else { return true };
            let relative = guess.relative.map(|a_from_b| from_a * a_from_b * to_b.inverse());
            candidates.extend((from != to).then_some(Candidate { from, to, relative }));
            false
        });
        self.waiting = waiting;
        candidates
    }

    /// The end's submap and its pose in it. Of runs whose clocks coincide, the latest is meant.
    fn place(&self, end: &End) -> Option<(SubmapId, Pose<3>)> {
        let (robot, Stamp(stamp)) = match end {
            End::Submap(id) => return Some((*id, Pose::identity())),
            End::Scan { robot, stamp } => (robot, *stamp),
        };
        let spans = |submap: &&Arrived| {
            submap.stamps.as_ref().is_some_and(|stamps| {
                stamp.saturating_add(TOLERANCE_NS) >= *stamps.start()
                    && stamp.saturating_sub(TOLERANCE_NS) <= *stamps.end()
            })
        };
        self.submaps.get(&robot[..])?.iter().rev().filter(spans).find_map(|arrived| {
            let submap = &arrived.stored.contents().find()?.submap;
            let row = submap.scans.iter().find(|row| row.stamp.0.abs_diff(stamp) <= TOLERANCE_NS as u64)?;
            Some((
                submap.id,
                submap.keyframes[row.keyframe as usize].submap_from_sensor * row.keyframe_from_sensor,
            ))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Dimension;
    use crate::submap::{Keyframe, RunId, ScanPose, Submap};

    fn submap(robot: &str, run: u64, map_from_submap: Pose<3>, map_from_sensor: Pose<3>) -> Arrived {
        let submap_from_sensor = Pose::planar(1.0, 0.5, 0.3);
        let keyframe_from_sensor = (map_from_submap * submap_from_sensor).between(&map_from_sensor);
        let submap = Arc::new(Submap {
            id: SubmapId { run: RunId(run), sequence: 0 },
            robot: robot.to_owned(),
            dimension: Dimension::Two,
            local_from_submap: Pose::identity(),
            odom_from_submap: Pose::identity(),
            keyframes: vec![Keyframe { submap_from_sensor, points: Vec::new(), step_information: None }],
            scans: vec![ScanPose { stamp: Stamp(5_000_000_000), keyframe: 0, keyframe_from_sensor }],
            grid: None,
        });
        Arrived { stored: submap.into(), robot: robot.into(), stamps: Some(5_000_000_000..=5_000_000_000) }
    }

    #[test]
    fn a_guess_between_scans_waits_for_both_and_becomes_one_between_their_submaps() {
        let [first, a, second, b] = [1.0, 2.0, 3.0, 4.0].map(|k| Pose::planar(k, k * k, k));
        let end = |robot: &str| End::Scan { robot: robot.to_owned(), stamp: Stamp(5_000_000_400) };
        let mut resolver = Resolver::default();
        resolver.add_guess(Guess { ends: [end("a"), end("b")], relative: Some(a.between(&b)) });
        resolver.add_submap(&submap("a", 1, first, a));
        assert!(resolver.take_candidates().is_empty());
        resolver.add_submap(&submap("b", 2, second, b));
        let found = resolver.take_candidates();
        assert_eq!((found.len(), found[0].from.run, found[0].to.run), (1, RunId(1), RunId(2)));
        assert!(found[0].relative.unwrap().between(&first.between(&second)).log::<6>().norm() < 1e-4);
    }
}
