//! The program, on small files.

use std::process::Command;

use crate::common::*;
use crate::recorder::{Container, Recorder};
use crate::tables::G2O;

fn program(scratch: &Scratch) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_fleetmap"));
    command.current_dir(scratch.root());
    command
}

#[test]
fn an_output_that_nobody_reads_is_no_fault() {
    let scratch = Scratch::new();
    scratch.write("in.g2o", G2O);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let done =
        program(&scratch).args(["graph", "in.g2o", "--out", "out.g2o"]).stdout(writer).output().unwrap();
    assert!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
    assert!(scratch.path("out.g2o").exists());
}

#[test]
fn names_in_a_bag_do_not_steer_the_terminal() {
    let (scratch, mut bag) = (Scratch::new(), Recorder::new(Container::Mcap("")));
    bag.scan("/scan", 0.0, "laser\x1b[2J", 0.0, &[1.0, 2.0]);
    let done = program(&scratch).arg("inspect").arg(bag.save(&scratch, "a")).output().unwrap();
    assert_says(&String::from_utf8_lossy(&done.stdout), &["frame laser?[2J"]);
}

fn said(scratch: &Scratch, arguments: &[&str]) -> String {
    let done = program(scratch).args(arguments).output().unwrap();
    String::from_utf8([done.stdout, done.stderr].concat()).unwrap()
}

#[test]
fn a_graph_is_weighed_in_either_convention_and_never_replaces_its_input() {
    let (scratch, information) = (Scratch::new(), "100 0 0 0 0 0 100 0 0 0 0 100 0 0 0 100 0 0 100 0 100");
    let edge = |angle: f64| {
        format!("EDGE_SE3:QUAT 0 1 1 0 0 0 0 {} {} {information}\n", (angle / 2.0).sin(), (angle / 2.0).cos())
    };
    let (text, command) = (edge(0.1) + &edge(-0.1), ["graph", "in.g2o", "--out", "out.g2o"]);
    let input = scratch.write("in.g2o", &text);
    let cost = |said: String| said.rsplit_once("cost ").unwrap().1.trim().parse::<f64>().unwrap();
    let [ours, theirs] =
        [&[][..], &["--g2o-weights"]].map(|more| cost(said(&scratch, &[&command, more].concat())));
    assert!(
        (ours - 2.0).abs() < 1e-3 && (theirs - 200.0 * 0.05f64.sin().powi(2)).abs() < 1e-3,
        "{ours} {theirs}"
    );
    assert_says(&said(&scratch, &["graph", "in.g2o", "--out", "./in.g2o"]), &["is an input"]);
    assert_eq!(std::fs::read_to_string(input).unwrap(), text);
}

#[test]
fn the_poses_may_be_named_from_the_folder_or_from_the_working_directory() {
    let scratch = Scratch::new();
    [0, 1].iter().for_each(|scan| drop(scratch.write(&format!("run/{scan}.pcd"), pcd(&[[1.0; 3]]))));
    scratch.write("run/wheels.txt", crate::tables::TUM);
    for (name, part) in
        [("wheels.txt", "driven"), ("run/wheels.txt", "driven"), ("legs.txt", "input.poses names legs.txt")]
    {
        assert_says(&said(&scratch, &["inspect", "run", "--set", &format!("input.poses={name}")]), &[part]);
    }
}

#[test]
fn a_whole_cloud_among_planar_scans_is_refused_with_advice_that_works() {
    let (scratch, mut bag) = (Scratch::new(), Recorder::new(Container::Mcap("")));
    bag.scan("/scan", 0.0, "laser", 0.0, &[1.0, 2.0]);
    let points = (0..4000).map(|index| [index % 20, index / 20 % 20, index / 400].map(|at| at as f32 * 0.3));
    scratch.write("site.pcd", pcd(&points.collect::<Vec<_>>()));
    let bag = bag.save(&scratch, "a");
    let command = ["merge", "site.pcd", bag.to_str().unwrap(), "--out", "out", "--set", "input.whole=true"];
    assert_says(&said(&scratch, &command), &["site is a 3D map", "merge it alone"]);
}

#[test]
fn each_command_has_a_manual_page() {
    let scratch = Scratch::new();
    assert_eq!(said(&scratch, &["manual", "man1"]), "");
    for (page, part) in
        [("fleetmap", "coordinator"), ("fleetmap-merge", "north.bag"), ("fleetmap-admin-undo", "undo")]
    {
        assert_says(&std::fs::read_to_string(scratch.path(&format!("man1/{page}.1"))).unwrap(), &[part]);
    }
    let page = std::fs::read_to_string(scratch.path("man1/fleetmap-merge.1")).unwrap();
    assert_says(page.split(".SH ").find(|part| part.starts_with("SYNOPSIS")).unwrap(), &["out <DIR>"]);
}

#[test]
fn no_file_that_an_input_reads_is_replaced() {
    let scratch = Scratch::new();
    let wall: Vec<_> = (0..200).map(|index| [2.0, index as f32 * 0.02 - 2.0, 0.0]).collect();
    [0, 1].iter().for_each(|scan| drop(scratch.write(&format!("run/{scan}.pcd"), pcd(&wall))));
    said(&scratch, &["merge", "run", "--out", "out"]);
    let report = std::fs::read(scratch.path("out/report.json")).unwrap();
    scratch.write("site.yaml", "image: out/map-0/map.pgm\nresolution: 0.05\norigin: [0, 0, 0]\n");
    let poses = "--set=input.poses=../out/map-0/trajectories/run.tum";
    for (command, file) in [
        (&["merge", "run", "site.yaml"][..], "map.pgm"),
        (&["merge", "run", poses], "run.tum"),
        (&["refine", "run", "--method=sdf", poses], "run.tum"),
        (&["refine", "run", "--method=sdf", "--initial=out/map-0/trajectories/run.tum"], "run.tum"),
    ] {
        assert_says(&said(&scratch, &[command, &["--out", "out"]].concat()), &[file, "is an input"]);
    }
    assert_eq!(std::fs::read(scratch.path("out/report.json")).unwrap(), report);
}
