//! `fleetmap coordinator`.

use std::path::PathBuf;

use fleetmap::internal::coordinator::{self, Listeners, Site};
use fleetmap::internal::settings::Settings;
use fleetmap::internal::wire::listen::Protection;

use super::network::{Serving, block_on, stop_on_signal};

/// Run the base station: store submaps, merge them, and serve corrections and maps
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  fleetmap coordinator --data site --http 127.0.0.1:7421\n  \
                        fleetmap coordinator --data site --listen 0.0.0.0:7420 --secrets secrets")]
pub struct Args {
    /// Where to serve gRPC
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7420")]
    listen: String,
    /// The folder that holds the site; it is made if need be
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Also serve the web page and /metrics here
    #[arg(long, value_name = "ADDR")]
    http: Option<String>,
    /// Also answer gRPC health checks here, without TLS
    #[arg(long, value_name = "ADDR")]
    health: Option<String>,
    #[command(flatten)]
    serving: Serving,
}

pub fn run(args: Args, settings: &Settings) -> anyhow::Result<()> {
    block_on(async {
        let (signal, protection) = (stop_on_signal()?, args.serving.protection()?);
        let mut listeners =
            Listeners { grpc: protection.bind(&args.listen).await?, http: None, health: None };
        if let Some(address) = &args.http {
            listeners.http = Some(protection.bind(address).await?);
        }
        if let Some(address) = &args.health {
            listeners.health = Some(Protection::insecure().bind(address).await?);
        }
        let site = Site::open(&args.data, settings, protection.gate)?;
        tracing::info!("serving gRPC at {}", listeners.grpc.url);
        if let Some(http) = &listeners.http {
            tracing::info!("serving the page and /metrics at {}", http.url);
        }
        if let Some(health) = &listeners.health {
            tracing::info!("answering health checks at {}", health.url);
        }
        let stop = site.stop().clone();
        tokio::spawn(async move {
            signal.stopped().await;
            stop.stop();
        });
        Ok(coordinator::serve(site, listeners).await?)
    })
}
