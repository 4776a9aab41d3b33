//! Satellite fixes, in `gnss.csv` and in bags.

use std::path::Path;

use fleetmap::internal::formats;
use fleetmap::internal::geometry::{Fix, Pose};

use crate::bags::drive;
use crate::common::*;
use crate::recorder::CONTAINERS;

/// The fixes that come with the scans, and the warnings.
fn fixes_of(path: &Path, toml: &str) -> (Vec<Fix>, String) {
    let mut stream = stream(formats::open(path, &settings(toml)).unwrap().content);
    let fixes = std::iter::from_fn(|| stream.next()).flat_map(|reading| reading.unwrap().fixes).collect();
    (fixes, stream.warnings().join("\n"))
}

/// Three scans, a second apart from 100 s on.
fn folder_with(table: &[u8]) -> Scratch {
    let scratch = Scratch::new();
    (0..3).for_each(|scan| drop(scratch.write(&format!("scans/{scan}.pcd"), pcd(&[[1.0, 2.0, 3.0]]))));
    scratch.write("poses.tum", "100 0 0 0 0 0 0 1\n101 1 0 0 0 0 0 1\n102 2 0 0 0 0 0 1\n");
    scratch.write("gnss.csv", table);
    scratch
}

fn numbers(fix: &Fix) -> [f64; 5] {
    [fix.stamp.seconds(), fix.position.latitude, fix.position.longitude, fix.position.altitude, fix.sigma[0]]
}

#[test]
fn a_table_is_read_however_it_is_spelt() {
    let rows = "100.5 48.123456789 -8.25 110.5 0.5\n101.5 48.5 -8.5 111.5 1.5\n";
    let shuffled = "Longitude,Latitude,Time,Accuracy,Height,Mode\n-8.25,48.123456789,100.5,0.5,110.5,RTK\n-8.5,48.5,101.5,1.5,111.5,float\n";
    let headed = format!("stamp latitude longitude altitude sigma\n{rows}");
    for table in [spellings(rows), spellings(&headed), encodings(shuffled)].concat() {
        let (fixes, warnings) = fixes_of(folder_with(&table).root(), "");
        let expected = [[100.5, 48.123456789, -8.25, 110.5, 0.5], [101.5, 48.5, -8.5, 111.5, 1.5]];
        assert_eq!(
            (Vec::from_iter(fixes.iter().map(numbers)), &warnings[..]),
            (expected.to_vec(), ""),
            "{}",
            String::from_utf8_lossy(&table)
        );
    }
}

#[test]
fn bad_rows_and_a_wrong_clock_are_named() {
    let table = "100,48,8,0,1\n100.2,98,8,0,1\n100.4,0,0,0,1\n100.6,48,8,0,-1\n100.8,48,8\n101,x,8,0,1\n102,48,8,0,1\n";
    let scratch = folder_with(table.as_bytes());
    let (fixes, warnings) = fixes_of(scratch.root(), "antenna = '1,2,3'");
    assert_eq!(
        Vec::from_iter(fixes.iter().map(|fix| (fix.stamp.seconds(), fix.antenna.z))),
        [(100.0, 3.0), (102.0, 3.0)]
    );
    assert_says(&warnings, &["gnss.csv", "2", "the latitude is not within", "such faults: 5"]);
    assert!(fixes_of(scratch.root(), "fixes = 'none'").0.is_empty());
    assert_says(&fixes_of(folder_with(b"900,48,8,0,1\n").root(), "").1, &["within the time of the scans"]);
}

#[test]
fn a_bag_gives_its_fixes_with_the_antenna_of_tf() {
    for container in CONTAINERS {
        let (scratch, mut bag) = (Scratch::new(), drive(container, 0..4));
        bag.tf("/tf_static", 0.0, ["base_link", "gps"], Pose::planar(0.25, 2.0, 0.0));
        for (stamp, status) in [(1.0, 0), (2.0, 255), (3.0, 2)] {
            bag.add("/fix", "sensor_msgs/NavSatFix", |fields| {
                let fields = fields.header(stamp, "gps").u8(status).u16(1).f64s(&[48.0, stamp, 100.0]);
                fields.f64s(&[4.0, 0.0, 0.0, 0.0, 4.0, 0.0, 0.0, 0.0, 9.0]).u8(status)
            });
        }
        let (fixes, warnings) = fixes_of(&bag.save(&scratch, "drive"), "");
        assert_eq!(
            Vec::from_iter(fixes.iter().map(numbers)),
            [[1.0, 48.0, 1.0, 100.0, 3.0], [3.0, 48.0, 3.0, 100.0, 2.0]]
        );
        assert!((fixes[0].antenna.x - 2.0).abs() < 1e-9 && warnings.is_empty(), "{fixes:?} {warnings}");
    }
}

#[test]
fn a_row_with_empty_cells_costs_no_more_than_its_own_fix() {
    let table = "stamp,lat,lon,alt,sigma,satellites\n100,,,,0,0\n100.2,48,8,,0.5,9\n100.4,#N/A,#N/A,0,1,0\n\
                 ,48,8,0,1,9\n100.8,nan,nan,nan,nan,0\n101,48,8,7,,9\n102,48,8,7,1,\n";
    for separator in [",", ";", "\t"] {
        let (fixes, warnings) = fixes_of(folder_with(table.replace(',', separator).as_bytes()).root(), "");
        assert_eq!(
            Vec::from_iter(fixes.iter().map(numbers)),
            [[100.2, 48.0, 8.0, 0.0, 0.5], [101.0, 48.0, 8.0, 7.0, 3.0], [102.0, 48.0, 8.0, 7.0, 1.0]]
        );
        assert!(fixes[0].sigma[1] > 100.0);
        assert_says(&warnings, &["line 2", "no position", "such faults: 4"]);
    }
}

#[test]
fn latitude_and_longitude_are_never_swapped() {
    for (table, sigma) in [
        ("time,lon,lat,alt,hacc\n101,8,48,7,0.5", 0.5),
        ("time,lon,lat,alt,quality\n101,8,48,7,4", 3.0),
        ("zeit,lon,lat,alt,sigma\n101,8,48,7,0.5", 0.5),
        ("time,east,lat,alt,sigma\n101,8,48,7,0.5", 0.5),
        ("GPS time,fix type,lon,lat,alt,sigma\n101,RTK fixed,8,48,7,0.5", 0.5),
        (",time,latency,alt_std,lat_std,lon,lat,alt\n0,101,0.1,2,0.5,8,48,7", 0.5),
        ("# columns: time lon [deg] lat [deg] alt sigma\n101 8 48 7 0.5", 0.5),
        ("time\t\tlon\tlat\talt\tsigma\n101\t8\t\t48\t7\t0.5", 0.5),
        ("time,lon,lat,alt,sigma\n1970-01-01 00:01:41,8,48,7,0.5", 0.5),
    ] {
        let (fixes, warnings) = fixes_of(folder_with(table.as_bytes()).root(), "");
        assert_eq!(Vec::from_iter(fixes.iter().map(numbers)), [[101.0, 48.0, 8.0, 7.0, sigma]], "{table}");
        assert_eq!(warnings.contains("no column is named sigma"), sigma == 3.0, "{table}");
    }
    for heading in
        ["t,x,y,z,sigma", "zeit,länge,breite,höhe,fehler", "# the longitude comes before the latitude"]
    {
        let scratch = folder_with(format!("{heading}\n101,8,48,7,0.5").as_bytes());
        assert_says(&fault(scratch.root(), ""), &["gnss.csv", "name the columns"]);
    }
}

/// A bag with one message on each topic, whose latitudes count from 1.
fn latitudes_used(topics: &[(&str, i8)], toml: &str) -> (Vec<f64>, String) {
    let (scratch, mut bag) = (Scratch::new(), drive(CONTAINERS[0], 0..4));
    for (latitude, &(topic, status)) in (1..).zip(topics) {
        bag.add(topic, "sensor_msgs/NavSatFix", |fields| {
            let fields = fields.header(1.0, "laser").u8(status as u8).u16(1);
            fields.f64s(&[f64::from(latitude), 8.0, 100.0]).f64s(&[0.0; 9]).u8(0)
        });
    }
    let (fixes, warnings) = fixes_of(&bag.save(&scratch, "drive"), toml);
    (fixes.iter().map(|fix| fix.position.latitude).collect(), warnings)
}

#[test]
fn a_receiver_goes_before_the_robots_own_estimate() {
    for topics in [
        ["/gps/filtered", "/gps/fix"],
        ["/fix_fused", "/ublox/navsatfix"],
        ["/mavros/global_position/global", "/mavros/global_position/raw/fix"],
    ] {
        assert_eq!(latitudes_used(&topics.map(|topic| (topic, 0)), "").0, [2.0]);
    }
    assert_eq!(latitudes_used(&[("/gps/filtered", 0)], "").0, [1.0]);
    assert_eq!(latitudes_used(&[("/gps/filtered", 0), ("/gps/fix", 0)], "fixes = '/gps/filtered'").0, [1.0]);
}

#[test]
fn a_status_that_was_never_set_drops_no_fix_and_a_receiver_with_none_is_named() {
    assert_eq!(latitudes_used(&[("/fix", -2)], ""), (vec![1.0], String::new()));
    assert_says(&latitudes_used(&[("/fix", -1)], "").1, &["/fix", "never reports a fix"]);
}
