//! Pose graphs in g2o's text format.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use rustc_hash::{FxHashMap, FxHashSet};

use super::poses::{NOT_A_QUATERNION, pose_of_quaternion};
use super::text::{Line, TextReader, quoted};
use super::{FormatError, file};
use crate::geometry::{Dimension, Matrix, Pose};

/// A pose graph, embedded in 3D.
#[derive(Clone, Debug, PartialEq)]
pub struct G2oGraph {
    pub dimension: Dimension,
    /// In file order, each key once. Edges may name keys that have no vertex.
    pub vertices: Vec<(u64, Pose<3>)>,
    pub edges: Vec<G2oEdge>,
}

/// A measured transform between two vertices.
#[derive(Clone, Debug, PartialEq)]
pub struct G2oEdge {
    pub from: u64,
    pub to: u64,
    /// The pose of `to` in the frame of `from`.
    pub measured: Pose<3>,
    /// Over (x, y, z, roll, pitch, yaw); rows that 2D lacks are zero.
    pub information: Matrix<6>,
}

/// How the lines of one dimension are spelt.
struct Dialect {
    dimension: Dimension,
    vertex: &'static str,
    edge: &'static str,
    pose_numbers: usize,
    axes: &'static [usize],
}

const PLANAR: Dialect = Dialect {
    dimension: Dimension::Two,
    vertex: "VERTEX_SE2",
    edge: "EDGE_SE2",
    pose_numbers: 3,
    axes: &[0, 1, 5],
};
const SPATIAL: Dialect = Dialect {
    dimension: Dimension::Three,
    vertex: "VERTEX_SE3:QUAT",
    edge: "EDGE_SE3:QUAT",
    pose_numbers: 7,
    axes: &[0, 1, 2, 3, 4, 5],
};

impl Dialect {
    /// The entries of the information matrix, in the order of the file.
    fn upper_triangle(&self) -> impl Iterator<Item = (usize, usize)> {
        let axes = self.axes;
        (0..axes.len()).flat_map(move |row| axes[row..].iter().map(move |&column| (axes[row], column)))
    }

    /// The keys, the pose and the further numbers of a line.
    fn parse<const KEYS: usize>(
        &self,
        line: &Line,
        further: usize,
    ) -> Result<([u64; KEYS], Pose<3>, Vec<f64>), FormatError> {
        let mut values = line.finite_numbers(1 + KEYS)?;
        if values.len() != self.pose_numbers + further {
            let (expected, found) = (KEYS + self.pose_numbers + further, line.fields().count() - 1);
            return Err(line.error(format_args!("expected {expected} numbers after the tag, found {found}")));
        }
        let mut keys = [0; KEYS];
        for (key, field) in keys.iter_mut().zip(line.fields().skip(1)) {
            let fault = |_| line.error(format_args!("{} is not a vertex id", quoted(field)));
            *key = field.strip_suffix(".0").unwrap_or(field).parse().map_err(fault)?;
        }
        let pose = match values[..self.pose_numbers] {
            [x, y, yaw] => Some(Pose::planar(x, y, yaw)),
            [x, y, z, qx, qy, qz, qw] => pose_of_quaternion([x, y, z], [qx, qy, qz, qw]),
            _ => None,
        };
        Ok((keys, pose.ok_or_else(|| line.error(NOT_A_QUATERNION))?, values.split_off(self.pose_numbers)))
    }

    fn parse_edge(&self, line: &Line) -> Result<G2oEdge, FormatError> {
        let entries = self.axes.len() * (self.axes.len() + 1) / 2;
        let ([from, to], measured, upper) = self.parse(line, entries)?;
        let mut information = Matrix::<6>::zeros();
        for ((row, column), value) in self.upper_triangle().zip(upper) {
            (information[(row, column)], information[(column, row)]) = (value, value);
        }
        if from == to {
            return Err(line.error(format_args!("the edge joins vertex {from} to itself")));
        } else if information.diagonal().min() < 0.0 {
            return Err(line.error("the information matrix has a negative diagonal entry"));
        }
        Ok(G2oEdge { from, to, measured, information })
    }

    fn write_pose(&self, out: &mut impl Write, pose: &Pose<3>) -> io::Result<()> {
        let [x, y, z]: [f64; 3] = pose.translation.into();
        if self.dimension == Dimension::Two {
            return write!(out, " {x:?} {y:?} {:?}", pose.yaw());
        }
        let [qx, qy, qz, qw] = pose.quaternion();
        write!(out, " {x:?} {y:?} {z:?} {qx:?} {qy:?} {qz:?} {qw:?}")
    }
}

/// Reads one graph from one file or several, such as one for each robot. An edge that an earlier file also
/// holds counts once.
pub fn read(paths: &[PathBuf]) -> Result<G2oGraph, FormatError> {
    let mut graph = G2oGraph { dimension: Dimension::Two, vertices: Vec::new(), edges: Vec::new() };
    let mut keys = FxHashSet::default();
    for path in paths {
        let mut earlier: FxHashMap<(u64, u64), Vec<usize>> = FxHashMap::default();
        for (index, edge) in graph.edges.iter().enumerate() {
            earlier.entry((edge.from, edge.to)).or_default().push(index);
        }
        let (mut reader, mut started) = (TextReader::open(path)?, false);
        while let Some(line) = reader.next_line()? {
            let Some((dialect, is_edge)) = classify(&line, started)? else { continue };
            if dialect.dimension != graph.dimension && !(keys.is_empty() && graph.edges.is_empty()) {
                return Err(
                    line.error(format_args!("a {} line in a {} graph", dialect.dimension, graph.dimension))
                );
            }
            (graph.dimension, started) = (dialect.dimension, true);
            if is_edge {
                let edge = dialect.parse_edge(&line)?;
                let alike = earlier.get(&(edge.from, edge.to));
                if !alike.is_some_and(|alike| alike.iter().any(|&index| graph.edges[index] == edge)) {
                    graph.edges.push(edge);
                }
            } else {
                let ([key], pose, _) = dialect.parse(&line, 0)?;
                graph.vertices.extend(keys.insert(key).then_some((key, pose)));
            }
        }
        reader.expect_whole()?;
        if !started {
            return Err(FormatError::new(path, "holds no g2o vertex or edge"));
        }
    }
    Ok(graph)
}

/// A line's dialect and whether it is an edge. `None` for a line that changes no cost.
fn classify(line: &Line, started: bool) -> Result<Option<(&'static Dialect, bool)>, FormatError> {
    let tag = line.fields().next().unwrap_or_default();
    for dialect in [&PLANAR, &SPATIAL] {
        let is_edge = tag.eq_ignore_ascii_case(dialect.edge);
        if is_edge || tag.eq_ignore_ascii_case(dialect.vertex) {
            return Ok(Some((dialect, is_edge)));
        }
    }
    if tag == "FIX" || tag.starts_with("PARAMS_") || (!started && line.is_heading()) {
        return Ok(None);
    }
    let known = [PLANAR.vertex, PLANAR.edge, SPATIAL.vertex, SPATIAL.edge].join(", ");
    Err(line.error(format_args!("{} is not one of {known}", quoted(tag))))
}

/// Writes the vertices, then the edges.
pub fn write(path: &Path, graph: &G2oGraph) -> Result<(), FormatError> {
    let dialect = if graph.dimension == Dimension::Two { &PLANAR } else { &SPATIAL };
    file::create(path, |out| {
        for (key, pose) in &graph.vertices {
            write!(out, "{} {key}", dialect.vertex)?;
            dialect.write_pose(out, pose)?;
            out.write_all(b"\n")?;
        }
        for edge in &graph.edges {
            write!(out, "{} {} {}", dialect.edge, edge.from, edge.to)?;
            dialect.write_pose(out, &edge.measured)?;
            for value in dialect.upper_triangle().map(|entry| edge.information[entry]) {
                if value == 0.0 { out.write_all(b" 0")? } else { write!(out, " {value:?}")? }
            }
            out.write_all(b"\n")?;
        }
        Ok(())
    })
}
