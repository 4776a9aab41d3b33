//! The contents of one `map-N` folder, with the long lists in a cache.

use std::iter::repeat;

use rustc_hash::FxHashMap;

use crate::cache::{Cache, Pile};
use crate::formats::g2o::{G2oEdge, G2oGraph};
use crate::geometry::{
    Dimension, Matrix, Point, Pose, Stamp, Vector, embed_information, project_information,
};
use crate::merge::{Archive, Map, Snapshot};
use crate::products::{self, Atlas, Change, Cloud, GridTile, Mesh, Seams};
use crate::settings::{Method, Settings};
use crate::submap::FinishedGrid;

/// Metres. A step that the map is this far from, at 30 times its deviation, is one that the engine has cut.
const DISPROVED: f64 = 1.0;

/// Everything is in the map's frame.
#[derive(Clone, Debug)]
pub struct MapFiles {
    /// The nav2 map; `products::stitch` makes one from tiles.
    pub grid: FinishedGrid,
    /// One for each level, from the lowest up, if there are several.
    pub levels: Vec<FinishedGrid>,
    /// The tiles in which the lasting structure may differ from that.
    pub structure: Vec<GridTile<i8>>,
    pub changes: Vec<Change>,
    /// Written only if the graph is 3D.
    pub surfaces: Surfaces,
    /// The vertices of the optimised field with their values, if it is wanted.
    pub field: Option<Pile<(Point, f32)>>,
    pub graph: G2oGraph,
    pub trajectories: Vec<Trajectory>,
    /// The two ends of each loop in use, for the picture.
    pub loops: Vec<[Vector<3>; 2]>,
}

/// The sensor's pose at every input scan of one run.
#[derive(Clone, Debug)]
pub struct Trajectory {
    pub robot: String,
    /// 1 for a robot's first run, 2 for its next, and so on.
    pub ordinal: u32,
    pub rows: Pile<(Stamp, Pose<3>)>,
    /// Of a saved grid that is bent: a lattice over its own frame, each vertex with where it lies in the map.
    pub warp: Vec<[Vector<2>; 2]>,
}

/// A map's cloud and mesh, gathered tile by tile.
#[derive(Clone, Debug)]
pub struct Surfaces {
    /// What all their points, and those of the field, are measured from.
    pub(super) origin: Vector<3>,
    /// Each point with its intensity, or 0.
    pub(super) structure: Pile<(Point, f32)>,
    pub(super) contents: Pile<(Point, f32)>,
    pub(super) has_intensities: bool,
    pub(super) vertices: Pile<Point>,
    pub(super) triangles: Pile<[u32; 3]>,
    seams: Seams,
}

impl Surfaces {
    pub fn new(cache: &Cache) -> Self {
        let [structure, contents] = [(); 2].map(|()| Pile::of([], cache));
        Self {
            origin: Vector::zeros(),
            structure,
            contents,
            has_intensities: false,
            vertices: Pile::of([], cache),
            triangles: Pile::of([], cache),
            seams: Seams::default(),
        }
    }

    pub fn add_cloud(&mut self, cloud: &Cloud) {
        if !cloud.points.is_empty() {
            self.origin = cloud.origin;
        }
        self.has_intensities |= !cloud.intensities.is_empty();
        let mut points =
            cloud.points.iter().copied().zip(cloud.intensities.iter().copied().chain(repeat(0.0)));
        self.structure.extend(points.by_ref().take(cloud.structure().len()));
        self.contents.extend(points);
    }

    pub fn add_mesh(&mut self, part: &Mesh) {
        let Mesh { vertices, triangles, .. } = self.seams.join(part);
        self.vertices.extend(vertices);
        self.triangles.extend(triangles);
    }
}

impl MapFiles {
    /// Draws one of the snapshot's maps, on all cores.
    pub fn of(snapshot: &Snapshot, archive: &Archive, map: &Map, settings: &Settings) -> Self {
        let cache = &archive.cache();
        let (mut slices, mut structure, mut changes) = (Vec::new(), Vec::new(), Vec::new());
        let mut surfaces = Surfaces { origin: products::origin_of(map), ..Surfaces::new(cache) };
        let atlas = Atlas::following(&[], map, archive, &settings.products);
        for drawn in products::draw_all(&atlas) {
            slices.extend(drawn.slices);
            structure.extend(drawn.structures);
            changes.extend(drawn.changes);
            drawn.clouds.iter().for_each(|cloud| surfaces.add_cloud(cloud));
            drawn.meshes.iter().for_each(|mesh| surfaces.add_mesh(mesh));
        }
        let levels = (0..).map_while(|level| atlas.on_level(level));
        let levels = levels.map(|level| products::stitch(&products::draw_slices(&level))).collect();
        drop(atlas);
        let trajectories = map.runs.iter().map(|run| Trajectory {
            robot: run.robot.clone(),
            ordinal: run.ordinal,
            rows: Pile::of(archive.trajectory(map, run), cache),
            warp: archive.warp_vertices(run),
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
        // The tiles, their stitched grid, its version without contents, and the picture.
        cache.make_room(4 * slices.iter().map(|tile| tile.cells.len()).sum::<usize>());
        Self {
            grid: products::stitch(&slices),
            levels,
            structure,
            changes,
            surfaces,
            field: (settings.products.field != Method::None)
                .then(|| products::optimised_field(map, archive, settings)),
            graph: pose_graph(snapshot, archive, map),
            trajectories,
            loops,
        }
    }
}

/// A map's submaps in the graph as vertices, numbered run by run; the steps between them and the loops in use as edges.
pub fn pose_graph(snapshot: &Snapshot, archive: &Archive, map: &Map) -> G2oGraph {
    let dimension = snapshot.dimension.unwrap_or(Dimension::Two);
    let keys: FxHashMap<_, _> = archive.in_graph(map).map(|placed| placed.submap.id).zip(0..).collect();
    let vertices = (0..).zip(archive.in_graph(map).map(|placed| placed.map_from_submap)).collect();
    let pairs = map.runs.iter().flat_map(|run| run.submaps.windows(2));
    let steps = pairs.filter(|pair| !pair[1].submap.follows_a_cut()).filter_map(|pair| {
        let (from, to) = (&pair[0].submap, &pair[1].submap);
        let placed = pair[0].map_from_submap.between(&pair[1].map_from_submap);
        // Across replaced submaps, their loops have long since corrected the steps.
        let span = f64::from(to.id.sequence.saturating_sub(from.id.sequence).max(1));
        let measured =
            if span > 1.0 { placed } else { from.local_from_submap.between(&to.local_from_submap) };
        (measured.between(&placed).translation.norm() < DISPROVED).then(|| G2oEdge {
            from: keys[&from.id],
            to: keys[&to.id],
            measured,
            information: step_information(dimension) / span,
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
