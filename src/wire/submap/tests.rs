use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::geometry::random_vector;
use crate::submap::RunId;

/// A room's outline seen from `keyframes` places, with 1 cm of noise and seven scans to a keyframe.
fn sample(dimension: Dimension, keyframes: usize) -> Submap {
    let mut random = fastrand::Rng::with_seed(5);
    let flat = dimension == Dimension::Two;
    let mut any_pose = |size: f64| match flat {
        true => Pose::<2>::exp(&random_vector::<3>(&mut random, size)).convert(),
        false => Pose::<3>::exp(&random_vector::<6>(&mut random, size)),
    };
    let mut noise = fastrand::Rng::with_seed(6);
    let mut point = |index: usize| {
        let (sin, cos) = (index as f32 * 0.018).sin_cos();
        let range = 4.0 / sin.abs().max(cos.abs()) + 0.03 * noise.f32();
        [range * cos, range * sin, if flat { 0.0 } else { sin }]
            .map(|x| (x / POINT_QUANTUM).round() * POINT_QUANTUM)
    };
    // Like a corridor: one slanting direction has no information at all.
    let across = crate::geometry::Vector::<6>::from([600.0, 800.0, 0.0, 0.0, 0.0, 3000.0]);
    let keyframe = |index: usize| Keyframe {
        submap_from_sensor: any_pose(3.0),
        points: (0..175).map(&mut point).collect(),
        step_information: (index > 0).then(|| across * across.transpose()),
        intensities: Vec::new(),
    };
    let keyframes: Vec<_> = (0..keyframes).map(keyframe).collect();
    let row = |index: usize| ScanPose {
        stamp: Stamp(976_052_857_337_530_000 + (index * 197_000 + index * index % 977) as i64 * 1000),
        keyframe: (index / 7) as u32,
        keyframe_from_sensor: any_pose(0.1),
    };
    Submap {
        scans: (0..keyframes.len() * 7).map(row).collect(),
        local_from_submap: any_pose(50.0),
        odom_from_submap: any_pose(50.0),
        keyframes,
        ..Submap::new(SubmapId { run: RunId(7), sequence: 3 }, "r", dimension)
    }
}

fn packed(submap: &Submap) -> Vec<u8> {
    encode(submap, &[], Default::default()).unwrap()
}

fn plain() -> pb::Submap {
    let identity = Some(Pose::identity().into());
    pb::Submap {
        id: Some(pb::SubmapId { run: 7, sequence: 0 }),
        dimension: 2,
        local_from_submap: identity,
        keyframes: vec![pb::Keyframe {
            submap_from_sensor: identity,
            points: vec![1.0, 2.0, 3.001, 4.0],
            step_information: vec![4.0, 0.0, 0.0, 0.0, 4.0, 0.0, 0.0, 0.0, 9.0],
            intensities: Vec::new(),
        }],
        scans: vec![pb::ScanPose::default()],
        ..Default::default()
    }
}

fn finished_grid() -> Submap {
    let cells = vec![-1, 0, 100, 50, 0, -1];
    let grid =
        FinishedGrid { submap_from_grid: Pose::identity(), resolution: 0.05, width: 3, height: 2, cells };
    Submap { grid: Some(grid), ..sample(Dimension::Two, 0) }
}

#[test]
fn packing_keeps_points_and_stamps_exactly_and_poses_closely() {
    for dimension in [Dimension::Two, Dimension::Three] {
        let mut sent = sample(dimension, 12);
        if dimension == Dimension::Three {
            (sent.scans[3].stamp, sent.scans[4].stamp) = (Stamp(i64::MIN), Stamp(i64::MAX));
        }
        sent.keyframes[1].submap_from_sensor = Pose::planar(1.0, 2.0, std::f64::consts::PI);
        let got = decode(&packed(&sent), "r").unwrap().submap;
        assert_eq!((got.keyframes.len(), got.scans.len()), (12, 84));
        for (a, b) in sent.keyframes.iter().zip(&got.keyframes) {
            assert_eq!(a.points, b.points);
            assert!(a.submap_from_sensor.between(&b.submap_from_sensor).log::<6>().norm() < 2e-5);
            assert_eq!(a.step_information.is_some(), b.step_information.is_some());
            if let Some((a, b)) = a.step_information.zip(b.step_information) {
                assert!((a - b).norm() < 1e-5 * a.norm());
                assert!(crate::geometry::project_information::<3>(&b).cholesky().is_some());
            }
        }
        for (a, b) in sent.scans.iter().zip(&got.scans) {
            let error = a.keyframe_from_sensor.between(&b.keyframe_from_sensor);
            assert_eq!((a.stamp, a.keyframe), (b.stamp, b.keyframe));
            assert!(error.translation.norm() < 2.2e-4 && error.angle() < 5.5e-5);
        }
    }
}

#[test]
fn intensities_and_up_travel() {
    let mut sent = Submap { up: Some([0.0, 0.6, 0.8].into()), ..sample(Dimension::Three, 3) };
    for keyframe in [0, 2] {
        sent.keyframes[keyframe].intensities = (0..175).map(|point| 1.09_f32.powi(point - 50)).collect();
    }
    let got = decode(&packed(&sent), "r").unwrap().submap;
    assert!((got.up.unwrap() - sent.up.unwrap()).norm() < 1e-6);
    for (a, b) in sent.keyframes.iter().zip(&got.keyframes) {
        assert_eq!(a.intensities.len(), b.intensities.len());
        assert!(a.intensities.iter().zip(&b.intensities).all(|(a, b)| (b / a - 1.0).abs() < 1.0 / 32.0));
    }
    let mut uneven = plain();
    uneven.keyframes[0].intensities = vec![1.0; 3];
    assert!(decode(&uneven.encode_to_vec(), "r").unwrap_err().0.contains("an intensity for each point"));
}

#[test]
fn a_planar_keyframe_with_its_rows_takes_under_400_bytes() {
    let size = packed(&sample(Dimension::Two, 20)).len();
    assert!(size < 20 * 400, "{size}");
}

#[test]
fn plain_arrays_and_grids_are_read() {
    let keyframe = decode(&plain().encode_to_vec(), "r").unwrap().submap.keyframes.remove(0);
    assert_eq!(keyframe.points, [[1.0, 2.0, 0.0], [3.0, 4.0, 0.0]]);
    let diagonal = keyframe.step_information.unwrap().diagonal();
    assert!((diagonal - crate::geometry::Vector::<6>::from([4.0, 4.0, 0.0, 0.0, 0.0, 9.0])).norm() < 1e-9);
    assert_eq!(decode(&packed(&finished_grid()), "r").unwrap().submap.grid, finished_grid().grid);
}

#[test]
fn each_fault_is_named() {
    type Spoil = fn(&mut pb::Submap);
    let cases: [(Spoil, &str); 11] = [
        (|s| s.keyframes[0].points[1] = f32::NAN, "keyframe 0: a point is not finite"),
        (|s| s.keyframes[0].points[1] = 1e6, "from the sensor"),
        (|s| s.keyframes[0].points.push(0.0), "5 numbers do not make 2D points"),
        (|s| s.keyframes[0].step_information[0] = -4.0, "not positive definite"),
        (|s| s.local_from_submap = Some(pb::Pose::default()), "local_from_submap has a zero quaternion"),
        (|s| s.keyframes[0].submap_from_sensor.as_mut().unwrap().x = 1e5, "more than 10000 m away"),
        (|s| s.keyframes[0].submap_from_sensor.as_mut().unwrap().qx = 0.3, "leaves the plane"),
        (|s| s.scans[0].keyframe = 1, "scan 0: there is no keyframe 1"),
        (|s| s.dimension = 4, "dimension must be"),
        (|s| s.keyframes.clear(), "needs 1 to 10000 keyframes"),
        (|s| s.keyframes.resize(10_001, Default::default()), "more than 10000 keyframes"),
    ];
    for (spoil, expected) in cases {
        let mut message = plain();
        spoil(&mut message);
        let fault = decode(&message.encode_to_vec(), "r").unwrap_err().0;
        assert!(fault.contains(expected), "{fault}");
    }
}

fn mutated(mut bytes: Vec<u8>, edits: &[(usize, u8)]) -> Vec<u8> {
    for &(place, value) in edits {
        // Half of the edits go to the front, where the counts and poses are.
        let span = if place % 2 == 0 { bytes.len() } else { bytes.len().min(120) };
        bytes[place / 2 % span] = value;
    }
    bytes
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn mutated_bytes_give_an_error_or_a_submap_that_packs_again(
        kind in 0..4,
        edits in prop::collection::vec(any::<(usize, u8)>(), 1..4),
    ) {
        let bytes = match kind {
            0 => mutated(plain().encode_to_vec(), &edits),
            1 => mutated(packed(&finished_grid()), &edits),
            _ => {
                let dimension = if kind == 2 { Dimension::Two } else { Dimension::Three };
                let mut message = pb::Submap::decode(&packed(&sample(dimension, 2))[..]).unwrap();
                let columns = packing::decompress(&message.packed, 1 << 20).unwrap();
                message.packed = packing::compress(&mutated(columns, &edits));
                message.encode_to_vec()
            }
        };
        if let Ok(upload) = decode(&bytes, "r") {
            prop_assert!(decode(&packed(&upload.submap), "r").is_ok());
        }
    }
}

#[test]
fn openings_travel_and_absurd_ones_are_refused() {
    let keyframe = Keyframe { step_information: Some(Matrix::zeros()), ..Keyframe::default() };
    let scan = ScanPose { stamp: Stamp(0), keyframe: 0, keyframe_from_sensor: Pose::identity() };
    let grid = FinishedGrid {
        submap_from_grid: Pose::identity(),
        resolution: 1.0,
        width: 0,
        height: 0,
        cells: Vec::new(),
    };
    let submap = Submap {
        keyframes: vec![keyframe],
        scans: vec![scan],
        grid: None,
        ..Submap::of_grid("r", crate::submap::RunId(1), grid)
    };
    let sound = Opening { keyframe: 0, bearing: -1.0, width: 4.0, range: 5.0 };
    let bytes = encode(&Submap { openings: vec![sound], ..submap }, &[], Default::default()).unwrap();
    let upload = decode(&bytes, "r").unwrap();
    assert!(upload.submap.openings == [sound] && upload.submap.follows_a_cut());
    for (keyframe, width, range) in [(1, 1.0, 5.0), (0, 4.0, 5.0), (0, f32::NAN, 5.0), (0, 1.0, 1e9)] {
        let mut message = pb::Submap::decode(&bytes[..]).unwrap();
        message.openings.push(pb::Opening { keyframe, bearing: 0.0, width, range });
        assert!(decode(&message.encode_to_vec(), "r").unwrap_err().0.contains("opening 1"));
    }
}

#[test]
fn data_of_any_size_unpacks_up_to_its_limit_and_no_further() {
    for size in [0, 1000, 8 << 20, (8 << 20) + 1, 9 << 20] {
        let bytes: Vec<_> = (0..size).map(|index: usize| (index % 251) as u8).collect();
        let packed = zstd::bulk::compress(&bytes, 1).unwrap();
        assert!(packing::decompress(&packed, size).unwrap() == bytes);
        assert!(size == 0 || packing::decompress(&packed, size - 1).is_err());
    }
}
