//! `fleetmap graph`: optimises a g2o pose graph.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::PathBuf;

use anyhow::ensure;
use fleetmap::formats::g2o::{self, G2oEdge};
use fleetmap::geometry::Pose;
use fleetmap::graph::KeyedGraph;
use fleetmap::settings::Settings;
use fleetmap::solver::Edge;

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
}

pub fn run(args: Args, _: &Settings) -> anyhow::Result<()> {
    let mut file = g2o::read(&args.inputs)?;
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
        information: edge.information,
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
    g2o::write(&args.out, &file)?;
    let dropped = if args.robust {
        format!(" ({} dropped as false)", graph.edges.len() - file.edges.len())
    } else {
        String::new()
    };
    let (poses, edges) = (file.vertices.len(), file.edges.len());
    Ok(writeln!(std::io::stdout(), "{poses} poses, {edges} edges{dropped}, cost {:.6}", solved.cost)?)
}
