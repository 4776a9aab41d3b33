//! A folder of scans, one to a file, with their poses and times beside them.

mod frame;
mod layout;
mod tables;

use std::path::{Path, PathBuf};

pub(super) use layout::expect_cloud;
use tables::Beside;

use super::error::FormatError;
use super::file::{entries, extension, name};
use super::stream::{Notes, ScanSource, ScanStream};
use super::{cloud, fixes};
use crate::geometry::{Pose, Scan, Stamp, point_of};
use crate::settings::{CloudFrame, InputSettings};

struct Folder {
    files: Vec<PathBuf>,
    stamps: Vec<Stamp>,
    poses: Vec<Pose<3>>,
    /// Whether the points are in the frame of the poses.
    is_placed: bool,
    next: usize,
}

/// A single cloud, as a recording of one scan.
pub(super) fn open_file(path: &Path, settings: &InputSettings) -> Result<ScanStream, FormatError> {
    let mut notes = Notes::of(path);
    notes.fact("format", format_args!("one .{} cloud", extension(path)));
    notes.files.push(path.to_owned());
    let (files, stamps) = (notes.files.clone(), vec![Stamp(0)]);
    let folder = Folder { files, stamps, poses: Vec::new(), is_placed: false, next: 0 };
    ScanStream::start(folder, settings, notes)
}

pub(super) fn open(path: &Path, settings: &InputSettings) -> Result<ScanStream, FormatError> {
    let mut notes = Notes::of(path);
    let (root, files) = layout::find_scans(path, &mut notes)?;
    notes.files.clone_from(&files);
    let beside = Beside { scans: &files, root: &root, files: &entries(&root)? };
    let table = beside.poses(&settings.poses, &mut notes)?;
    let (stamps, poses) = (beside.stamps(table.stamps, &mut notes)?, table.poses);
    let is_placed = match settings.cloud_frame {
        CloudFrame::Detect => frame::is_that_of_poses(&files, &poses),
        CloudFrame::Sensor => false,
        CloudFrame::World if poses.is_empty() => {
            return Err(notes.error("input.cloud_frame is world, but no poses say where the sensor was"));
        }
        CloudFrame::World => true,
    };
    if is_placed && settings.cloud_frame == CloudFrame::Detect {
        let cause =
            "the clouds are taken to be in the frame of the poses already; input.cloud_frame says otherwise";
        notes.warn_of_input(cause);
    }

    if let Some(file) = beside.table("input.fixes", &settings.fixes, &["gnss"])? {
        notes.fixes = fixes::read(&file, settings.given_antenna().unwrap_or_default(), &mut notes)?;
        notes.fact("fixes", format!("{} in {}", notes.fixes.len(), name(&file)));
        notes.files.push(file);
    }
    let folder = Folder { files, stamps, poses, is_placed, next: 0 };
    ScanStream::start(folder, settings, notes)
}

/// Many drivers put a beam with no return at the origin.
fn in_own_frame(file: &Path, notes: &mut Notes) -> Result<Scan, FormatError> {
    let cloud::Loaded { points, intensities, has_viewpoint, shortfall } = cloud::load::<f32>(file)?;
    shortfall.into_iter().for_each(|shortfall| notes.warn(shortfall));
    // Some tools note a pose there and leave the points as they were; others move the points too.
    if has_viewpoint {
        let cause = "the PCD VIEWPOINT is ignored: points are taken to be in the sensor's frame";
        notes.warn_of(file.parent().unwrap_or(file), cause);
    }
    let mut scan = Scan { points, intensities, ..Scan::default() };
    scan.retain(|point| *point != [0.0; 3]);
    Ok(scan)
}

fn seen_from(pose: Option<&Pose<3>>, file: &Path) -> Result<Scan, FormatError> {
    let back = pose.ok_or_else(|| FormatError::new(file, "no pose says where the sensor was"))?.inverse();
    let cloud::Loaded { points, intensities, .. } = cloud::load::<f64>(file)?.if_whole()?;
    let points = points.into_iter().map(|point| point_of(&back.apply(&point.into()))).collect();
    Ok(Scan { points, intensities, ..Scan::default() })
}

impl ScanSource for Folder {
    fn next_scan(&mut self, notes: &mut Notes) -> Result<Option<Scan>, FormatError> {
        let Some(file) = self.files.get(self.next) else { return Ok(None) };
        let pose = self.poses.get(self.next);
        let read = if self.is_placed { seen_from(pose, file) } else { in_own_frame(file, notes) };
        let read = read.and_then(|scan| {
            if scan.is_empty() { Err(FormatError::new(file, "holds no finite point")) } else { Ok(scan) }
        });
        let read = read.map_err(|fault| notes.skip(fault)).unwrap_or_default();
        let scan = Scan { stamp: self.stamps[self.next], odom_from_sensor: pose.copied(), ..read };
        self.next += 1;
        Ok(Some(scan))
    }

    fn progress(&self) -> Option<f64> {
        Some(self.next as f64 / self.files.len() as f64)
    }
}
