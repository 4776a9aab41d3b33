//! `fleetmap inspect`.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::PathBuf;

use fleetmap::internal::formats::{self, Content, ScanStream};
use fleetmap::internal::geometry::{Pose, Stamp, vector_of};
use fleetmap::internal::settings::Settings;
use fleetmap::internal::submap::{FinishedGrid, WholeCloud};
use fleetmap::internal::words::counted;
use fleetmap::{CheckUp, Tracker};

use super::table::harmless;

/// Show what an input holds, what of it would be used, and what is wrong with its robot
#[derive(clap::Args)]
pub struct Args {
    /// A ROS bag, a CARMEN log, a folder of scans, a point cloud or a nav2 map
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
}

pub fn run(args: Args, settings: &Settings) -> anyhow::Result<()> {
    let out = &mut io::stdout();
    for input in &args.inputs {
        for recording in formats::open_all(input, &settings.input)? {
            writeln!(out, "{}", harmless(&recording.name))?;
            match recording.content {
                Content::Scans(stream) => describe_scans(out, stream, settings)?,
                Content::Grid(grid) => describe_grid(out, &grid)?,
                Content::Cloud(cloud) => describe_cloud(out, &cloud)?,
            }
        }
    }
    Ok(())
}

fn row(out: &mut impl Write, subject: &str, text: impl Display) -> io::Result<()> {
    writeln!(out, "  {subject:<10} {}", harmless(&text.to_string()))
}

/// Reads the recording to its end, and tracks its robot, so that any fault shows.
fn describe_scans(out: &mut impl Write, mut stream: ScanStream, settings: &Settings) -> anyhow::Result<()> {
    stream.facts().iter().try_for_each(|(subject, text)| row(out, subject, text))?;
    let mut totals = Totals::default();
    let mut tracker = Tracker::new(stream.dimension(), settings);
    let outcome = stream.by_ref().try_for_each(|scan| {
        let scan = scan?;
        totals.add(&scan);
        tracker.push(scan);
        anyhow::Ok(())
    });
    let Totals { scans, points, farthest, stamps, backwards, driven, latest, .. } = totals;
    row(out, "scans", format_args!("{scans} in {}, {} skipped", stream.dimension(), stream.skipped()))?;
    let each = points / scans.saturating_sub(stream.skipped()).max(1);
    row(out, "points", format_args!("{each} a scan, up to {farthest:.2} m away"))?;
    if let Some([first, last]) = stamps {
        let span = last.seconds() - first.seconds();
        let steps = if backwards > 0 {
            format!(", stepping back {}", counted(backwards, "time"))
        } else {
            String::new()
        };
        row(out, "time", format_args!("{first} to {last} ({span:.1} s){steps}"))?;
    }
    if let Some(pose) = latest {
        row(out, "driven", format_args!("{driven:.2} m by odometry, to {}", place(&pose)))?;
    }
    stream.warnings().iter().try_for_each(|warning| row(out, "warning", warning))?;
    if latest.is_some() {
        let CheckUp { distance_error, turn_error, veer, mount_turn, .. } = tracker.check_up();
        let [distances, turns] = [distance_error, turn_error].map(|share| 100.0 * share);
        let (veer, turn) = (veer.to_degrees(), mount_turn.to_degrees());
        let errors =
            format!("distances {distances:+.1} %, turns {turns:+.1} %, veer {veer:.2}°/m, mount {turn:+.1}°");
        row(out, "measured", errors)?;
    }
    tracker
        .counts()
        .findings()
        .iter()
        .try_for_each(|finding| row(out, "finding", format_args!("{finding}.")))?;
    outcome
}

#[derive(Default)]
struct Totals {
    scans: usize,
    points: usize,
    farthest: f64,
    stamps: Option<[Stamp; 2]>,
    /// The latest stamp of each.
    by_sensor: BTreeMap<String, Stamp>,
    backwards: usize,
    driven: f64,
    latest: Option<Pose<3>>,
}

impl Totals {
    fn add(&mut self, scan: &fleetmap::internal::geometry::Scan) {
        self.scans += 1;
        self.points += scan.points.len();
        self.farthest =
            scan.points.iter().map(|point| vector_of::<3>(point).norm()).fold(self.farthest, f64::max);
        let [first, _] = self.stamps.unwrap_or([scan.stamp; 2]);
        self.stamps = Some([first, scan.stamp]);
        let previous = self.by_sensor.insert(scan.sensor.clone(), scan.stamp);
        self.backwards += usize::from(Some(scan.stamp) < previous);
        let odom_from_first = scan.odom_from_sensor.filter(|_| scan.first_from_sensor == Pose::identity());
        if let (Some(from), Some(to)) = (self.latest, odom_from_first) {
            self.driven += (to.translation - from.translation).norm();
        }
        self.latest = odom_from_first.or(self.latest);
    }
}

fn describe_grid(out: &mut impl Write, grid: &FinishedGrid) -> io::Result<()> {
    let [occupied, free, unknown] =
        [100, 0, -1].map(|kind| grid.cells.iter().filter(|&&cell| cell == kind).count());
    row(out, "format", "nav2 map")?;
    row(out, "size", format_args!("{} × {} cells of {} m", grid.width, grid.height, grid.resolution))?;
    row(out, "origin", place(&grid.submap_from_grid))?;
    row(out, "cells", format_args!("{occupied} occupied, {free} free, {unknown} unknown"))
}

fn describe_cloud(out: &mut impl Write, cloud: &WholeCloud) -> io::Result<()> {
    let [low, high] = cloud.bounds();
    let (size, middle) = (high - low, (low + high) / 2.0);
    row(out, "format", "the cloud of a whole site")?;
    row(out, "points", cloud.points.len())?;
    row(out, "size", format_args!("{:.1} × {:.1} × {:.1} m", size.x, size.y, size.z))?;
    row(out, "middle", format_args!("({:.1}, {:.1}, {:.1}) m", middle.x, middle.y, middle.z))
}

fn place(pose: &Pose<3>) -> String {
    let at = pose.translation;
    format!("({:.2}, {:.2}, {:.2}) m, heading {:.1}°", at.x, at.y, at.z, pose.yaw().to_degrees())
}
