//! `fleetmap refine`.

use fleetmap::settings::Settings;

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args, _: &Settings) -> anyhow::Result<()> {
    anyhow::bail!("`refine` is not built yet")
}
