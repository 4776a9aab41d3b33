use fleetmap::internal::formats::{g2o, poses};
use fleetmap::internal::geometry::{Dimension, Pose, Stamp};

use crate::common::*;

pub const TUM: &str = "1700000000.25 1.5 -2 3e-1 0 0 0.6 0.8\n1700000000.5 2 0 0 0 0 0 1\n";
pub const G2O: &str = "VERTEX_SE2 0 0 0 0\nVERTEX_SE2 1 1.5 0 0.5\nEDGE_SE2 0 1 1.5 0 0.5 11 1 2 22 3 33\n";

#[test]
fn poses_read_alike_however_they_are_saved() {
    let scratch = Scratch::new();
    let reordered = "#timestamp [ns],p_x [m],p_y [m],p_z [m],q_w [],q_x [],q_y [],q_z []\n\
        1700000000250000000,1.5,-2,0.3,0.8,0,0,0.6\n1700000000500000000,2,0,0,1,0,0,0";
    for bytes in spellings(TUM).into_iter().chain([reordered.into()]) {
        let rows = poses::read_tum(&scratch.write("poses.TUM", bytes)).unwrap();
        assert_eq!(
            [rows[0].0, rows[1].0],
            [Stamp(1_700_000_000_250_000_000), Stamp(1_700_000_000_500_000_000)]
        );
        assert_pose(Some(rows[0].1), Pose::from_quaternion([1.5, -2.0, 0.3], [0.0, 0.0, 0.6, 0.8]).unwrap());
    }
}

#[test]
fn a_title_does_not_hide_the_names_of_the_columns() {
    let (scratch, names) = (Scratch::new(), "time x y z qw qx qy qz");
    for above in [format!("Run of 3 May\n# {names}"), format!("# Run of 3 May\n{names}")] {
        let rows =
            poses::read_tum(&scratch.write("poses.tum", format!("{above}\n0 2 0 0 1 0 0 0\n"))).unwrap();
        assert_pose(Some(rows[0].1), Pose::planar(2.0, 0.0, 0.0));
    }
}

#[test]
fn the_unit_of_stamps_is_detected() {
    let scratch = Scratch::new();
    let cases = [
        ("0\n1.0e-01\n", "0.100000"),
        ("0\n100000000\n", "0.100000"),
        ("1700000000\n1700000001\n", "1700000001.000000"),
        ("1700000000000\n1700000000100\n", "1700000000.100000"),
        ("1700000000000000\n1700000000100001\n", "1700000000.100001"),
        ("1.7e18\n1.7000000001e18\n", "1700000000.100000"),
    ];
    for (text, second) in cases {
        assert_eq!(poses::read_times(&scratch.write("times.txt", text)).unwrap()[1].to_string(), second);
    }
}

#[test]
fn a_bad_row_is_named_by_its_line() {
    let scratch = Scratch::new();
    let cases = [
        ("3 0 0 0 0 0 0", "found 7"),
        ("3 0 x 0 0 0 0 1", "`x` is not a number"),
        ("3 nan 0 0 0 0 0 1", "not a finite"),
        ("#N/A,0,0,0,0,0,0,1", "#N/A"),
        ("3 0 0 0 0 0 0 0", "quaternion"),
        ("3,0,0,0,0,0,0,,1", "empty"),
    ];
    for (row, cause) in cases {
        let path = scratch.write("poses.tum", format!("# poses\r\n\r\n{TUM}{row}\n"));
        assert_says(&poses::read_tum(&path).unwrap_err().to_string(), &["poses.tum, line 5", cause]);
    }
    let ambiguous = poses::read_times(&scratch.write("times.txt", "0,5\n1,25\n")).unwrap_err();
    assert_says(&ambiguous.to_string(), &["line 1", "decimal point"]);
    let damaged_first = scratch.write("poses.tum", format!("x1 0 0 0 0 0 0 1\n{TUM}"));
    assert_eq!(poses::read_tum(&damaged_first).unwrap_err().line, Some(1));
}

#[test]
fn written_poses_read_back() {
    let (scratch, pose) = (Scratch::new(), Pose::planar(1.0, -2.0, 3.0));
    let path = scratch.path("out.tum");
    poses::write_tum(&path, [(Stamp(976_052_857_337_530_000), pose)]).unwrap();
    assert!(std::fs::read_to_string(&path).unwrap().starts_with("976052857.337530 1.000000 -2.000000 "));
    assert_pose(Some(poses::read_tum(&path).unwrap()[0].1), pose);
}

#[test]
fn graphs_read_alike_however_they_are_saved() {
    let scratch = Scratch::new();
    for bytes in spellings(G2O) {
        let graph = g2o::read(&[scratch.write("graph.g2o", bytes)]).unwrap();
        assert_eq!((graph.dimension, graph.vertices.len(), graph.edges.len()), (Dimension::Two, 2, 1));
        assert_eq!(graph.edges[0].measured, Pose::planar(1.5, 0.0, 0.5));
        let entries = [(0, 0), (1, 0), (5, 0), (1, 1), (1, 5), (5, 5), (2, 2)];
        assert_eq!(
            entries.map(|entry| graph.edges[0].information[entry]),
            [11.0, 1.0, 2.0, 22.0, 3.0, 33.0, 0.0]
        );
    }
}

#[test]
fn robots_files_join_into_one_graph_that_reads_back() {
    let scratch = Scratch::new();
    let (a, b) = (6_989_586_621_679_009_793u64, u64::MAX);
    let information = (1..=21).map(|entry| entry.to_string()).collect::<Vec<_>>().join(" ");
    let edge = |from, to| format!("EDGE_SE3:QUAT {from} {to} 1 2 3 0 0 0 1 {information}\n");
    let files = [
        scratch.write("0.g2o", edge(a, a + 1) + &edge(a, b)),
        scratch.write("1.g2o", edge(a, b) + &edge(b - 1, b)),
    ];
    let mut graph = g2o::read(&files).unwrap();
    assert_eq!(
        graph.edges.iter().map(|edge| (edge.from, edge.to)).collect::<Vec<_>>(),
        [(a, a + 1), (a, b), (b - 1, b)]
    );
    assert_eq!([graph.edges[0].information[(5, 0)], graph.edges[0].information[(3, 3)]], [6.0, 16.0]);
    graph.vertices.push((b, Pose::planar(0.1, 1e-17, 0.0)));
    g2o::write(&files[0], &graph).unwrap();
    assert_eq!(g2o::read(&files[..1]).unwrap(), graph);
}

#[test]
fn a_bad_graph_line_is_named() {
    let scratch = Scratch::new();
    let cases = [
        ("EDGE_SE2 1 2 1 0 0 1 0 0 1", "expected 11 numbers"),
        ("EDGE_SE2 1 -2 1 0 0 1 0 0 1 0 1", "`-2` is not a vertex id"),
        ("EDGE_SE2 1 2 1 0 0 -1 0 0 1 0 1", "negative"),
        ("EDGE_SE2_XY 1 2 0 0 1 0 1", "EDGE_SE2_XY"),
        ("VERTEX_SE3:QUAT 2 0 0 0 0 0 0 1", "a 3D line in a 2D graph"),
    ];
    for (line, cause) in cases {
        let fault = g2o::read(&[scratch.write("bad.g2o", format!("{G2O}{line}\n"))]).unwrap_err();
        assert_says(&fault.to_string(), &["line 4", cause]);
    }
    let landmark_first = scratch.write("bad.g2o", format!("VERTEX_XY 7 1 2\n{G2O}"));
    assert_eq!(g2o::read(&[landmark_first]).unwrap_err().line, Some(1));
}

/// Headings with a row each, all of one pose at 2.5 s.
pub const NAMED: [(&str, &str); 9] = [
    ("# format: timestamp x y z qw qx qy qz\n# ------", "2.5 1 2 3 0.8 0 0 0.6"),
    (
        "stamp,pose.position.x,pose.position.y,pose.position.z,pose.orientation.w,pose.orientation.x,pose.orientation.y,pose.orientation.z",
        "2.5,1,2,3,0.8,0,0,0.6",
    ),
    (
        "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.twist.linear.x,field.pose.position.x,field.pose.position.y,field.pose.position.z,field.pose.orientation.x,field.pose.orientation.y,field.pose.orientation.z,field.pose.orientation.w",
        "9,4,2.5,odom,7,1,2,3,0,0,0.6,0.8",
    ),
    ("id,x,y,z,roll,pitch,yaw,time", "0,1,2,3,0,0,1.2870022176,2.5"),
    ("Time (s);X [m];Y [m];Z [m];Yaw [deg]", "2,5;1;2;3;73,73979529"),
    ("# time position (x y z) quaternion (w x y z)", "2.5 1 2 3 0.8 0 0 0.6"),
    (",t,x,y,z,q0,q1,q2,q3", "0,2.5,1,2,3,0.8,0,0,0.6"),
    ("sec nanosec x y z x y z w", "2 500000000 1 2 3 0 0 0.6 0.8"),
    ("", "2.5 0.28 -0.96 0 1 0.96 0.28 0 2 0 0 1 3"),
];

#[test]
fn the_names_of_the_columns_are_honoured() {
    let scratch = Scratch::new();
    for (heading, row) in NAMED {
        let rows = poses::read_tum(&scratch.write("poses.csv", format!("{heading}\n{row}\n"))).unwrap();
        assert_eq!(rows[0].0.seconds(), 2.5, "{heading}");
        assert_pose(Some(rows[0].1), Pose::from_quaternion([1.0, 2.0, 3.0], [0.0, 0.0, 0.6, 0.8]).unwrap());
    }
    let tilted =
        poses::read_tum(&scratch.write("poses.csv", "t x y z yaw pitch roll\n0 0 0 0 0.3 0.2 0.1\n"))
            .unwrap();
    let turn = |axis: usize, angle| Pose::<3>::exp(&nalgebra::Vector6::ith(3 + axis, angle));
    assert_pose(Some(tilted[0].1), turn(2, 0.3) * turn(1, 0.2) * turn(0, 0.1));
}

#[test]
fn a_table_that_can_be_read_in_two_ways_is_not_guessed_at() {
    let scratch = Scratch::new();
    for (text, cause) in [
        ("1 2 3 0 0 0 1", "several ways"),
        ("t x y z rx ry rz\n0 1 2 3 0 0 1", "rotation vector"),
        ("t x y z q1 q2 q3 q4\n0 1 2 3 0 0 0 1", "which of q1 to q4"),
        ("id,x,y,yaw,time\n0,1,2,3,", "not as many names"),
        ("t x y yaw\n0 1 2 90", "yaw[deg]"),
        ("# x y z qw qx qy qz of sensor one\n0 1 2 3 1 0 0 0", "not as many names"),
    ] {
        assert_says(&poses::read_tum(&scratch.write("poses.txt", text)).unwrap_err().to_string(), &[cause]);
    }
}

pub const DATES: &str = "2011-09-26 13:02:25.051199337\n2011-09-26T13:02:26.5Z\n";

#[test]
fn dates_are_stamps() {
    let scratch = Scratch::new();
    for bytes in encodings(DATES) {
        let stamps = poses::read_times(&scratch.write("timestamps.txt", bytes)).unwrap();
        assert_eq!(stamps, [Stamp(1_317_042_145_051_199_000), Stamp(1_317_042_146_500_000_000)]);
    }
}
