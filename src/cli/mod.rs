//! The command line: one file per command.

mod admin;
mod agent;
mod completions;
mod config;
mod coordinator;
mod demo;
mod export;
mod graph;
mod inspect;
mod layers;
mod logging;
mod manual;
mod merge;
mod network;
mod overrule;
mod pace;
mod pin;
mod progress;
mod refine;
mod secrets;
mod status;
mod table;
mod values;
mod watch;

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Merges the maps of many robots into one.
#[derive(Parser)]
#[command(version, after_help = "Example:\n  fleetmap demo")]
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
        value_name = "FORMAT",
        help_heading = "Settings"
    )]
    log_format: logging::Format,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Merge(merge::Args),
    Coordinator(coordinator::Args),
    Agent(agent::Args),
    Status(status::Args),
    Export(export::Args),
    Watch(watch::Args),
    Admin(admin::Args),
    Secrets(secrets::Args),
    #[command(after_help = "Example:\n  fleetmap refine drive.bag --method occupancy --out refined")]
    Refine(refine::Args),
    Graph(graph::Args),
    #[command(after_help = "Example:\n  fleetmap inspect drive.bag")]
    Inspect(inspect::Args),
    Config(config::Args),
    Completions(completions::Args),
    Manual(manual::Args),
}

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let format = cli.log_format;
    // As in `fleetmap watch | head`.
    let is_unread = |error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe;
    match run(cli) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.downcast_ref().is_some_and(is_unread) => ExitCode::SUCCESS,
        Err(error) => {
            logging::fatal(format, &error);
            ExitCode::FAILURE
        }
    }
}

fn run(cli: Cli) -> anyhow::Result<()> {
    logging::start(cli.log_format, matches!(cli.command, Command::Demo(_)))?;
    let settings = layers::load(cli.config.as_deref(), &layers::set_flags(std::env::args_os()))?;
    match cli.command {
        Command::Demo(args) => demo::run(args, &settings),
        Command::Merge(args) => merge::run(args, &settings),
        Command::Coordinator(args) => coordinator::run(args, &settings),
        Command::Agent(args) => agent::run(args, &settings),
        Command::Status(args) => status::run(args),
        Command::Export(args) => export::run(args),
        Command::Watch(args) => watch::run(args),
        Command::Admin(args) => admin::run(args),
        Command::Secrets(args) => secrets::run(args),
        Command::Refine(args) => refine::run(args, &settings),
        Command::Graph(args) => graph::run(args),
        Command::Inspect(args) => inspect::run(args, &settings),
        Command::Config(args) => config::run(args, &settings),
        Command::Completions(args) => completions::run(args),
        Command::Manual(args) => manual::run(args),
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn every_command_has_an_example_that_parses() {
        Cli::command().debug_assert();
        let mut commands = vec![Cli::command()];
        while let Some(command) = commands.pop() {
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            let examples: Vec<_> = help
                .lines()
                .filter_map(|line| Some(&line[line.find("fleetmap ")?..]).filter(|_| line.starts_with("  ")))
                .collect();
            assert!(!examples.is_empty(), "{} has no example", command.get_name());
            for example in examples {
                let words = example.split([')', '>', '|']).next().unwrap().split_whitespace();
                assert!(Cli::try_parse_from(words).is_ok(), "{example}");
            }
            commands.extend(command.get_subcommands().cloned());
        }
    }
}
