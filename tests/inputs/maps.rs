use fleetmap::internal::formats::{self, Content, nav2};
use fleetmap::internal::geometry::Pose;
use fleetmap::internal::submap::FinishedGrid;

use crate::common::*;

pub const YAML: &str = "image: map.pgm\nresolution: 5e-2\norigin: [-1.5, 2, 0.5]\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.25\n";
pub const PGM: &[u8] = b"P5\n# CREATOR\n3 2\n255\n\x00\xcd\xfe\xfe\xfe\x00";

fn expected() -> FinishedGrid {
    let submap_from_grid = Pose::planar(-1.5, 2.0, 0.5);
    FinishedGrid {
        submap_from_grid,
        resolution: 0.05,
        width: 3,
        height: 2,
        cells: vec![0, 0, 100, 100, -1, 0],
    }
}

/// The same map, with its unknown cell transparent.
pub fn png() -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, 3, 2);
    encoder.set_color(png::ColorType::Rgba);
    let [black, white] = [[0, 0, 0, 255], [255; 4]];
    encoder
        .write_header()
        .unwrap()
        .write_image_data([black, [0; 4], white, white, white, black].as_flattened())
        .unwrap();
    bytes
}

/// The same map, with a palette and its rows from the bottom up.
pub fn bmp() -> Vec<u8> {
    let words = [74u32, 0, 66, 40, 3, 2, 8 << 16 | 1, 0, 8, 0, 0, 3, 0, 0, 0xcdcdcd, 0xfefefe];
    [b"BM", words.map(u32::to_le_bytes).as_flattened(), &[2, 2, 0, 0, 0, 1, 2, 0]].concat()
}

#[test]
fn a_bmp_is_read_and_a_map_that_is_too_much_work_is_refused() {
    let scratch = Scratch::new();
    scratch.write("map.pgm", bmp());
    assert_eq!(nav2::read(&scratch.write("map.yaml", YAML)).unwrap().0, expected());
    assert_says(
        &fault(&scratch.write("map.yaml", YAML.replace("5e-2", "5")), ""),
        &["too coarse", "`resolution`"],
    );
    assert_says(
        &fault(&scratch.write("map.yaml", YAML.replace("5e-2", "1")), "max_grid_area = 4.0"),
        &["5 m²", "input.max_grid_area"],
    );
}

#[test]
fn a_map_reads_alike_however_it_is_saved() {
    let scratch = Scratch::new();
    scratch.write("map.pgm", PGM);
    let moved = ["/home/robot/maps/map.pgm", "C:\\maps\\MAP.PGM"]
        .map(|path| YAML.replace("map.pgm", path).into_bytes());
    for bytes in encodings(YAML).into_iter().chain(moved).chain([YAML.replace(": ", ":\t").into()]) {
        let recording = formats::open(&scratch.write("Hall 2.YAML", bytes), &settings("")).unwrap();
        assert!(
            matches!(recording.content, Content::Grid(grid) if grid == expected())
                && recording.name == "Hall 2"
        );
    }
}

#[test]
fn images_modes_and_negation_are_honoured() {
    let scratch = Scratch::new();
    let cases = [
        (png(), YAML.to_owned()),
        (b"P2 3 2 15 0 8 15 15 15 0".into(), YAML.to_owned()),
        (b"P5 3 2 65535 \0\0\x80\0\xff\xff\xff\xff\xff\xff\0\0".into(), YAML.to_owned()),
        (b"P5 3 2 255 \xff\x32\x01\x01\x01\xff".into(), YAML.replace("negate: 0", "negate: true")),
        (b"P5 3 2 255 \x64\xff\0\0\0\x64".into(), format!("{YAML}mode: raw")),
        (b"P5 3 2 255 \x10\x80\xcd\xfe\xe0\0".into(), format!("{YAML}mode: scale")),
    ];
    for (image, yaml) in cases {
        scratch.write("map.pgm", image);
        assert_eq!(nav2::read(&scratch.write("map.yaml", yaml)).unwrap().0, expected());
    }
    let no_yaw = nav2::read(&scratch.write("map.yaml", YAML.replace("0.5]", "-nan]"))).unwrap().0;
    assert_eq!(no_yaw.submap_from_grid, Pose::planar(-1.5, 2.0, 0.0));
}

#[test]
fn a_written_map_reads_back() {
    let scratch = Scratch::new();
    let path = scratch.path("it's: #1.yaml");
    nav2::write(&path, &expected()).unwrap();
    assert_eq!(nav2::read(&path).unwrap().0, expected());
}

#[test]
fn a_bad_map_is_named() {
    let scratch = Scratch::new();
    scratch.write("map.pgm", PGM);
    scratch.write("cut.pgm", &PGM[..PGM.len() - 1]);
    let cases = [
        ("5e-2", "0,05", "line 2: `resolution`"),
        ("resolution: 5e-2\n", "", "`resolution` is missing"),
        ("-1.5,", "-1,5,", "line 3: `origin`"),
        ("map.pgm", "gone.pgm", "line 1: `image` names gone.pgm"),
        ("map.pgm", "cut.pgm", "cut.pgm: the image is cut off"),
        ("negate: 0", "mode: fancy", "line 4: `mode`"),
    ];
    for (from, to, cause) in cases {
        assert_says(&fault(&scratch.write("map.yaml", YAML.replace(from, to)), ""), &[cause]);
    }
}
