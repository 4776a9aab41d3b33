//! GICP from raw points to a pose: voxel filter, normals, trees and registration. Reading is not timed.

use std::num::NonZero;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use fleetmap::internal::formats::cloud;
use fleetmap::internal::geometry::{Matrix, Point, Pose, Vector, vector_of, voxel_centroids};
use fleetmap::internal::registration::{Gicp, Surface};

use crate::measure::{self, Times, cpu_seconds, timed};

/// Register one cloud onto another from the identity, with preprocessing
#[derive(clap::Args)]
pub struct Args {
    /// A PLY or PCD file
    source: PathBuf,
    /// A PLY or PCD file
    target: PathBuf,
    /// The true target_from_source, as 4 rows of 4 numbers [default: T_target_source.txt beside the target]
    #[arg(long, value_name = "FILE")]
    truth: Option<PathBuf>,
    /// Metres
    #[arg(long, default_value_t = 0.25, value_parser = measure::positive)]
    voxel: f64,
    /// How often to register
    #[arg(long, default_value = "50")]
    repeats: NonZero<usize>,
}

fn read_pose(path: &Path) -> Result<Pose<3>> {
    let text = std::fs::read_to_string(path)?;
    let numbers: Vec<f64> = text.split_whitespace().map(str::parse).collect::<Result<_, _>>()?;
    ensure!(numbers.len() == 16, "it has {} numbers, not 16", numbers.len());
    let matrix = Matrix::<4>::from_row_slice(&numbers);
    let rotation = Pose::nearest_rotation(&matrix.fixed_view::<3, 3>(0, 0).into());
    Ok(Pose { translation: matrix.fixed_view::<3, 1>(0, 3).into(), ..rotation })
}

fn surface(points: &[Point], voxel: f64) -> Surface<3> {
    Surface::new(&voxel_centroids(points.iter().map(vector_of), voxel), |_| Vector::zeros())
}

pub fn run(args: &Args) -> Result<()> {
    let (source, target) = (cloud::read(&args.source)?, cloud::read(&args.target)?);
    let path = args.truth.clone().unwrap_or_else(|| args.target.with_file_name("T_target_source.txt"));
    let truth = read_pose(&path).with_context(|| format!("cannot read {}", path.display()))?;
    let gicp = Gicp { first_reach: 4.0 * args.voxel, last_reach: 2.0 * args.voxel, noise: 0.1 * args.voxel };

    let (mut seconds, mut found) = (Vec::new(), Pose::identity());
    let cpu_before = cpu_seconds(std::process::id())?;
    for _ in 0..args.repeats.get() {
        let ((source, target), preprocessing) =
            timed(|| rayon::join(|| surface(&source, args.voxel), || surface(&target, args.voxel)));
        let (result, registration) =
            timed(|| gicp.register::<3, 6>(&source.surfels, &target, Pose::identity()));
        ensure!(result.converged, "the registration did not converge");
        found = result.target_from_source;
        seconds.push([preprocessing + registration, preprocessing, registration]);
    }
    let cpu = (cpu_seconds(std::process::id())? - cpu_before) / seconds.len() as f64;

    println!("points: {} onto {}", source.len(), target.len());
    for (part, name) in ["time", "  preprocessing", "  registration"].iter().enumerate() {
        println!("{name}: {}", Times::from_iter(seconds.iter().map(|seconds| seconds[part])));
    }
    println!("CPU: mean {:.1} ms", 1e3 * cpu);
    let error = truth.between(&found);
    let squares = source.iter().map(vector_of::<3>).map(|point| (error.apply(&point) - point).norm_squared());
    println!(
        "error: {:.4} m at the points ({:.4} m, {:.3} degrees)",
        (squares.sum::<f64>() / source.len() as f64).sqrt(),
        error.translation.norm(),
        error.angle().to_degrees()
    );
    Ok(())
}
