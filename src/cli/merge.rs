//! `fleetmap merge`.

use fleetmap::settings::Settings;

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args, _: &Settings) -> anyhow::Result<()> {
    anyhow::bail!("`merge` is not built yet")
}
