//! Turns guesses about scans into candidates between submaps, once those scans have arrived.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::coordinator::store::Arrived;
use crate::geometry::{Pose, Stamp};
use crate::submap::{Candidate, RunId, SubmapId};
use crate::wire::{End, Guess, limits};

const TOLERANCE_NS: i64 = 1_000_000;
/// A guess expires once this many submaps for each robot have arrived after it. That outlasts a day without radio.
const PATIENCE: usize = 10_000;

struct Waiting {
    guess: Guess,
    /// How many submaps had arrived before it.
    since: usize,
}

/// A guess is tried when it arrives, and again only when a submap arrives that may hold the end that it lacks.
#[derive(Default)]
pub struct Resolver {
    /// By robot, oldest first.
    submaps: FxHashMap<Arc<str>, Vec<Arrived>>,
    /// Each run's highest sequence number.
    newest: FxHashMap<RunId, u32>,
    submap_count: usize,
    guess_count: u64,
    /// Numbered in the order of arrival. Each is either due or lacks an end.
    waiting: BTreeMap<u64, Waiting>,
    due: BTreeSet<u64>,
    lacking: BTreeSet<(End, u64)>,
}

impl Resolver {
    pub fn add_submap(&mut self, submap: &Arrived) {
        let id = submap.stored.id();
        self.submaps.entry(Arc::clone(&submap.robot)).or_default().push(submap.clone());
        let newest = self.newest.entry(id.run).or_default();
        *newest = id.sequence.max(*newest);
        self.submap_count += 1;
        self.wake(End::Submap(SubmapId { sequence: 0, ..id }), End::Submap(id));
        if let Some(stamps) = &submap.stamps {
            let scan = |stamp| End::Scan { robot: submap.robot.to_string(), stamp: Stamp(stamp) };
            self.wake(
                scan(stamps.start().saturating_sub(TOLERANCE_NS)),
                scan(stamps.end().saturating_add(TOLERANCE_NS)),
            );
        }
        self.expire();
    }

    pub fn forget(&mut self, is_deleted: impl Fn(SubmapId) -> bool) {
        self.submaps.values_mut().for_each(|own| own.retain(|submap| !is_deleted(submap.stored.id())));
    }

    pub fn add_guess(&mut self, guess: Guess) {
        self.guess_count += 1;
        self.waiting.insert(self.guess_count, Waiting { guess, since: self.submap_count });
        self.due.insert(self.guess_count);
        self.expire();
    }

    /// The guesses that can now be placed. Both submaps of each have arrived, or never will.
    pub fn take_candidates(&mut self) -> Vec<Candidate> {
        let mut candidates = Vec::new();
        for number in std::mem::take(&mut self.due) {
            let Guess { ends: [a, b], relative } = &self.waiting[&number].guess;
            match self.place(a).ok_or(a).and_then(|first| Ok((first, self.place(b).ok_or(b)?))) {
                Ok(((from, from_a), (to, to_b))) => {
                    let relative = relative.map(|a_from_b| from_a * a_from_b * to_b.inverse());
                    candidates.extend((from != to).then_some(Candidate { from, to, relative }));
                    self.waiting.remove(&number);
                }
                Err(end) => self.lacking.extend([(end.clone(), number)]),
            }
        }
        candidates
    }

    /// Makes those guesses due that lack an end in this range.
    fn wake(&mut self, first: End, last: End) {
        let woken = self.lacking.extract_if((first, 0)..=(last, u64::MAX), |_| true);
        self.due.extend(woken.map(|(_, number)| number));
    }

    fn expire(&mut self) {
        let patience = PATIENCE * self.submaps.len();
        let mut excess = self.waiting.len().saturating_sub(limits::WAITING_CANDIDATES);
        while let Some(oldest) = self.waiting.first_entry()
            && (excess > 0 || self.submap_count - oldest.get().since > patience)
        {
            let (number, Waiting { guess, .. }) = oldest.remove_entry();
            self.due.remove(&number);
            for end in guess.ends {
                self.lacking.remove(&(end, number));
            }
            excess = excess.saturating_sub(1);
        }
    }

    /// The end's submap and its pose in it. Of runs whose clocks coincide, the latest is meant.
    fn place(&self, end: &End) -> Option<(SubmapId, Pose<3>)> {
        let (robot, Stamp(stamp)) = match end {
            End::Submap(id) => {
                return (*self.newest.get(&id.run)? >= id.sequence).then(|| (*id, Pose::identity()));
            }
            End::Scan { robot, stamp } => (robot, *stamp),
        };
        let spans = |submap: &&Arrived| {
            submap.stamps.as_ref().is_some_and(|stamps| {
                stamp.saturating_add(TOLERANCE_NS) >= *stamps.start()
                    && stamp.saturating_sub(TOLERANCE_NS) <= *stamps.end()
            })
        };
        self.submaps.get(&robot[..])?.iter().rev().filter(spans).find_map(|arrived| {
            let submap = &arrived.stored.contents().find()?;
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
            keyframes: vec![Keyframe::new(submap_from_sensor, Vec::new())],
            scans: vec![ScanPose { stamp: Stamp(5_000_000_000), keyframe: 0, keyframe_from_sensor }],
            ..Submap::new(SubmapId { run: RunId(run), sequence: 0 }, robot, Dimension::Two)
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

    fn of_run(run: u64) -> End {
        End::Submap(SubmapId { run: RunId(run), sequence: 0 })
    }

    fn plain(robot: &str, run: u64) -> Arrived {
        submap(robot, run, Pose::identity(), Pose::identity())
    }

    #[test]
    fn a_guess_waits_here_for_a_submap_that_it_names() {
        let mut resolver = Resolver::default();
        resolver.add_submap(&plain("a", 1));
        resolver.add_guess(Guess { ends: [of_run(1), of_run(2)], relative: None });
        assert!(resolver.take_candidates().is_empty());
        resolver.add_submap(&plain("b", 2));
        assert_eq!([(); 2].map(|()| resolver.take_candidates().len()), [1, 0]);
    }

    #[test]
    fn a_guess_expires_after_a_long_wait_and_no_sooner() {
        for (others, expected) in [(9_000, 1), (11_000, 0)] {
            let (mut resolver, other) = (Resolver::default(), plain("a", 1));
            let late = End::Scan { robot: "b".to_owned(), stamp: Stamp(5_000_000_000) };
            resolver.add_guess(Guess { ends: [of_run(1), late], relative: None });
            for _ in 0..others {
                resolver.add_submap(&other);
                assert!(resolver.take_candidates().is_empty());
            }
            resolver.add_submap(&plain("b", 2));
            assert_eq!(resolver.take_candidates().len(), expected);
        }
    }

    #[test]
    fn only_so_many_guesses_wait_and_a_submap_wakes_only_those_that_it_may_hold() {
        let mut resolver = Resolver::default();
        for second in -5..=limits::WAITING_CANDIDATES as i64 {
            let scan = End::Scan { robot: "b".to_owned(), stamp: Stamp(second * 1_000_000_000) };
            resolver.add_guess(Guess { ends: [scan, of_run(1)], relative: None });
            assert!(resolver.take_candidates().is_empty());
        }
        assert_eq!([resolver.waiting.len(), resolver.lacking.len()], [limits::WAITING_CANDIDATES; 2]);
        resolver.add_submap(&plain("a", 1));
        assert!(resolver.due.is_empty());
        resolver.add_submap(&plain("b", 2));
        assert_eq!((resolver.due.len(), resolver.take_candidates().len()), (1, 1));
    }
}
