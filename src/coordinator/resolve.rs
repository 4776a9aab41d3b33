//! Turns guesses about scans into candidates between submaps, once those scans have arrived.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;

use crate::geometry::{Pose, Stamp};
use crate::submap::{Candidate, Submap, SubmapId};
use crate::wire::{End, Guess, limits};

const TOLERANCE_NS: i64 = 1_000_000;

/// Where a submap's scans were taken. To hold the submap itself would keep its points in memory after the
/// engine has let go of them.
struct Track {
    submap: SubmapId,
    stamps: RangeInclusive<i64>,
    rows: Vec<Row>,
}

/// A scan's stamp and its `submap_from_sensor`, which is exact enough for a guess.
struct Row {
    stamp: i64,
    translation: [f32; 3],
    quaternion: [f32; 4],
}

#[derive(Default)]
pub struct Resolver {
    /// By robot, oldest first.
    tracks: FxHashMap<String, Vec<Track>>,
    waiting: VecDeque<Guess>,
}

impl Resolver {
    pub fn add_submap(&mut self, submap: &Submap) {
        let stamps = || submap.scans.iter().map(|scan| scan.stamp.0);
        let Some((first, last)) = stamps().min().zip(stamps().max()) else { return };
        let rows = submap.scans.iter().map(|scan| {
            let pose =
                submap.keyframes[scan.keyframe as usize].submap_from_sensor * scan.keyframe_from_sensor;
            Row {
                stamp: scan.stamp.0,
                translation: pose.translation.cast::<f32>().into(),
                quaternion: pose.quaternion().map(|part| part as f32),
            }
        });
        self.tracks.entry(submap.robot.clone()).or_default().push(Track {
            submap: submap.id,
            stamps: first.saturating_sub(TOLERANCE_NS)..=last.saturating_add(TOLERANCE_NS),
            rows: rows.collect(),
        });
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
        let mut spanning = self.tracks.get(robot)?.iter().rev().filter(|track| track.stamps.contains(&stamp));
        spanning.find_map(|track| {
            let row = track.rows.iter().find(|row| row.stamp.abs_diff(stamp) <= TOLERANCE_NS as u64)?;
            let pose = Pose::from_quaternion(row.translation.map(f64::from), row.quaternion.map(f64::from))?;
            Some((track.submap, pose))
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::geometry::Dimension;
    use crate::submap::{Keyframe, RunId, ScanPose};

    fn submap(robot: &str, run: u64, map_from_submap: Pose<3>, map_from_sensor: Pose<3>) -> Arc<Submap> {
        let submap_from_sensor = Pose::planar(1.0, 0.5, 0.3);
        let keyframe_from_sensor = (map_from_submap * submap_from_sensor).between(&map_from_sensor);
        Arc::new(Submap {
            id: SubmapId { run: RunId(run), sequence: 0 },
            robot: robot.to_owned(),
            dimension: Dimension::Two,
            local_from_submap: Pose::identity(),
            odom_from_submap: Pose::identity(),
            keyframes: vec![Keyframe { submap_from_sensor, points: Vec::new(), step_information: None }],
            scans: vec![ScanPose { stamp: Stamp(5_000_000_000), keyframe: 0, keyframe_from_sensor }],
            grid: None,
        })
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

    #[test]
    fn a_submap_is_not_kept_alive() {
        let (mut resolver, submap) =
            (Resolver::default(), submap("a", 1, Pose::identity(), Pose::identity()));
        resolver.add_submap(&submap);
        assert_eq!(Arc::strong_count(&submap), 1);
    }
}
