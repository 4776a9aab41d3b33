use fleetmap::internal::formats::{self, Content, cloud, ply};
use fleetmap::internal::geometry::{Dimension, Point, Pose, Vector, vector_of};
use fleetmap::internal::sim::{Fleet, World};

use crate::common::*;

const POINTS: [Point; 2] = [[1.5, -2.0, 3.0], [4.0, 5.0, -6.0]];
const ASCII_PCD: &str = "VERSION .7\nFIELDS h x y z\nSIZE 4 4 4 4\nTYPE F F F F\nCOUNT 2 1 1 1\nWIDTH 3\nHEIGHT 1\n\
    DATA ascii\n0 0 1.5 -2 3\n0 0 nan nan nan\n0 0 4 5 -6e0\n";
const ASCII_PLY: &str = "ply\nformat ascii 1.0\ncomment a, b\nelement camera 1\nproperty float k\nelement vertex 2\n\
    property float z\nproperty float x\nproperty float y\nend_header\n9\n3 1.5 -2\n-6 4 5\n";

const XYZ: &str = "1.5 -2 3 200\n4 5 -6 200\n";

/// The same two points in each format.
pub fn samples() -> Vec<(&'static str, Vec<u8>)> {
    let mixed = "FIELDS ring x y z\r\nSIZE 1 8 2 4\r\nTYPE U F I F\r\nCOUNT 1 1 1 1\r\nWIDTH 0\r\nPOINTS 2\r\nDATA binary\r\n";
    let row = |[x, y, z]: Point| {
        [&[10][..], &f64::from(x).to_le_bytes(), &(y as i16).to_le_bytes(), &z.to_le_bytes()].concat()
    };
    let by_field = floats(&[&[0.0; 64][..], &[1.5, 4.0, -2.0, 5.0, 3.0, -6.0]].concat());
    let packed = lzf::compress(&by_field).unwrap();
    let compressed =
        "FIELDS h x y z\nSIZE 4 4 4 4\nTYPE F F F F\nCOUNT 32 1 1 1\nPOINTS 2\nDATA binary_compressed\n";
    let sizes = [packed.len(), by_field.len()].map(|size| (size as u32).to_le_bytes());
    let big_endian = "ply\nformat binary_big_endian 1.0\nelement face 1\nproperty list uchar short i\nelement vertex 2\n\
        property double x\nproperty double y\nproperty double z\nend_header\n";
    let doubles: Vec<u8> =
        POINTS.as_flattened().iter().flat_map(|&value| f64::from(value).to_be_bytes()).collect();
    let padded = |format| {
        format!(
            "ply\nformat {format} 1.0\nelement vertex 2\nproperty float x\nproperty list uint uchar _\nproperty float y\nproperty float z\nend_header\n"
        )
    };
    let with_padding = |[x, y, z]: Point| [&floats(&[x])[..], &[2, 0, 0, 0, 9, 9], &floats(&[y, z])].concat();
    vec![
        ("g.ply", [padded("binary_little_endian").into_bytes(), POINTS.map(with_padding).concat()].concat()),
        ("h.ply", (padded("ascii") + "1.5 2 9 9 -2 3\n4 0 5 -6\n").into()),
        ("i.pcd.bin", floats(&[1.5, -2.0, 3.0, 0.5, 0.0, 4.0, 5.0, -6.0, 0.5, 31.0])),
        ("j.xyz", XYZ.into()),
        ("a.pcd", ASCII_PCD.into()),
        ("b.PCD", [mixed.as_bytes(), &POINTS.map(row).concat()].concat()),
        ("c.pcd", [compressed.as_bytes(), sizes.as_flattened(), &packed].concat()),
        ("d.ply", ASCII_PLY.into()),
        ("e.ply", [big_endian.as_bytes(), &[2, 0, 0, 0, 1], &doubles].concat()),
        ("f.bin", floats(&[1.5, -2.0, 3.0, 0.0, 4.0, 5.0, -6.0, 0.0])),
    ]
}

#[test]
fn every_format_gives_the_same_points_and_notices_a_cut() {
    let scratch = Scratch::new();
    for (name, bytes) in samples() {
        assert_eq!(cloud::read(&scratch.write(name, &bytes)).unwrap(), POINTS, "{name}");
        assert!(cloud::read(&scratch.write(name, &bytes[..bytes.len() - 6])).is_err(), "{name}");
    }
    for bytes in spellings(XYZ).into_iter().chain(["2\nZ,X,Y\n3,1.5,-2\n-6,4,5".into()]) {
        assert_eq!(cloud::read(&scratch.write("a.xyz", bytes)).unwrap(), POINTS);
    }
    let rings: Vec<_> = (0..400).flat_map(|ring| [1.5, -2.0, 3.0, 0.5, (ring % 32) as f32]).collect();
    assert_eq!(cloud::read(&scratch.write("rings.bin", floats(&rings))).unwrap(), [POINTS[0]; 400]);
    for (name, text) in [("a.pcd", ASCII_PCD), ("a.ply", ASCII_PLY)] {
        encodings(text)
            .iter()
            .for_each(|bytes| assert_eq!(cloud::read(&scratch.write(name, bytes)).unwrap(), POINTS));
    }
}

#[test]
fn utf_16_with_no_mark_is_refused_and_not_read_digit_by_digit() {
    let scratch = Scratch::new();
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        for name in ["a.xyz", "a.log", "map.yaml"] {
            let path = scratch.write(name, Vec::from_iter("12 34 56\n".encode_utf16().flat_map(order)));
            assert_says(&fault(&path, ""), &[name, "UTF-16 with no byte-order mark", "save it as UTF-8"]);
        }
    }
}

/// As `pcl_pcd2ply` 1.13 leaves a cloud with padding.
pub fn padded_by_pcl() -> Vec<u8> {
    let header = "ply\nformat binary_little_endian 1.0\nelement vertex 3\nproperty float x\nproperty float y\nproperty float z\n\
        property list uint uchar _\nproperty float intensity\nend_header\n";
    [
        header.as_bytes(),
        &POINTS.map(|point| [&floats(&point)[..], &[4, 0, 0, 0], &floats(&[0.5])].concat()).concat(),
    ]
    .concat()
}

#[test]
fn what_pcl_wrote_before_it_crashed_is_a_scan_with_a_warning_but_no_whole_map() {
    let scratch = Scratch::new();
    let path = scratch.write("a.ply", padded_by_pcl());
    let (scans, stream) = read(&path, "");
    assert_eq!(scans[0].points, POINTS);
    [&stream.warnings()[0], &fault(&path, "whole = true")]
        .iter()
        .for_each(|said| assert_says(said, &["after 2 of 3 points", "PCL"]));
}

#[test]
fn written_clouds_and_meshes_read_back() {
    let scratch = Scratch::new();
    let path = scratch.path("out.ply");
    ply::write_cloud(&path, &Vector::zeros(), POINTS.len(), POINTS.into_iter()).unwrap();
    assert_eq!(cloud::read(&path).unwrap(), POINTS);
    ply::write_mesh(&path, &Vector::zeros(), [POINTS.len(), 1], POINTS.into_iter(), [[0, 1, 1]].into_iter())
        .unwrap();
    assert_eq!(cloud::read(&path).unwrap(), POINTS);
    assert!(std::fs::read(&path).unwrap().ends_with(&[3, 0, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0]));
}

#[test]
fn a_viewpoint_is_not_passed_over_in_silence() {
    let scratch = Scratch::new();
    for (viewpoint, warnings) in [("0 0 0 1 0 0 0", 0), ("5 0 0 1 0 0 0", 1)] {
        let text = ASCII_PCD.replace("DATA", &format!("VIEWPOINT {viewpoint}\nDATA"));
        let (scans, stream) = read(&scratch.write("a.pcd", text), "");
        assert_eq!((&scans[0].points[..], stream.warnings().len()), (&POINTS[..], warnings));
    }
}

#[test]
fn the_cloud_of_a_site_is_told_from_a_scan_and_keeps_its_millimetres() {
    let rooms = World::new()
        .room([0.0, 0.0], [30.0, 6.0])
        .wall([8.0, 0.0], [8.0, 4.0])
        .wall([18.0, 0.0], [18.0, 4.0]);
    let fleet = Fleet::builder(Dimension::Three, rooms).step(2.0).route(&[[2.0, 5.0], [28.0, 5.0]]).build();
    let scratch = Scratch::new();
    let open = |points: &[Vector<3>], toml: &str| {
        let header = format!(
            "ply\nformat binary_little_endian 1.0\nelement vertex {}\nproperty double x\nproperty double y\nproperty double z\nend_header\n",
            points.len()
        );
        let bytes: Vec<u8> =
            header.bytes().chain(points.iter().flatten().flat_map(|value| value.to_le_bytes())).collect();
        formats::open(&scratch.write("map.ply", bytes), &settings(toml)).map(|recording| recording.content)
    };
    for frame in [Pose::planar(-3.0, -2.0, 0.0), Pose::planar(512_345.678, 5_412_345.678, 1.0)] {
        let mut points = fleet.saved_cloud(0, &frame).points;
        points.iter_mut().for_each(|point| point.z -= 1.0);
        assert!(matches!(open(&points, ""), Ok(Content::Cloud(cloud)) if cloud.points == points));
        assert!(
            open(&points, "flatten = true").is_err_and(|error| error.to_string().contains("merge it alone"))
        );
        points[0].x += 1e6;
        assert!(open(&points, "").is_err_and(|error| error.to_string().contains("stray")));
    }
    let scan: Vec<_> = fleet.scan(0, 3).points.iter().map(vector_of::<3>).collect();
    assert!(
        matches!(open(&scan, ""), Ok(Content::Scans(_)))
            && matches!(open(&scan, "whole = true"), Ok(Content::Cloud(_)))
    );
}

#[test]
fn the_cloud_of_a_site_in_centimetres_or_millimetres_is_refused() {
    let scratch = Scratch::new();
    // A floor and a ceiling 2.5 m above it, away from the origin.
    let open = |side: u16, spacing: f32, unit: f32, toml: &str| {
        let spots =
            (0..side).flat_map(|x| (0..side).map(move |y| [x, y].map(|at| 40.0 + spacing * f32::from(at))));
        let points = spots.flat_map(|[x, y]| [0.0, 2.5].map(|z| [x, y, z].map(|metres| metres * unit)));
        let path = scratch.write("site.pcd", pcd(&Vec::from_iter(points)));
        formats::open(&path, &settings(toml)).map(|recording| matches!(recording.content, Content::Cloud(_)))
    };
    for (side, spacing) in [(40, 0.1), (40, 0.5), (250, 0.008)] {
        assert_eq!(open(side, spacing, 1.0, ""), Ok(true));
        for unit in [100.0, 1000.0] {
            assert_says(&open(side, spacing, unit, "").unwrap_err().cause, &["in metres"]);
        }
    }
    assert_eq!(open(250, 0.008, 100.0, "whole = true"), Ok(true));
}
