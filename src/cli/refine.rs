//! `fleetmap refine`.

use std::collections::{HashMap, VecDeque};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use fleetmap::internal::formats::{self, Content, poses};
use fleetmap::internal::geometry::{Pose, Scan, Stamp};
use fleetmap::internal::merge::{Archive, Map};
use fleetmap::internal::output::{self, Report, StageTimes};
use fleetmap::internal::refine::refine_recording;
use fleetmap::internal::settings::{Method, Settings};
use fleetmap::internal::words::counted;

use super::progress;

/// Optimise the poses and the map of one recording together
#[derive(clap::Args)]
pub struct Args {
    /// The recording
    input: PathBuf,
    /// What the map holds
    #[arg(long)]
    method: MethodName,
    /// Start from these sensor poses instead of the odometry
    #[arg(long, value_name = "POSES.tum")]
    initial: Option<PathBuf>,
    /// Where to write the map
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum MethodName {
    /// Occupancy-SLAM
    Occupancy,
    /// SDF SLAM in 2D, SDF-BA in 3D
    Sdf,
}

pub fn run(args: Args, settings: &Settings) -> anyhow::Result<()> {
    let (mut times, progress, input) =
        (StageTimes::default(), progress::bar("refining"), args.input.display());
    times.start("reading");
    let recording = formats::open(&args.input, &settings.input)?;
    let Content::Scans(mut stream) = recording.content else {
        bail!("{input} is a saved map, and `refine` needs scans");
    };
    let mut scans: Vec<Scan> = stream.by_ref().collect::<Result<_, _>>()?;
    let all = scans.len();
    scans.retain(|scan| scan.first_from_sensor == Pose::identity());
    scans.iter_mut().for_each(Scan::deskew);
    let of_others = all - scans.len();
    let initial = match &args.initial {
        Some(path) => poses_of(&scans, path)?,
        None => odometry_of(&scans, settings).with_context(|| {
            format!("{input} has no odometry to start from: give --initial, or set refine.increment")
        })?,
    };
    output::prepare_folder(&args.out, &[&recording.files[..], args.initial.as_slice()].concat())?;

    times.start("refinement");
    let method = match args.method {
        MethodName::Occupancy => Method::Occupancy,
        MethodName::Sdf => Method::Sdf,
    };
    let (dimension, mut notes) = (stream.dimension(), stream.warnings().to_vec());
    let refined = refine_recording(dimension, method, &scans, &initial, &settings.refine, &mut |done| {
        progress::set(&progress, done)
    });
    let poses = refined.unwrap_or_else(|reason| {
        notes.push(format!("The poses were left as they were: {reason}."));
        initial
    });

    let snapshot = output::snapshot_of_run(&recording.name, dimension, scans, &poses);
    let archive = Archive::of(snapshot.maps.iter().flat_map(Map::submaps));
    let mut report = Report::of(&snapshot, &archive, settings);
    report.notes.splice(..0, notes);
    report.drop_input(&recording.name, "unreadable scans", stream.skipped());
    report.drop_input(&recording.name, "scans of other sensors than the first", of_others);
    output::write_snapshot(&args.out, &snapshot, &archive, settings, &mut report, times)?;
    drop(progress);
    Ok(std::io::stdout().write_all(output::summary(&report).as_bytes())?)
}

/// A scan without odometry starts where the one before it does.
fn odometry_of(scans: &[Scan], settings: &Settings) -> Option<Vec<Pose<3>>> {
    let first = scans.iter().find_map(|scan| scan.odom_from_sensor);
    let mut last = first.or((settings.refine.increment > 0).then(Pose::identity))?;
    let poses = scans.iter().map(|scan| {
        last = scan.odom_from_sensor.unwrap_or(last);
        last
    });
    Some(poses.collect())
}

/// Each scan's row of a TUM file: by stamp, or else, if they are as many, in order.
fn poses_of(scans: &[Scan], path: &Path) -> anyhow::Result<Vec<Pose<3>>> {
    let rows = poses::read_tum(path)?;
    let micros = |stamp: Stamp| stamp.0.saturating_add(500).div_euclid(1000);
    let mut by_stamp = HashMap::<_, VecDeque<_>>::new();
    rows.iter().for_each(|(stamp, pose)| by_stamp.entry(micros(*stamp)).or_default().push_back(*pose));
    let row_of =
        |scan: &Scan| by_stamp.get_mut(&micros(scan.stamp)).and_then(VecDeque::pop_front).ok_or(scan.stamp);
    match scans.iter().map(row_of).collect() {
        Ok(poses) => Ok(poses),
        Err(_) if rows.len() == scans.len() => Ok(rows.into_iter().map(|(_, pose)| pose).collect()),
        Err(stamp) => bail!(
            "{} has {} for {}, and none for the scan stamped {stamp}",
            path.display(),
            counted(rows.len(), "pose"),
            counted(scans.len(), "scan")
        ),
    }
}
