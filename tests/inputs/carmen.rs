use fleetmap::internal::formats;
use fleetmap::internal::geometry::{Dimension, Pose};

use crate::common::*;

pub fn flaser(ranges: &str, stamp: f64) -> String {
    format!("FLASER {} {ranges} 1.5 2 0.5 9 9 9 {stamp:.6} host 0.1\n", ranges.split(' ').count())
}

pub fn robot_laser(ranges: &str, stamp: f64) -> String {
    let count = ranges.split(' ').count();
    format!(
        "ROBOTLASER1 0 0 3.14 1.5707963 30 0.01 1 {count} {ranges} 2 7 7 1.5 2 0.5 9 9 9 0 0 0 0 0 {stamp:.6} host 0.1\n"
    )
}

#[test]
fn a_log_reads_alike_however_it_is_saved() {
    let scratch = Scratch::new();
    let log = format!(
        "PARAM x 1 host 0\n{}ODOM 0 0 0 0 0 0 1 host 1\n{}",
        flaser("1 2.5 3", 976052857.33753),
        flaser("1 2", 5.0)
    );
    for bytes in spellings(&log) {
        let (scans, stream) = read(&scratch.write("run.CLF.GZ", bytes), "");
        assert_eq!((scans.len(), stream.dimension(), stream.progress()), (2, Dimension::Two, Some(1.0)));
        assert_eq!(scans[0].stamp.to_string(), "976052857.337530");
        assert_pose(scans[0].odom_from_sensor, Pose::planar(1.5, 2.0, 0.5));
        assert_points(&scans[0].points, &[[0.0, -1.0, 0.0], [2.5, 0.0, 0.0], [0.0, 3.0, 0.0]]);
        assert_points(&scans[1].points, &[[0.0, -1.0, 0.0], [2.0, 0.0, 0.0]]);
        assert!(stream.warnings().is_empty());
    }
    assert_eq!(formats::open(&scratch.path("run.CLF.GZ"), &settings("")).unwrap().name, "run");
}

#[test]
fn beams_with_no_return_are_left_out() {
    let scratch = Scratch::new();
    let cases = [
        flaser("81.83 4 81.91 50 51.06 32.767 32.763 0 nan inf 45", 0.0),
        flaser("8.191 8.191 8.191 8.183 8.191 8.191 4 8.1", 0.0),
        robot_laser("30 29.98 4 29", 0.0),
    ];
    for line in cases {
        assert_eq!(read(&scratch.write("a.log", &line), "").0[0].points.len(), 2, "{line}");
    }
}

#[test]
fn a_scan_in_two_line_types_counts_once() {
    let both = |stamp| flaser("1 2 3", stamp) + &robot_laser("1 2 3", stamp);
    let (scans, stream) = read(&Scratch::new().write("a.log", [0.0, 1.0, 2.0, 3.0].map(both).concat()), "");
    assert_eq!((scans.len(), stream.warnings().len()), (4, 0));
    assert_points(&scans[3].points, &[[1.0, 0.0, 0.0], [0.0, 2.0, 0.0], [-3.0, 0.0, 0.0]]);
    assert_pose(scans[3].odom_from_sensor, Pose::planar(1.5, 2.0, 0.5));
}

#[test]
fn a_log_is_used_up_to_where_it_is_cut_off() {
    let scratch = Scratch::new();
    for line in [flaser("1 2 3", 7.25), robot_laser("1 2 3", 7.25)] {
        for kept in "ROBOTLASER1".len()..line.len() - "0.1\n".len() {
            let (scans, stream) = read(&scratch.write("a.log", line.repeat(3) + &line[..kept]), "");
            assert_eq!(scans.len(), 3);
            assert_says(&stream.warnings()[0], &["line 4", "cut off"]);
        }
    }
    let packed = gzip((0..3000).map(|stamp| flaser("1 2 3", stamp.into())).collect::<String>().as_bytes());
    let (scans, stream) = read(&scratch.write("a.log.gz", &packed[..packed.len() * 3 / 4]), "");
    assert!((1500..3000).contains(&scans.len()));
    assert_says(&stream.warnings()[0], &["cut off"]);
}

#[test]
fn bad_input_is_named() {
    let (scratch, good) = (Scratch::new(), flaser("1 2 3", 0.0));
    for (bad, cause) in [
        (flaser("1 two 3", 0.0), "`two`"),
        (good.replace("R 3", "R 2"), "too many"),
        (good.replace("R 3", "R 4"), ""),
    ] {
        assert_says(
            &fault(&scratch.write("a.log", good.repeat(3) + &bad + &good), ""),
            &["a.log, line 4", cause],
        );
    }
    assert_says(&fault(&scratch.write("notes.txt", "hello\n"), ""), &["notes.txt", "no FLASER"]);
    assert_says(&fault(&scratch.path("absent.log"), ""), &["absent.log", "No such file"]);
}
