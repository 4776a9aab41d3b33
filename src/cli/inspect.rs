//! `fleetmap inspect`.

use fleetmap::settings::Settings;

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args, _: &Settings) -> anyhow::Result<()> {
    anyhow::bail!("`inspect` is not built yet")
}
