//! The command line: one file per command.

mod config;
mod graph;
mod inspect;
mod layers;
mod logging;
mod merge;
mod progress;
mod refine;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Merges the maps of many robots into one.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Read settings from this TOML file
    #[arg(long, global = true, value_name = "FILE", env = "FLEETMAP_CONFIG", help_heading = "Settings")]
    config: Option<PathBuf>,
    /// Change one setting; `fleetmap config` lists them
    #[arg(long, global = true, value_name = "KEY=VALUE", help_heading = "Settings")]
    set: Vec<String>,
    /// How log lines are written; FLEETMAP_LOG=debug shows more
    #[arg(
        long,
        global = true,
        env = "FLEETMAP_LOG_FORMAT",
        default_value = "text",
        help_heading = "Settings"
    )]
    log_format: logging::Format,
}

#[derive(Subcommand)]
enum Command {
    Merge(merge::Args),
    Refine(refine::Args),
    Graph(graph::Args),
    Inspect(inspect::Args),
    Config(config::Args),
}

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let format = cli.log_format;
    match run(cli) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            logging::fatal(format, &error);
            ExitCode::FAILURE
        }
    }
}

fn run(cli: Cli) -> anyhow::Result<()> {
    logging::start(cli.log_format)?;
    let settings = layers::load(cli.config.as_deref(), &layers::set_flags(std::env::args_os()))?;
    match cli.command {
        Command::Merge(args) => merge::run(args, &settings),
        Command::Refine(args) => refine::run(args, &settings),
        Command::Graph(args) => graph::run(args, &settings),
        Command::Inspect(args) => inspect::run(args, &settings),
        Command::Config(args) => config::run(args, &settings),
    }
}
