//! The time of one iteration of SDF SLAM, with six samples a beam, as the difference between a refinement
//! of two iterations and a refinement of one.

use std::collections::HashMap;
use std::num::NonZero;
use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use fleetmap::internal::formats::{self, Content, poses};
use fleetmap::internal::geometry::{Dimension, Stamp};
use fleetmap::internal::refine::refine_recording;
use fleetmap::internal::settings::{Method, RefineSettings};

use crate::measure::{self, Times, timed};

/// Time one iteration of SDF SLAM on a 2D recording
#[derive(clap::Args)]
pub struct Args {
    /// A log or a bag
    recording: PathBuf,
    /// First poses. Only the scans that they name are used
    #[arg(value_name = "POSES.tum")]
    initial: PathBuf,
    /// Metres per cell
    #[arg(long, default_value_t = 0.1, value_parser = measure::positive)]
    resolution: f64,
    /// How often to refine
    #[arg(long, default_value = "9")]
    repeats: NonZero<usize>,
}

pub fn run(args: &Args) -> Result<()> {
    let stream = match formats::open(&args.recording, &Default::default())?.content {
        Content::Scans(stream) if stream.dimension() == Dimension::Two => stream,
        _ => bail!("{} holds no 2D scans", args.recording.display()),
    };
    let micros = |stamp: Stamp| (stamp.0 + 500).div_euclid(1000);
    let mut rows: HashMap<_, _> =
        poses::read_tum(&args.initial)?.into_iter().map(|(stamp, pose)| (micros(stamp), pose)).collect();
    let (mut scans, mut initial) = (Vec::new(), Vec::new());
    for scan in stream {
        let scan = scan?;
        if let Some(pose) = rows.remove(&micros(scan.stamp)) {
            scans.push(scan);
            initial.push(pose);
        }
    }
    ensure!(rows.is_empty(), "{} poses of {} match no scan's stamp", rows.len(), args.initial.display());
    println!(
        "recording: {} scans, {} beams",
        scans.len(),
        scans.iter().map(|scan| scan.points.len()).sum::<usize>()
    );

    let refine = |iterations| {
        let mut settings = RefineSettings::default();
        (settings.stages, settings.iterations, settings.resolution) = (1, iterations, args.resolution);
        timed(|| refine_recording(Dimension::Two, Method::Sdf, &scans, &initial, &settings, &mut |_| {}))
    };
    let (mut first_iterations, mut second_iterations) = (Vec::new(), Vec::new());
    for _ in 0..args.repeats.get() {
        let ((once, shorter), (twice, longer)) = (refine(1), refine(2));
        ensure!(once? != twice?, "the refinement settled after one iteration; start it from rougher poses");
        first_iterations.push(shorter);
        second_iterations.push(longer - shorter);
    }
    println!("one iteration: {}", Times::from_iter(second_iterations));
    println!("the first, with sampling, normals and checks: {}", Times::from_iter(first_iterations));
    Ok(())
}
