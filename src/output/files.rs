//! The contents of one `map-N` folder, as plain data.

use rustc_hash::FxHashMap;

use crate::formats::g2o::{G2oEdge, G2oGraph};
use crate::geometry::{
    Dimension, Matrix, Point, Pose, Stamp, Vector, embed_information, project_information,
};
use crate::merge::{Map, Snapshot};
use crate::products::{Atlas, Mesh, WholeMap};
use crate::settings::Settings;
use crate::submap::{FinishedGrid, Receipts};

/// Metres. A step that the map is this far from, at 30 times its deviation, is one that the engine has cut.
const DISPROVED: f64 = 1.0;

/// Everything is in the map's frame.
#[derive(Clone, Debug)]
pub struct MapFiles {
    /// The nav2 map; `products::stitch` makes one from tiles.
    pub grid: FinishedGrid,
    /// Written only if the graph is 3D, like the mesh.
    pub cloud: Vec<Point>,
    pub mesh: Mesh,
    pub graph: G2oGraph,
    pub trajectories: Vec<Trajectory>,
    /// The two ends of each loop in use, for the picture.
    pub loops: Vec<[Vector<3>; 2]>,
}

/// The sensor's pose at every input scan of one run.
#[derive(Clone, Debug, PartialEq)]
pub struct Trajectory {
    pub robot: String,
    /// 1 for a robot's first run, 2 for its next, and so on.
    pub ordinal: u32,
    pub rows: Vec<(Stamp, Pose<3>)>,
}

impl MapFiles {
    /// Draws one of the snapshot's maps, on all cores.
    pub fn of(snapshot: &Snapshot, map: &Map, receipts: &Receipts, settings: &Settings) -> Self {
        let WholeMap { grid, cloud, mesh } =
            WholeMap::of(&Atlas::following(&[], map, receipts, &settings.products));
        let trajectories = map.runs.iter().map(|run| Trajectory {
            robot: run.robot.clone(),
            ordinal: run.ordinal,
            rows: run.trajectory().collect(),
        });
        let poses: FxHashMap<_, _> =
            map.submaps().map(|placed| (placed.submap.id, placed.map_from_submap)).collect();
        let loops = snapshot.loops.iter().filter(|report| report.outcome.in_use()).filter_map(|report| {
            Some([
                poses.get(&report.from)?.apply(&report.ends[0]),
                poses.get(&report.to)?.apply(&report.ends[1]),
            ])
        });
        let (trajectories, loops) = (trajectories.collect(), loops.collect());
        Self { grid, cloud, mesh, graph: pose_graph(snapshot, map), trajectories, loops }
    }
}

/// A map's submaps as vertices, numbered run by run; the steps between them and the loops in use as edges.
pub fn pose_graph(snapshot: &Snapshot, map: &Map) -> G2oGraph {
    let dimension = snapshot.dimension.unwrap_or(Dimension::Two);
    let keys: FxHashMap<_, _> = map.submaps().map(|placed| placed.submap.id).zip(0..).collect();
    let vertices = (0..).zip(map.submaps().map(|placed| placed.map_from_submap)).collect();
    let steps = map
        .runs
        .iter()
        .flat_map(|run| run.submaps.windows(2))
        .filter(|pair| !pair[1].submap.follows_a_cut())
        .filter_map(|pair| {
            let (from, to) = (&pair[0].submap, &pair[1].submap);
            let measured = from.local_from_submap.between(&to.local_from_submap);
            let placed = pair[0].map_from_submap.between(&pair[1].map_from_submap);
            (measured.between(&placed).translation.norm() < DISPROVED).then(|| G2oEdge {
                from: keys[&from.id],
                to: keys[&to.id],
                measured,
                information: step_information(dimension),
            })
        });
    let loops = snapshot.loops.iter().filter(|report| report.outcome.in_use()).filter_map(|report| {
        let (from, to) = (*keys.get(&report.from)?, *keys.get(&report.to)?);
        Some(G2oEdge { from, to, measured: report.relative, information: report.information })
    });
    G2oGraph { dimension, vertices, edges: steps.chain(loops).collect() }
}

/// What scan matching usually achieves over a submap: 3 cm and 5 mrad.
fn step_information(dimension: Dimension) -> Matrix<6> {
    let full =
        Matrix::from_diagonal(&Vector::from([0.03f64, 0.03, 0.03, 0.005, 0.005, 0.005].map(|s| s.powi(-2))));
    if dimension == Dimension::Two { embed_information::<3>(&project_information(&full)) } else { full }
}
