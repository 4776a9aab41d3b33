//! Damaged files give an error or finite scans: never a panic, and never memory by a header's word.

use std::path::{Path, PathBuf};
use std::process::Command;

use fastrand::Rng;
use fleetmap::internal::formats::{self, Content, g2o};
use fleetmap::internal::geometry::Pose;

use crate::common::*;
use crate::recorder::CONTAINERS;
use crate::{bags, carmen, clouds, folders, maps, quirks, sweeps, tables};

/// Sets the number of rounds for each file, for a longer search.
const ROUNDS_VARIABLE: &str = "MUTATION_ROUNDS";
/// In KiB of address space: ample for the samples, and less than any 32-bit length claims.
const MEMORY_LIMIT: &str = "1500000";

fn mutated(original: &[u8], random: &mut Rng) -> Vec<u8> {
    const WORDS: [&[u8]; 10] = [
        b"4000000000",
        b"1e308",
        b"-1",
        b"0",
        b"nan",
        b"\n",
        b" ",
        &[0xff; 8],
        &[0; 4],
        &[0xff, 0xff, 0xef, 0x7f],
    ];
    let mut bytes = original.to_vec();
    for _ in 0..random.usize(1..4) {
        let (at, word) = (random.usize(..=bytes.len()), WORDS[random.usize(..WORDS.len())].iter().copied());
        let until = |length: usize| (at + length).min(bytes.len());
        match random.u8(..12) {
            0 => bytes.truncate(at),
            1 => drop(bytes.drain(at..until(random.usize(..9)))),
            2..=4 => drop(bytes.splice(at..until(1), word)),
            5..=8 => drop(bytes.splice(at..until(word.len()), word)),
            _ => drop(bytes.splice(at..until(1), [random.u8(..)])),
        }
    }
    bytes
}

/// Each file to damage, with the input that leads to it.
fn samples(scratch: &Scratch) -> Vec<(PathBuf, PathBuf)> {
    let log = (carmen::flaser("1 2 3", 1.0).repeat(3), carmen::robot_laser("1 2 3", 1.0).repeat(3));
    let mut files = vec![
        scratch.write("a.log", &log.0),
        scratch.write("b.log", &log.1),
        scratch.write("a.log.gz", gzip(log.0.as_bytes())),
        scratch.write("a.log.bz2", bzip2(log.1.as_bytes())),
        scratch.write("a.g2o", tables::G2O),
        scratch.write("map.yaml", maps::YAML),
        scratch.write("pcl.ply", clouds::padded_by_pcl()),
    ];
    files.extend(clouds::samples().into_iter().map(|(name, bytes)| scratch.write(name, bytes)));
    for (index, container) in CONTAINERS.into_iter().enumerate() {
        let mut bag = sweeps::moving(container, Pose::identity());
        sweeps::add_cloud(&mut bag, ("t", 6), [0.0, 1e8]);
        files.extend([
            bag.save(scratch, &format!("cloud{index}")),
            bags::drive(container, 0..2).save(scratch, &format!("laser{index}")),
        ]);
    }
    files.extend([
        quirks::livox(CONTAINERS[0]).save(scratch, "livox"),
        quirks::xcdr2().save(scratch, "xcdr2"),
    ]);
    let mut samples: Vec<_> = files.into_iter().map(|file| (file.clone(), file)).collect();
    let png_map = scratch.write("png.yaml", maps::YAML.replace("map.pgm", "map.png"));
    samples.extend([
        (scratch.write("map.pgm", maps::PGM), scratch.path("map.yaml")),
        (scratch.write("map.png", maps::png()), png_map),
        (
            scratch.write("map.bmp", maps::bmp()),
            scratch.write("bmp.yaml", maps::YAML.replace("map.pgm", "map.bmp")),
        ),
        (scratch.write("paused/metadata.yaml", quirks::METADATA), scratch.path("paused")),
    ]);
    let kitti = "1 0 0 0 0 1 0 0 0 0 1 5\n".repeat(2);
    let named = tables::NAMED.map(|(heading, row)| format!("{heading}\n{row}\n{row}\n"));
    let mut texts = vec![
        ("poses.tum", tables::TUM),
        ("poses.txt", &kitti),
        ("poses.csv", folders::MATRICES),
        ("timestamps.txt", tables::DATES),
    ];
    texts.extend(named.iter().map(|text| ("poses.csv", text.as_str())));
    quirks::paused(scratch);
    for (number, (name, text)) in texts.into_iter().enumerate() {
        let folder = &format!("folder{number}");
        [0, 1].iter().for_each(|scan| drop(scratch.write(&format!("{folder}/{scan}.pcd"), pcd(&[[1.0; 3]]))));
        samples.push((scratch.write(&format!("{folder}/{name}"), text), scratch.path(folder)));
    }
    samples
}

/// Whether the input was read to its end.
fn is_read(input: &Path, toml: &str) -> bool {
    if input.extension().is_some_and(|extension| extension == "g2o") {
        return g2o::read(&[input.to_owned()]).is_ok();
    }
    let is_sound = |content| match content {
        Content::Grid(grid) => {
            assert!(
                grid.cells.len() == (grid.width * grid.height) as usize && grid.submap_from_grid.is_finite()
            );
            true
        }
        Content::Cloud(cloud) => {
            assert!(cloud.points.iter().flatten().all(|value| value.is_finite()), "{input:?}");
            true
        }
        Content::Scans(mut stream) => stream.all(|scan| {
            let Ok(scan) = scan else { return false };
            assert!(scan.points.as_flattened().iter().all(|value| value.is_finite()), "{input:?}");
            assert!(scan.odom_from_sensor.is_none_or(|pose| pose.is_finite()), "{input:?}");
            true
        }),
    };
    formats::open_all(input, &settings(toml))
        .is_ok_and(|robots| robots.into_iter().all(|robot| is_sound(robot.content)))
}

#[test]
#[ignore = "run under a memory limit by the test below"]
fn sweep() {
    let rounds = std::env::var(ROUNDS_VARIABLE).map_or(300, |rounds| rounds.parse().unwrap());
    let (scratch, mut random) = (Scratch::new(), Rng::with_seed(1));
    for (file, input) in samples(&scratch) {
        assert!(is_read(&input, ""), "{file:?}");
        let original = std::fs::read(&file).unwrap();
        let refused = (0..rounds).filter(|round| {
            // Some file systems wait for the disk when a file is overwritten.
            std::fs::remove_file(&file).unwrap();
            std::fs::write(&file, mutated(&original, &mut random)).unwrap();
            !is_read(&input, if round % 16 == 0 { "flatten = true" } else { "" })
        });
        assert!(refused.count() > 0, "{file:?}");
        std::fs::write(&file, original).unwrap();
    }
}

#[test]
fn no_reader_panics_or_believes_a_length() {
    let script =
        format!("ulimit -v {MEMORY_LIMIT} 2>/dev/null; exec \"$0\" --ignored --exact mutations::sweep");
    let output =
        Command::new("sh").args(["-c", &script]).arg(std::env::current_exe().unwrap()).output().unwrap();
    let text = [output.stdout, output.stderr].concat();
    assert_says(&String::from_utf8_lossy(&text), &["ok. 1 passed"]);
}
