//! `fleetmap graph`: optimises a g2o pose graph.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use fleetmap::internal::formats::g2o::{self, G2oEdge, G2oGraph};
use fleetmap::internal::geometry::{Dimension, Matrix, Pose};
use fleetmap::internal::graph::KeyedGraph;
use fleetmap::internal::solver::Edge;
use fleetmap::internal::words::counted;

/// Optimise a g2o pose graph; no first guess is needed
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fleetmap graph robot0.g2o robot1.g2o --robust --out merged.g2o")]
pub struct Args {
    /// The graph, or one file for each robot
    #[arg(required = true, value_name = "IN.g2o")]
    inputs: Vec<PathBuf>,
    /// Where to write the optimised vertices, and the edges that were kept
    #[arg(long, value_name = "OUT.g2o")]
    out: PathBuf,
    /// Any edge between ids that are not consecutive may be false
    #[arg(long)]
    robust: bool,
    /// Weigh 3D rotations as g2o does: by the quaternion's vector part, which is half the angle
    #[arg(long)]
    g2o_weights: bool,
}

/// Leaves an earlier file as it was unless the new one is whole.
fn write(path: &Path, graph: &G2oGraph) -> anyhow::Result<()> {
    let path = &path.canonicalize().ok().filter(|whole| whole.is_file()).unwrap_or_else(|| path.to_owned());
    if !path.is_file() {
        return Ok(g2o::write(path, graph)?);
    }
    let cannot = || format!("cannot replace {}", path.display());
    let beside = tempfile::tempdir_in(path.with_file_name("")).with_context(cannot)?;
    let unfinished = beside.path().join("graph.g2o");
    g2o::write(&unfinished, graph)?;
    std::fs::rename(unfinished, path).with_context(cannot)
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut file = g2o::read(&args.inputs)?;
    let out = args.out.canonicalize().ok().filter(|out| out.is_file());
    let is_input = out.is_some() && args.inputs.iter().any(|input| input.canonicalize().ok() == out);
    ensure!(
        !is_input,
        "{} is an input, and the output would replace it; give another --out",
        args.out.display()
    );
    let share = if args.g2o_weights && file.dimension == Dimension::Three { 0.5 } else { 1.0 };
    let scale = Matrix::<6>::from_diagonal(&[1.0, 1.0, 1.0, share, share, share].into());
    let mut keys: Vec<_> = file.edges.iter().flat_map(|edge| [edge.from, edge.to]).collect();
    keys.extend(file.vertices.iter().map(|vertex| vertex.0));
    let keys: Vec<_> = BTreeSet::from_iter(keys).into_iter().collect();
    let index = |key: u64| keys.partition_point(|&other| other < key);
    let mut poses = vec![Pose::identity(); keys.len()];
    file.vertices.iter().for_each(|&(key, pose)| poses[index(key)] = pose);
    let edge = |edge: &G2oEdge| Edge {
        from: index(edge.from),
        to: index(edge.to),
        measured: edge.measured,
        information: scale * edge.information * scale,
    };
    let edges = file.edges.iter().map(edge).collect();
    let graph = KeyedGraph { dimension: file.dimension, keys, poses, edges };

    let solved = graph.solve(args.robust);
    ensure!(
        solved.converged,
        "{}: the graph has no optimum that can be found; is every information matrix positive?",
        args.inputs[0].display()
    );
    let mut kept = solved.kept.iter();
    file.edges.retain(|_| kept.next() == Some(&true));
    file.vertices = graph.keys.into_iter().zip(solved.poses).collect();
    write(&args.out, &file)?;
    let dropped = if args.robust {
        format!(" ({} dropped as false)", graph.edges.len() - file.edges.len())
    } else {
        String::new()
    };
    let (poses, edges) = (counted(file.vertices.len(), "pose"), counted(file.edges.len(), "edge"));
    Ok(writeln!(std::io::stdout(), "{poses}, {edges}{dropped}, cost {:.6}", solved.cost)?)
}
