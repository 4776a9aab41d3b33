//! Log lines, on standard error.

use std::io::{self, IsTerminal, Write};

use anyhow::Context;
use tracing_subscriber::EnvFilter;

/// The DDS crates warn of every large datagram.
const CHATTY: &str = "rustdds=error,ros2_client=error";

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}

/// `quiet` leaves out all but warnings and errors, unless FLEETMAP_LOG asks for more.
pub fn start(format: Format, quiet: bool) -> anyhow::Result<()> {
    let usual = if quiet { "warn" } else { "warn,fleetmap=info" };
    let directives = std::env::var("FLEETMAP_LOG").unwrap_or_else(|_| format!("{usual},{CHATTY}"));
    let filter = EnvFilter::try_new(&directives).with_context(|| format!("FLEETMAP_LOG={directives}"))?;
    let builder = tracing_subscriber::fmt().with_env_filter(filter).with_writer(|| AboveBars);
    // To report a failed write on the same stream would panic in whichever task was logging.
    let builder = builder.log_internal_errors(false);
    match format {
        Format::Text => builder.with_target(false).with_ansi(io::stderr().is_terminal()).init(),
        Format::Json => builder.json().flatten_event(true).init(),
    }
    Ok(())
}

/// Reports the error that ends the program.
pub fn fatal(format: Format, error: &anyhow::Error) {
    if format == Format::Json && tracing::enabled!(tracing::Level::ERROR) {
        tracing::error!("{error:#}");
    } else {
        let _ = writeln!(AboveBars, "error: {error:#}");
    }
}

/// Standard error, without tearing the progress bars.
struct AboveBars;

impl Write for AboveBars {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        super::progress::BARS.suspend(|| io::stderr().write_all(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
