//! `fleetmap config`.

use std::fmt::Write as _;
use std::io::Write as _;

use fleetmap::internal::settings::Settings;

use super::layers;

/// Print the settings in force, with what each means, as a TOML file
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fleetmap config --set merge.recall=false > site.toml")]
pub struct Args {}

pub fn run(_: Args, settings: &Settings) -> anyhow::Result<()> {
    Ok(std::io::stdout().write_all(commented(settings)?.as_bytes())?)
}

pub(super) fn commented(settings: &Settings) -> anyhow::Result<String> {
    let (mut text, mut table) = (String::new(), String::new());
    for entry in layers::entries(settings)? {
        if entry.value.is_table() && !entry.key.contains('.') {
            write!(
                text,
                "{}## {}\n[{}]\n",
                if text.is_empty() { "" } else { "\n" },
                entry.meaning,
                entry.key
            )?;
            table = format!("{}.", entry.key);
        } else if !entry.value.is_table() {
            let name = entry.key.strip_prefix(&table).unwrap_or(&entry.key);
            write!(text, "# {}\n{name} = {}\n", entry.meaning, entry.value)?;
        }
    }
    Ok(text)
}
