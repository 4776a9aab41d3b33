//! Writing harms no file but our own.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use fleetmap::internal::geometry::Dimension;
use fleetmap::internal::merge::{Map, Snapshot};
use fleetmap::internal::output::prepare_folder;
use fleetmap::internal::submap::RunId;

use crate::common::*;
use crate::output::{names_in, try_to_write, write};

/// Two robots in one map, and in one each.
fn snapshots() -> [Snapshot; 2] {
    let merged = true_snapshot(&round(Dimension::Two).route(&ROUND[2..]).scan_limit(3).build());
    let mut apart = merged.clone();
    let runs = apart.maps[0].runs.split_off(1);
    apart.maps.push(Map::new(RunId(1), runs));
    [merged, apart]
}

fn contents(path: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| contents(&entry.unwrap().path())).collect(),
        Err(_) => [(path.to_owned(), fs::read(path).unwrap())].into(),
    }
}

fn plant(dir: &Path, name: &str) {
    fs::create_dir_all(dir.join(name).parent().unwrap())
        .and_then(|()| fs::write(dir.join(name), "mine"))
        .unwrap();
}

#[test]
fn a_file_in_the_way_is_left_alone_with_the_earlier_output_and_the_new_one_is_kept() {
    let [merged, apart] = snapshots();
    for name in ["report.json", "map-0/map.pgm", "map-1/map.yaml", "map-1"] {
        let dir = tempfile::tempdir().unwrap();
        write(dir.path(), &merged);
        plant(dir.path(), name);
        let before = contents(dir.path());
        assert_eq!(prepare_folder(dir.path(), &[]).is_err(), !name.starts_with("map-1"));
        let error = try_to_write(dir.path(), &apart).unwrap_err();
        assert!(
            error.cause.contains("in the way")
                && (name == "report.json" || error.path == dir.path().join(name)),
            "{error}"
        );
        let kept = dir
            .path()
            .join(names_in(dir.path()).into_iter().find(|name| name.starts_with("output-")).unwrap());
        assert_eq!(names_in(&kept), ["map-0", "map-1", "report.json"]);
        fs::remove_dir_all(kept).unwrap();
        assert!(contents(dir.path()) == before);
    }
}

#[test]
fn only_unchanged_files_of_ours_go() {
    let ([merged, apart], dir) = (snapshots(), tempfile::tempdir().unwrap());
    let at = |name: &str| dir.path().join(name);
    write(dir.path(), &apart);
    let mine = ["map-0/trajectories/truth.tum", "map-1/map.pgm", "map-1/cloud.ply", "map-7/map.yaml"];
    mine.iter().for_each(|name| plant(dir.path(), name));
    assert!(prepare_folder(dir.path(), &[at("map-1/map.yaml")]).unwrap_err().cause.contains("is an input"));
    prepare_folder(dir.path(), &[at("map-7/map.yaml"), at("")]).unwrap();
    write(dir.path(), &merged);
    assert_eq!(names_in(&at("map-1")), ["cloud.ply", "map.pgm"]);
    assert!(mine.iter().all(|name| fs::read(at(name)).unwrap() == b"mine"));
}

#[test]
fn an_output_without_checksums_is_refused_and_unharmed() {
    let ([merged, apart], dir) = (snapshots(), tempfile::tempdir().unwrap());
    let mut report = write(dir.path(), &apart);
    report.files.clear();
    fs::write(dir.path().join("report.json"), serde_json::to_vec(&report).unwrap()).unwrap();
    let before = contents(dir.path());
    let refusal = prepare_folder(dir.path(), &[]).unwrap_err();
    assert!(
        refusal.path.ends_with("report.json") && refusal.cause.contains("without checksums"),
        "{refusal}"
    );
    for snapshot in [merged, Snapshot::default()] {
        assert!(try_to_write(dir.path(), &snapshot).unwrap_err().cause.contains("in the way"));
        assert!(before.iter().all(|(path, bytes)| fs::read(path).unwrap() == *bytes));
    }
}

#[test]
fn a_swap_that_was_cut_short_is_no_obstacle() {
    let ([merged, apart], dir, other) =
        (snapshots(), tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let beside = dir.path().join(".fleetmap-unfinished-x");
    write(dir.path(), &apart);
    write(other.path(), &merged);
    fs::rename(other.path(), &beside).unwrap();
    fs::rename(dir.path().join("report.json"), beside.join("earlier.json")).unwrap();
    fs::rename(beside.join("map-0/graph.g2o"), dir.path().join("map-0/graph.g2o")).unwrap();
    prepare_folder(dir.path(), &[]).unwrap();
    write(dir.path(), &merged);
    assert_eq!(names_in(dir.path()), ["map-0", "report.json"]);
}

#[test]
fn an_empty_site_leaves_an_earlier_output_alone() {
    let ([merged, _], dir) = (snapshots(), tempfile::tempdir().unwrap());
    write(dir.path(), &Snapshot::default());
    write(dir.path(), &Snapshot::default());
    write(dir.path(), &merged);
    let before = contents(dir.path());
    assert!(try_to_write(dir.path(), &Snapshot::default()).unwrap_err().cause.contains("no map to write"));
    assert!(contents(dir.path()) == before);
}

#[cfg(unix)]
#[test]
fn nothing_is_written_or_removed_through_a_link_in_the_folder() {
    let [merged, apart] = snapshots();
    for name in ["map-0", "map-0/trajectories", "map-0/map.pgm", "report.json", "map-1"] {
        let root = tempfile::tempdir().unwrap();
        let [real, dir, archive] = ["real", "out", "archive"].map(|name| root.path().join(name));
        // The folder itself may be a link.
        fs::create_dir(&real).and_then(|()| std::os::unix::fs::symlink(&real, &dir)).unwrap();
        write(&dir, &apart);
        fs::rename(dir.join(name), &archive).unwrap();
        std::os::unix::fs::symlink(&archive, dir.join(name)).unwrap();
        let before = contents(&archive);
        assert_eq!(try_to_write(&dir, &merged).is_ok(), name == "map-1", "{name}");
        assert!(contents(&archive) == before && dir.join(name).is_symlink(), "{name}");
    }
}
