//! Which of a folder's files are its scans, and where the tables beside them are.

use std::path::{Path, PathBuf};

use crate::formats::file::{entries, extension, name};
use crate::formats::stream::Notes;
use crate::formats::text::number;
use crate::formats::{FormatError, InFile, cloud};
use crate::words::counted;

/// In order of preference, as are the lists below. Case does not matter.
const SCAN_FOLDERS: [&str; 7] = ["scans", "velodyne", "pcd", "ply", "clouds", "lidar", "points"];
pub const POSE_STEMS: [&str; 5] = ["odom_poses", "poses", "odometry", "odom", "trajectory"];
pub const TIME_STEMS: [&str; 2] = ["times", "timestamps"];
const KITTI_RAW: &str = "velodyne_points";
const TEXT_EXTENSIONS: [&str; 4] = ["tum", "txt", "csv", "kitti"];

/// What SLAM programs save under a cloud's extension, each with what to give instead.
const NO_CLOUDS: [(&[&str], &str); 2] = [
    (
        &["graph.bin", "values.bin"],
        "part of a GLIM dump; export the map from GLIM as a PLY file, and give that",
    ),
    (
        &["trajectory.pcd", "transformations.pcd"],
        "LIO-SAM's list of poses; give the map beside it, such as GlobalMap.pcd",
    ),
];

/// Refuses a file that only has the extension of a cloud.
pub fn expect_cloud(file: &Path) -> Result<(), FormatError> {
    let known = NO_CLOUDS.iter().find(|(names, _)| names.contains(&name(file).to_lowercase().as_str()));
    known.map_or(Ok(()), |(_, what)| Err(FormatError::new(file, format_args!("this is no scan, but {what}"))))
}

/// The folder in which poses and times are to be found, and the scans in order.
pub fn find_scans(path: &Path, notes: &mut Notes) -> Result<(PathBuf, Vec<PathBuf>), FormatError> {
    let rank = |folder: &Path| SCAN_FOLDERS.iter().position(|known| name(folder).eq_ignore_ascii_case(known));
    let clouds_in = |folder: &Path| {
        let mut files = entries(folder).unwrap_or_default();
        files.retain(|file| cloud::EXTENSIONS.contains(&extension(file).as_str()));
        files
    };
    if path.join(KITTI_RAW).is_dir() {
        return find_scans(&path.join(KITTI_RAW), notes);
    }
    let inside = entries(path)?;
    let mut folders: Vec<&PathBuf> =
        inside.iter().filter(|entry| entry.is_dir() && !clouds_in(entry).is_empty()).collect();
    folders.sort_by_key(|folder| rank(folder).unwrap_or(usize::MAX));
    // A lone cloud beside a folder of them is a saved map, not the scans.
    let loose = clouds_in(path).len();
    if path.join("graph.txt").exists() {
        clouds_in(path).iter().try_for_each(|file| expect_cloud(file))?;
    }
    let folder = match folders[..] {
        [first, ..] if rank(first).is_some() => first,
        [only] if loose < 2 => only,
        [_, _, ..] if loose < 2 => {
            let names = folders.iter().map(|folder| name(folder)).collect::<Vec<_>>().join(", ");
            return Err(format!("several folders hold scans ({names}); give each as an input")).in_file(path);
        }
        _ => path,
    };
    let mut files = clouds_in(folder);
    // Scans are a numbered series. What programs save beside them is not.
    let is_numbered = |file: &PathBuf| name(file).contains(|letter: char| letter.is_ascii_digit());
    let numbered = files.iter().filter(|file| is_numbered(file)).count();
    if numbered < 2 {
        files.iter().try_for_each(|file| expect_cloud(file))?;
    } else if let Some(odd) =
        files.iter().find(|file| !is_numbered(file)).filter(|_| 2 * numbered >= files.len())
    {
        notes.warn_of(odd, "not used: clouds with no number in their names are taken for no scans");
        files.retain(is_numbered);
    }
    let count = |kind: &&str| files.iter().filter(|file| extension(file) == *kind).count();
    let Some(kind) = cloud::EXTENSIONS.into_iter().rev().filter(|kind| count(kind) > 0).max_by_key(count)
    else {
        return Err("holds no .pcd, .ply, .bin or .xyz scans, and no .mcap, .db3 or .bag files")
            .in_file(path);
    };
    if count(&kind) < files.len() {
        notes.warn_of(folder, format_args!("holds clouds of several formats; the .{kind} files are used"));
        files.retain(|file| extension(file) == kind);
    }
    // As decimals, 10.25 comes before 10.5.
    if numbers_in_names(&files).is_some() {
        files.sort_by(|a, b| number_in_name(a).unwrap_or(0.0).total_cmp(&number_in_name(b).unwrap_or(0.0)));
    }
    let found = counted(files.len(), &format!(".{kind} file"));
    notes.fact("format", format_args!("{found} in {}", folder.display()));
    let is_of_scans = rank(path).is_some() || path.parent().is_some_and(|parent| parent.ends_with(KITTI_RAW));
    let is_within_layout = folder == path && is_of_scans && find_text(&inside, &POSE_STEMS).is_none();
    Ok((if is_within_layout { path.join("..") } else { path.to_owned() }, files))
}

pub fn find_text<'a>(files: &'a [PathBuf], stems: &[&str]) -> Option<&'a PathBuf> {
    let mut wanted =
        stems.iter().flat_map(|stem| TEXT_EXTENSIONS.map(|extension| format!("{stem}.{extension}")));
    wanted.find_map(|wanted| files.iter().find(|file| name(file).eq_ignore_ascii_case(&wanted)))
}

fn number_in_name(file: &Path) -> Option<f64> {
    number(file.file_stem()?.to_str()?).filter(|value| value.is_finite())
}

pub fn numbers_in_names(files: &[PathBuf]) -> Option<Vec<f64>> {
    files.iter().map(|file| number_in_name(file)).collect()
}
