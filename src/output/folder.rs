//! Writes the output folder.

use std::collections::HashSet;
use std::fs;
use std::path::Path;

use super::owned::REPORT;
use super::swap::Swap;
use super::{MapFiles, Report, StageTimes, Surfaces, Trajectory, changes_json, picture};
use crate::formats::{FormatError, InFile, g2o, geojson, nav2, ply, poses, warp};
use crate::geometry::Dimension;
use crate::merge::{Archive, Snapshot};
use crate::products::repainted;
use crate::settings::Settings;

const TRAJECTORIES: &str = "trajectories";
const WARPS: &str = "warps";
const LEVELS: &str = "levels";
const GEOJSON: &str = "trajectories.geojson";

/// Writes `maps`, which are in the order of the report's, and then the report. It replaces the files of an
/// earlier output, and touches no others. A folder without a report is unfinished.
pub fn write(
    dir: &Path,
    report: &mut Report,
    maps: impl IntoIterator<Item = MapFiles>,
) -> Result<(), FormatError> {
    let swap = Swap::begin(dir)?;
    write_maps(swap.folder(), report, maps)?;
    finish(swap, report)
}

/// Draws and writes a snapshot's maps one at a time, and puts `times` in the report with that of the drawing.
pub fn write_snapshot(
    dir: &Path,
    snapshot: &Snapshot,
    archive: &Archive,
    settings: &Settings,
    report: &mut Report,
    mut times: StageTimes,
) -> Result<(), FormatError> {
    times.start("output");
    let swap = Swap::begin(dir)?;
    let maps = snapshot.maps.iter().map(|map| MapFiles::of(snapshot, archive, map, settings));
    write_maps(swap.folder(), report, maps)?;
    times.stop();
    report.stages = times.totals().to_vec();
    finish(swap, report)
}

fn write_maps(
    dir: &Path,
    report: &mut Report,
    maps: impl IntoIterator<Item = MapFiles>,
) -> Result<(), FormatError> {
    let mut largest = None;
    for (number, map) in maps.into_iter().enumerate() {
        let folder = dir.join(format!("map-{number}"));
        fs::create_dir_all(folder.join(TRAJECTORIES)).in_file(&folder)?;
        let (files, picture) =
            rayon::join(|| write_map(&folder, &map), || picture::write(&folder.join("map.png"), &map));
        files.and(picture)?;
        let mut taken = HashSet::new();
        for trajectory in &map.trajectories {
            let name = file_name(&trajectory.robot, trajectory.ordinal, &mut taken);
            poses::write_tum(&folder.join(TRAJECTORIES).join(&name), trajectory.rows.iter())?;
            if !trajectory.warp.is_empty() {
                fs::create_dir_all(folder.join(WARPS)).in_file(&folder)?;
                warp::write(&folder.join(WARPS).join(&name).with_extension("csv"), &trajectory.warp)?;
            }
            let mut runs = report.maps.get_mut(number).into_iter().flat_map(|map| &mut map.runs);
            if let Some(run) =
                runs.find(|run| (&run.robot, run.ordinal) == (&trajectory.robot, trajectory.ordinal))
            {
                run.trajectory = format!("map-{number}/{TRAJECTORIES}/{name}");
            }
        }
        if let Some(earth_from_map) = report.maps.get(number).and_then(|map| map.earth_from_map?.pose()) {
            let paths = map.trajectories.iter().map(|Trajectory { robot, ordinal, rows, .. }| {
                let positions = rows.iter().map(move |(_, pose)| earth_from_map.apply(&pose.translation));
                (serde_json::json!({ "robot": robot, "ordinal": ordinal }), positions)
            });
            geojson::write(&folder.join(GEOJSON), paths)?;
        }
        let rivals = report.maps.get(number).map_or(&[][..], |map| &map.rivals);
        match &largest {
            None => largest = Some(map.grid),
            Some(grid) if !rivals.is_empty() => {
                picture::write_rivals(&folder.join("rivals.png"), grid, &map.trajectories, rivals)?
            }
            Some(_) => {}
        }
    }
    Ok(())
}

fn write_map(folder: &Path, map: &MapFiles) -> Result<(), FormatError> {
    nav2::write(&folder.join("map.yaml"), &map.grid)?;
    let repainted = (!map.structure.is_empty()).then(|| repainted(map.grid.clone(), &map.structure));
    nav2::write(&folder.join("structure.yaml"), repainted.as_ref().unwrap_or(&map.grid))?;
    drop(repainted);
    for (level, grid) in map.levels.iter().enumerate() {
        let folder = folder.join(LEVELS).join(level.to_string());
        fs::create_dir_all(&folder).in_file(&folder)?;
        nav2::write(&folder.join("map.yaml"), grid)?;
    }
    let changes = folder.join("changes.json");
    fs::write(&changes, format!("{:#}\n", changes_json(&map.changes))).in_file(&changes)?;
    if map.graph.dimension == Dimension::Three {
        let Surfaces { structure, contents, has_intensities, vertices, triangles, origin, .. } =
            &map.surfaces;
        for (name, parts) in [("cloud.ply", &[structure, contents][..]), ("structure.ply", &[structure])] {
            let (path, count) = (folder.join(name), parts.iter().map(|part| part.count()).sum());
            let points = parts.iter().flat_map(|part| part.iter());
            match has_intensities {
                true => ply::write_values(&path, origin, count, points, "intensity")?,
                false => ply::write_cloud(&path, origin, count, points.map(|(point, _)| point))?,
            }
        }
        let counts = [vertices.count(), triangles.count()];
        ply::write_mesh(&folder.join("mesh.ply"), origin, counts, vertices.iter(), triangles.iter())?;
    }
    if let Some(field) = &map.field {
        ply::write_values(
            &folder.join("field.ply"),
            &map.surfaces.origin,
            field.count(),
            field.iter(),
            "value",
        )?;
    }
    g2o::write(&folder.join("graph.g2o"), &map.graph)
}

fn finish(swap: Swap, report: &mut Report) -> Result<(), FormatError> {
    env!("CARGO_PKG_VERSION").clone_into(&mut report.version);
    report.files = swap.files()?;
    let path = swap.folder().join(REPORT);
    let text = serde_json::to_string_pretty(report).in_file(&path)?;
    fs::write(&path, text + "\n").in_file(&path)?;
    swap.finish(&report.files.keys().map(String::as_str).collect())
}

/// `ROBOT.tum`, then `ROBOT.2.tum`. Names come from outside, so only harmless characters are kept, and names
/// that then coincide, in any case of letters, are told apart.
fn file_name(robot: &str, ordinal: u32, taken: &mut HashSet<String>) -> String {
    const LONGEST_BYTES: usize = 200;
    let letters = robot.char_indices().take_while(|&(place, _)| place < LONGEST_BYTES);
    let harmless = |place, letter: char| {
        letter.is_alphanumeric()
            || unicode_ident::is_xid_continue(letter)
            || "-_+ ".contains(letter)
            || (letter == '.' && place > 0)
    };
    let robot: String =
        letters.map(|(place, letter)| if harmless(place, letter) { letter } else { '_' }).collect();
    let robot = if robot.is_empty() { "_" } else { &robot };
    let run = if ordinal > 1 { format!(".{ordinal}") } else { String::new() };
    let mut name = format!("{robot}{run}.tum");
    let mut attempt = 1;
    while !taken.insert(name.to_lowercase()) {
        attempt += 1;
        name = format!("{robot}~{attempt}{run}.tum");
    }
    name
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_in_their_folder_and_apart() {
        let mut taken = HashSet::new();
        let long = "é".repeat(300);
        let runs =
            [("r", 1), ("r", 2), ("r.2", 1), ("R", 1), ("../x", 1), ("/a\\b\0", 1), ("", 1), (&long, 1)];
        let names = runs.map(|(robot, ordinal)| file_name(robot, ordinal, &mut taken));
        assert_eq!(
            names[..7],
            ["r.tum", "r.2.tum", "r.2~2.tum", "R~2.tum", "_._x.tum", "_a_b_.tum", "_.tum"]
        );
        assert!(names[7].len() < 255);
    }
}
