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
