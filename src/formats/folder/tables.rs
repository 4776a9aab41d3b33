//! The poses and the stamps of a folder's scans.

use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use super::layout::{POSE_STEMS, TIME_STEMS, find_text, numbers_in_names};
use crate::formats::error::{FormatError, InFile};
use crate::formats::file::{extension, name};
use crate::formats::poses::{self, NOT_A_ROTATION, PoseTable};
use crate::formats::stream::Notes;
use crate::formats::text::TextReader;
use crate::geometry::{Pose, Stamp};
use crate::words::counted;

/// A program that saves its tables now and then may end this many rows behind its scans, or a tenth of them. A table
/// that lacks more is likelier to be of keyframes, or of another run.
const LAG: usize = 10;

/// The scans, and the files in the folder where their tables are.
pub struct Beside<'a> {
    pub scans: &'a [PathBuf],
    pub root: &'a Path,
    pub files: &'a [PathBuf],
}

impl Beside<'_> {
    /// The file that a setting names, within the folder of scans or else from the working directory. If its `value` is
    /// empty, the first with one of these `stems`.
    pub fn table(&self, setting: &str, value: &str, stems: &[&str]) -> Result<Option<PathBuf>, FormatError> {
        let missing =
            || format!("{setting} names {value}, which is neither here nor in the working directory");
        let mut named = [self.root.join(value), value.into()].into_iter().filter(|file| file.exists());
        match value {
            "" => Ok(find_text(self.files, stems).cloned()),
            "none" => Ok(None),
            _ => named.next().map(Some).ok_or_else(missing).in_file(self.root),
        }
    }

    /// In the order of the scans. `wanted` is the setting.
    pub fn poses(&self, wanted: &str, notes: &mut Notes) -> Result<PoseTable, FormatError> {
        let Some(file) = self.table("input.poses", wanted, &POSE_STEMS)? else {
            notes.fact("odometry", "none; scan matching alone");
            let might_be_poses =
                |file: &&PathBuf| extension(file) == "tum" || name(file).to_lowercase().contains("pose");
            if let Some(file) = self.files.iter().find(might_be_poses).filter(|_| wanted.is_empty()) {
                notes.warn_of(file, "not used; name it in input.poses if it is the odometry");
            }
            return Ok(PoseTable::default());
        };
        let mut table = poses::read(&file)?;
        if let Some(rows) = self.rows_by_index(&table) {
            table.poses = rows.iter().map(|&row| table.poses[row]).collect();
            table.stamps = table.stamps.map(|stamps| rows.iter().map(|&row| stamps[row]).collect());
        } else if table.poses.len() < self.scans.len()
            && table.indices.iter().flat_map(|all| all.windows(2)).any(|pair| pair[1] != pair[0] + 1.0)
        {
            let numbers = self.counts(table.poses.len(), "pose");
            return Err(FormatError::new(&file, format_args!("{numbers}, and its index skips some")));
        }
        self.expect_all(&file, table.poses.len(), "pose", notes)?;
        table.warning.iter().for_each(|warning| notes.warn(warning));
        notes.fact("odometry", format_args!("{} ({})", name(&file), table.layout));
        if let Some(file) = find_text(self.files, &["calib"]).filter(|_| table.is_kitti) {
            let camera_from_lidar = read_calibration(file)?;
            table
                .poses
                .iter_mut()
                .for_each(|pose| *pose = camera_from_lidar.between(pose) * camera_from_lidar);
            notes.fact("mount", format_args!("Tr in {}", name(file)));
            notes.files.push(file.clone());
        }
        Ok(table)
    }

    /// Each scan's row, if the table has an index that holds the scans' numbers once, but for those of the last.
    fn rows_by_index(&self, table: &PoseTable) -> Option<Vec<usize>> {
        let indices = table.indices.as_ref()?;
        let rows: FxHashMap<_, _> = indices.iter().map(|index| index.to_bits()).zip(0..).collect();
        let numbers = numbers_in_names(self.scans).filter(|_| rows.len() == indices.len())?;
        numbers.iter().take(rows.len()).map(|number| rows.get(&number.to_bits()).copied()).collect()
    }

    /// One for each scan. `of_poses` are those in the table of poses.
    pub fn stamps(&self, of_poses: Option<Vec<Stamp>>, notes: &mut Notes) -> Result<Vec<Stamp>, FormatError> {
        let (mut stamps, origin) = match (of_poses, find_text(self.files, &TIME_STEMS)) {
            (Some(stamps), _) => (stamps, "the poses".to_owned()),
            (None, Some(file)) => {
                let stamps = poses::read_times(file)?;
                self.expect_all(file, stamps.len(), "time", notes)?;
                (stamps, name(file))
            }
            (None, None) => {
                let in_order = || (0..self.scans.len()).map(|index| index as f64).collect();
                let numbers = numbers_in_names(self.scans).unwrap_or_else(in_order);
                (poses::stamps_of(&numbers), "the files' names or order".to_owned())
            }
        };
        notes.fact("stamps", format_args!("from {origin}"));
        while let [.., before, last] = stamps[..]
            && stamps.len() < self.scans.len()
        {
            stamps.push(Stamp(last.0.saturating_add(last.0.saturating_sub(before.0))));
        }
        Ok(stamps)
    }

    fn counts(&self, rows: usize, what: &str) -> String {
        format!("{} for {}", counted(rows, what), counted(self.scans.len(), "scan"))
    }

    /// A program that is stopped may have saved its last scans, and not yet their rows.
    fn expect_all(
        &self,
        file: &Path,
        count: usize,
        what: &str,
        notes: &mut Notes,
    ) -> Result<(), FormatError> {
        notes.files.push(file.to_owned());
        let numbers = self.counts(count, what);
        match self.scans.len().checked_sub(count) {
            Some(0) => {}
            Some(lag) if lag < count && lag <= LAG.max(self.scans.len() / 10) => {
                let cause = format!("{numbers}; none is taken for the last {}", counted(lag, "scan"));
                notes.warn_of(file, cause);
            }
            _ => return Err(FormatError::new(file, numbers)),
        }
        Ok(())
    }
}

/// KITTI's `Tr`, which takes LiDAR points to the camera's frame.
fn read_calibration(path: &Path) -> Result<Pose<3>, FormatError> {
    let mut reader = TextReader::open(path)?;
    while let Some(line) = reader.next_line()? {
        let key = line.fields().next().unwrap_or_default().trim_end_matches(':').to_lowercase();
        if matches!(key.as_str(), "tr" | "tr_velo_to_cam" | "tr_velo_cam") {
            let values = line.finite_numbers(1)?;
            if !matches!(values.len(), 12 | 16) {
                return Err(line.error(format_args!("expected 12 numbers, found {}", values.len())));
            }
            return poses::pose_of_matrix(&values).ok_or_else(|| line.error(NOT_A_ROTATION));
        }
    }
    Err(FormatError::new(path, "has no `Tr:` line; remove the file if the poses are the LiDAR's own"))
}
