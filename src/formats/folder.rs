//! A folder of scans, one to a file, with their poses and times beside them.

use std::path::{Path, PathBuf};

use super::error::FormatError;
use super::file::{entries, extension};
use super::poses::{self, NOT_A_ROTATION, Trajectory};
use super::stream::{Notes, ScanSource, ScanStream};
use super::text::{TextReader, number};
use super::{cloud, fixes, flatten};
use crate::geometry::{Pose, Reading, Scan, Stamp};
use crate::settings::InputSettings;

/// In order of preference, as are the lists below. Case does not matter.
const SCAN_FOLDERS: [&str; 7] = ["scans", "velodyne", "pcd", "ply", "clouds", "lidar", "points"];
const POSE_STEMS: [&str; 5] = ["odom_poses", "poses", "odometry", "odom", "trajectory"];
const TIME_STEMS: [&str; 2] = ["times", "timestamps"];
const TEXT_EXTENSIONS: [&str; 4] = ["tum", "txt", "csv", "kitti"];

struct Folder {
    files: Vec<PathBuf>,
    stamps: Vec<Stamp>,
    poses: Vec<Pose<3>>,
    next: usize,
    mirror: bool,
}

/// A single cloud, as a recording of one scan.
pub(super) fn open_file(path: &Path, settings: &InputSettings) -> Result<ScanStream, FormatError> {
    let mut notes = Notes::default();
    notes.fact("format", format_args!("one .{} cloud", extension(path)));
    let folder = Folder {
        files: vec![path.to_owned()],
        stamps: vec![Stamp(0)],
        poses: Vec::new(),
        next: 0,
        mirror: settings.mirror,
    };
    ScanStream::start(path, folder, settings, notes)
}

pub(super) fn open(path: &Path, settings: &InputSettings) -> Result<ScanStream, FormatError> {
    let mut notes = Notes::default();
    let (root, files) = find_scans(path, &mut notes)?;
    let beside = entries(&root)?;
    let matching = |file: &Path, count: usize, what: &str| match count == files.len() {
        true => Ok(()),
        false => Err(FormatError::new(file, format_args!("{count} {what} for {} scans", files.len()))),
    };

    let pose_file = match settings.poses.as_str() {
        "" => find_text(&beside, &POSE_STEMS).cloned(),
        "none" => None,
        name => Some(root.join(name)),
    };
    let mut trajectory = Trajectory { poses: Vec::new(), stamps: None };
    if let Some(file) = &pose_file {
        trajectory = poses::read(file)?;
        matching(file, trajectory.poses.len(), "poses")?;
        notes.fact(
            "odometry",
            format_args!("{} ({})", name(file), trajectory.stamps.as_ref().map_or("KITTI", |_| "TUM")),
        );
    } else {
        notes.fact("odometry", "none; scan matching alone");
        let might_be_poses =
            |file: &&PathBuf| extension(file) == "tum" || name(file).to_lowercase().contains("pose");
        if let Some(file) = beside.iter().find(might_be_poses).filter(|_| settings.poses.is_empty()) {
            notes.warn(FormatError::new(file, "not used; name it in input.poses if it is the odometry"));
        }
    }
    let in_kitti_format = pose_file.is_some() && trajectory.stamps.is_none();
    if let Some(file) = find_text(&beside, &["calib"]).filter(|_| in_kitti_format) {
        let camera_from_lidar = read_calibration(file)?;
        trajectory
            .poses
            .iter_mut()
            .for_each(|pose| *pose = camera_from_lidar.between(pose) * camera_from_lidar);
        notes.fact("mount", format_args!("Tr in {}", name(file)));
    }

    let (stamps, origin) = match (trajectory.stamps, find_text(&beside, &TIME_STEMS)) {
        (Some(stamps), _) => (stamps, "the poses".to_owned()),
        (None, Some(file)) => {
            let stamps = poses::read_times(file)?;
            matching(file, stamps.len(), "times")?;
            (stamps, name(file))
        }
        (None, None) => (stamps_of_names(&files), "the files' names or order".to_owned()),
    };
    notes.fact("stamps", format_args!("from {origin}"));

    let fix_file = match settings.fixes.as_str() {
        "" => find_text(&beside, &["gnss"]).cloned(),
        "none" => None,
        name => Some(root.join(name)),
    };
    let mut fixes = Vec::new();
    if let Some(file) = fix_file {
        fixes = fixes::read(&file, settings.given_antenna().unwrap_or_default(), &mut notes)?;
        notes.fact("fixes", format_args!("{} in {}", fixes.len(), name(&file)));
    }
    let folder = Folder { files, stamps, poses: trajectory.poses, next: 0, mirror: settings.mirror };
    Ok(ScanStream::start(path, folder, settings, notes)?.with_fixes(fixes))
}

impl ScanSource for Folder {
    fn next_scan(&mut self, notes: &mut Notes) -> Result<Option<Reading>, FormatError> {
        let Some(file) = self.files.get(self.next) else { return Ok(None) };
        let points = cloud::read_with_viewpoint::<f32>(file).and_then(|(mut points, has_viewpoint)| {
            // Some tools note a pose there and leave the points as they were; others move the points too.
            if has_viewpoint {
                let cause = "the PCD VIEWPOINT is ignored: points are taken to be in the sensor's frame";
                notes.warn(FormatError::new(file.parent().unwrap_or(file), cause));
            }
            // Many drivers put a beam with no return at the origin.
            points.retain(|point| *point != [0.0; 3]);
            if points.is_empty() { Err(FormatError::new(file, "holds no finite point")) } else { Ok(points) }
        });
        let points = points.map_err(|fault| notes.skip(fault)).unwrap_or_default();
        let scan = Scan {
            stamp: self.stamps[self.next],
            points,
            odom_from_sensor: self.poses.get(self.next).copied(),
        };
        self.next += 1;
        let mut reading = Reading::from(scan);
        if self.mirror && flatten::is_planar(&reading.scan.points) {
            reading.mirror();
        }
        Ok(Some(reading))
    }

    fn progress(&self) -> Option<f64> {
        Some(self.next as f64 / self.files.len() as f64)
    }
}

/// The folder in which poses and times are to be found, and the scans in order.
fn find_scans(path: &Path, notes: &mut Notes) -> Result<(PathBuf, Vec<PathBuf>), FormatError> {
    let rank = |folder: &Path| SCAN_FOLDERS.iter().position(|known| name(folder).eq_ignore_ascii_case(known));
    let clouds_in = |folder: &Path| {
        let mut files = entries(folder).unwrap_or_default();
        files.retain(|file| cloud::EXTENSIONS.contains(&extension(file).as_str()));
        files
    };
    let inside = entries(path)?;
    let mut folders: Vec<&PathBuf> =
        inside.iter().filter(|entry| entry.is_dir() && !clouds_in(entry).is_empty()).collect();
    folders.sort_by_key(|folder| rank(folder).unwrap_or(usize::MAX));
    // A lone cloud beside a folder of them is a finished map, not the scans.
    let loose = clouds_in(path).len();
    let folder = match folders[..] {
        [first, ..] if rank(first).is_some() => first,
        [only] if loose < 2 => only,
        [_, _, ..] if loose < 2 => {
            let names = folders.iter().map(|folder| name(folder)).collect::<Vec<_>>().join(", ");
            return Err(FormatError::new(
                path,
                format_args!("several folders hold scans ({names}); give each as an input"),
            ));
        }
        _ => path,
    };
    let mut files = clouds_in(folder);
    let count = |kind: &&str| files.iter().filter(|file| extension(file) == *kind).count();
    let Some(kind) = cloud::EXTENSIONS.into_iter().rev().filter(|kind| count(kind) > 0).max_by_key(count)
    else {
        return Err(FormatError::new(
            path,
            "holds no .pcd, .ply or .bin scans, and no .mcap, .db3 or .bag files",
        ));
    };
    if count(&kind) < files.len() {
        notes.warn(FormatError::new(
            folder,
            format_args!("holds clouds of several formats; the .{kind} files are used"),
        ));
        files.retain(|file| extension(file) == kind);
    }
    // As decimals, 10.25 comes before 10.5.
    if numbers_in_names(&files).is_some() {
        files.sort_by(|a, b| number_in_name(a).unwrap_or(0.0).total_cmp(&number_in_name(b).unwrap_or(0.0)));
    }
    notes.fact("format", format_args!("{} .{kind} files in {}", files.len(), folder.display()));
    let is_within_layout =
        folder == path && rank(path).is_some() && find_text(&inside, &POSE_STEMS).is_none();
    Ok((if is_within_layout { path.join("..") } else { path.to_owned() }, files))
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

fn find_text<'a>(files: &'a [PathBuf], stems: &[&str]) -> Option<&'a PathBuf> {
    let mut wanted =
        stems.iter().flat_map(|stem| TEXT_EXTENSIONS.map(|extension| format!("{stem}.{extension}")));
    wanted.find_map(|wanted| files.iter().find(|file| name(file).eq_ignore_ascii_case(&wanted)))
}

fn number_in_name(file: &Path) -> Option<f64> {
    number(file.file_stem()?.to_str()?).filter(|value| value.is_finite())
}

fn numbers_in_names(files: &[PathBuf]) -> Option<Vec<f64>> {
    files.iter().map(|file| number_in_name(file)).collect()
}

/// The names if they are numbers, else one second for each file.
fn stamps_of_names(files: &[PathBuf]) -> Vec<Stamp> {
    poses::stamps_of(
        &numbers_in_names(files).unwrap_or_else(|| (0..files.len()).map(|index| index as f64).collect()),
    )
}

/// KITTI's `Tr`, which takes LiDAR points to the camera's frame.
fn read_calibration(path: &Path) -> Result<Pose<3>, FormatError> {
    let (mut reader, mut values) = (TextReader::open(path)?, Vec::new());
    while let Some(line) = reader.next_line()? {
        let key = line.fields().next().unwrap_or_default().trim_end_matches(':').to_lowercase();
        if matches!(key.as_str(), "tr" | "tr_velo_to_cam" | "tr_velo_cam") {
            line.finite_numbers(1, &mut values)?;
            if !matches!(values.len(), 12 | 16) {
                return Err(line.error(format_args!("expected 12 numbers, found {}", values.len())));
            }
            return poses::pose_of_matrix(&values).ok_or_else(|| line.error(NOT_A_ROTATION));
        }
    }
    Err(FormatError::new(path, "has no `Tr:` line; remove the file if the poses are the LiDAR's own"))
}
