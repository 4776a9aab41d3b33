//! A small 2D site with known poses, on which a stage can be tested alone.

use std::sync::Arc;

use super::ids::NodeId;
use super::pose_graph::{Edit, Loop, PoseGraph};
use super::refinement::Basis;
use super::search::{KnownKinds, Verifier};
use super::submaps::{SubmapStore, prepare};
use crate::geometry::{Dimension, Matrix, Pose, Vector, point_of};
use crate::graph::Estimate;
use crate::loops::Scores;
use crate::settings::LoopSettings;
use crate::submap::{Keyframe, RunId, Submap, SubmapId};

/// A convex room with no symmetry: the bearing of each wall's outward normal, and its distance from the origin.
const WALLS: [(f64, f64); 5] = [(0.0, 7.0), (1.2, 4.0), (2.6, 5.0), (3.9, 4.5), (5.0, 3.5)];

fn scan_from(room_from_sensor: &Pose<2>) -> Vec<[f32; 3]> {
    let unit = |angle: f64| Vector::<2>::new(angle.cos(), angle.sin());
    let end = |degrees: u32| {
        let beam = unit(f64::from(degrees).to_radians());
        let ranges = WALLS.map(|(bearing, distance)| {
            let normal = unit(bearing);
            (distance - normal.dot(&room_from_sensor.translation))
                / normal.dot(&(room_from_sensor.rotation * beam))
        });
        point_of(&(beam * ranges.into_iter().filter(|&range| range > 0.0).fold(f64::MAX, f64::min)))
    };
    (0..360).map(end).collect()
}

/// Three keyframes along x, the middle one truly at `x`, which the agent takes to be `local_from_room · x`.
pub fn submap(run: u64, sequence: u32, x: f64, local_from_room: Pose<3>) -> Arc<Submap> {
    let keyframe = |along: f64| {
        Keyframe::new(Pose::planar(along, 0.0, 0.0), scan_from(&Pose::planar(x - 0.3 + along, 0.0, 0.0)))
    };
    let local_from_submap = local_from_room * Pose::planar(x - 0.3, 0.0, 0.0);
    Arc::new(Submap {
        local_from_submap,
        odom_from_submap: local_from_submap,
        keyframes: [0.0, 0.3, 0.6].map(keyframe).into(),
        ..Submap::new(SubmapId { run: RunId(run), sequence }, &format!("robot {run}"), Dimension::Two)
    })
}

#[derive(Default)]
pub struct Room {
    pub settings: LoopSettings,
    pub submaps: SubmapStore<2>,
    pub graph: PoseGraph<2, 3>,
    pub kinds: KnownKinds,
}

impl Room {
    /// One run for each list of positions. Run `r` has id `r + 1`, and a frame that is `10 r` metres off.
    pub fn of(runs: &[&[f64]]) -> Self {
        let mut room = Self::default();
        for (run, positions) in (0..).zip(runs) {
            let frame = Pose::planar(0.0, 10.0 * run as f64, run as f64);
            (0..).zip(*positions).for_each(|(sequence, &x)| room.add(submap(run + 1, sequence, x, frame)));
        }
        room
    }

    pub fn add(&mut self, submap: Arc<Submap>) {
        for part in prepare(&[submap.into()], &Default::default(), &Default::default()) {
            let node = self.submaps.insert(&part);
            self.graph.insert(node, &part, &self.submaps);
        }
        self.kinds.follow(self.graph.layout());
    }

    pub fn verifier(&self) -> Verifier<'_, 2, 3> {
        Verifier::new(&self.submaps, &self.graph, &self.kinds, &self.settings)
    }

    pub fn basis(&self) -> Basis<2, 3> {
        Basis::of(&self.submaps, &self.graph)
    }

    pub fn apply(&mut self, edit: Edit<2, 3>) {
        self.graph.apply(vec![edit], &self.submaps);
    }

    /// `map_from_keyframe` of every keyframe.
    pub fn keyframe_poses(&self) -> Vec<Pose<2>> {
        self.graph.keyframes().all_in_map(self.graph.layout())
    }

    pub fn relative(&self, from: u32, to: u32) -> Pose<2> {
        self.graph.layout().relative(NodeId(from), NodeId(to))
    }

    /// A loop that claims, to a centimetre, that node `to` lies `ahead` metres from `from`.
    pub fn claim(&self, from: u32, to: u32, ahead: f64) -> Loop<2, 3> {
        let relative =
            Estimate { pose: Pose::planar(ahead, 0.0, 0.0), covariance: Matrix::identity() * 1e-4 };
        Loop::new(&self.submaps, pair(from, to), relative, Scores::default())
    }

    /// Puts such a loop into use, unchecked.
    pub fn tie(&mut self, from: u32, to: u32, ahead: f64) {
        self.adopt(self.claim(from, to, ahead));
    }

    pub fn adopt(&mut self, found: Loop<2, 3>) {
        self.apply(Edit::Join { hypothesis: found, agreeing: Vec::new(), margin: 5.0 });
    }
}

pub fn pair(a: u32, b: u32) -> (NodeId, NodeId) {
    (NodeId(a), NodeId(b))
}

/// Whether `pose` is `ahead` metres along x, to a centimetre.
pub fn is_ahead(pose: &Pose<2>, ahead: f64) -> bool {
    Pose::planar(ahead, 0.0, 0.0).between(pose).log::<3>().norm() < 0.01
}
