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

pub fn run(Args { folder }: Args) -> anyhow::Result<()> {
    std::fs::create_dir_all(&folder)
        .and_then(|()| clap_mangen::generate_to(super::Cli::command(), &folder))
        .with_context(|| format!("cannot write to {}", folder.display()))
}
