//! `fleetmap manual`, for those who make packages.

use std::path::PathBuf;

use anyhow::Context;
use clap::CommandFactory;

/// Write a manual page for each command
#[derive(clap::Args)]
#[command(hide = true, after_help = "Example:\n  fleetmap manual man1")]
pub struct Args {
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

/// Gives each page the synopsis of `--help`, since the generator's own leaves out the options' values.
fn with_usage(mut command: clap::Command) -> clap::Command {
    let usage = command.render_usage().to_string();
    command.override_usage(usage.trim_start_matches("Usage: ").to_owned()).mut_subcommands(with_usage)
}

pub fn run(Args { folder }: Args) -> anyhow::Result<()> {
    let mut command = super::Cli::command().disable_help_subcommand(true);
    command.build();
    std::fs::create_dir_all(&folder)
        .and_then(|()| clap_mangen::generate_to(with_usage(command), &folder))
        .with_context(|| format!("cannot write to {}", folder.display()))
}
