//! The command line: one file per command.

mod graph;
mod inspect;
mod merge;
mod refine;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use fleetmap::settings::Settings;

/// Merges the maps of many robots into one.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Merge(merge::Args),
    Refine(refine::Args),
    Graph(graph::Args),
    Inspect(inspect::Args),
}

pub fn main() -> ExitCode {
    let settings = Settings::default();
    let result = match Cli::parse().command {
        Command::Merge(args) => merge::run(args, &settings),
        Command::Refine(args) => refine::run(args, &settings),
        Command::Graph(args) => graph::run(args, &settings),
        Command::Inspect(args) => inspect::run(args, &settings),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
