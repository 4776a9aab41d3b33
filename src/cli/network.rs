//! What the commands that use the network share.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, anyhow};
use fleetmap::internal::wire::client::{Connection, Remote};
use fleetmap::internal::wire::listen::{Protection, Stop};
use fleetmap::internal::wire::pb::maps_client::MapsClient;
use fleetmap::internal::wire::secrets::Credentials;
use fleetmap::internal::wire::{self, pb};
use tonic::Status;

/// How long a coordinator that has accepted the connection may take over a quick question.
const PATIENCE: Duration = Duration::from_secs(30);
/// Bytes in a message from a coordinator.
pub const LARGEST_ANSWER: usize = 256 << 20;

#[derive(clap::Args)]
#[group(skip)]
pub struct Coordinator {
    /// The coordinator's address
    #[arg(
        long,
        global = true,
        value_name = "URL",
        env = "FLEETMAP_COORDINATOR",
        default_value = "127.0.0.1:7420"
    )]
    coordinator: String,
    /// A file from `fleetmap secrets issue`, for a coordinator that has --secrets
    #[arg(long, global = true, value_name = "FILE", env = "FLEETMAP_CREDENTIALS")]
    credentials: Option<PathBuf>,
}

impl Coordinator {
    pub fn remote(&self) -> anyhow::Result<Remote> {
        let credentials = self.credentials.as_deref().map(Credentials::read).transpose()?;
        Ok(Remote::new(&self.coordinator, credentials.as_ref())?.following(self.credentials.clone()))
    }

    /// Connects, makes `calls`, and explains a failure.
    pub fn call<T>(&self, calls: impl AsyncFnOnce(Connection) -> anyhow::Result<T>) -> anyhow::Result<T> {
        let remote = self.remote()?;
        block_on(async { calls(connect(&remote).await?).await }).map_err(|error| explained(&remote, error))
    }
}

/// Refuses a coordinator that would misunderstand this program's calls.
pub async fn connect(remote: &Remote) -> Result<Connection, Status> {
    let connection = remote.connect().await?;
    let mut maps = MapsClient::new(connection.clone()).max_decoding_message_size(LARGEST_ANSWER);
    if promptly(maps.get_status(pb::GetStatusRequest::default())).await?.get_ref().protocol < wire::PROTOCOL {
        return Err(Status::failed_precondition(
            "the coordinator is older than this program; upgrade it, or use the fleetmap of its version",
        ));
    }
    Ok(connection)
}

/// Puts the server's address on a failed call.
pub fn explained(remote: &Remote, error: anyhow::Error) -> anyhow::Error {
    match error.downcast::<Status>() {
        Ok(status) => anyhow!(remote.explain(&status)),
        Err(error) => error,
    }
}

pub async fn promptly<T>(call: impl Future<Output = Result<T, Status>>) -> Result<T, Status> {
    tokio::time::timeout(PATIENCE, call).await.map_err(|_| Status::unavailable("no answer"))?
}

#[derive(clap::Args)]
#[group(skip)]
pub struct Serving {
    /// Ask for TLS and tokens, with this folder from `fleetmap secrets issue`
    #[arg(long, value_name = "DIR", env = "FLEETMAP_SECRETS")]
    secrets: Option<PathBuf>,
    /// Listen beyond loopback with no TLS and no tokens
    #[arg(long, conflicts_with = "secrets")]
    insecure: bool,
}

impl Serving {
    pub fn protection(&self) -> anyhow::Result<Protection> {
        Ok(match &self.secrets {
            Some(folder) => Protection::of_folder(folder)?,
            None if self.insecure => {
                tracing::warn!("--insecure: anyone who can reach this machine can read and change its maps");
                Protection::insecure()
            }
            None => Protection::default(),
        })
    }
}

pub fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Runtime::new().context("cannot start threads")?;
    let result = runtime.block_on(work);
    runtime.shutdown_background();
    result
}

/// Stops at SIGTERM or Ctrl-C. A second one ends the process at once, which loses nothing that is on disk.
pub fn stop_on_signal() -> anyhow::Result<Stop> {
    #[cfg(unix)]
    let mut signalled = {
        use tokio::signal::unix::{SignalKind, signal};
        const SIGXFSZ: i32 = 25;
        // With a handler, a limit on file size is an error like a full disk, and not the end of the process.
        drop(signal(SignalKind::from_raw(SIGXFSZ))?);
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        async move || {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
        }
    };
    #[cfg(not(unix))]
    let mut signalled = async || drop(tokio::signal::ctrl_c().await);
    let stop = Stop::default();
    let stopping = stop.clone();
    tokio::spawn(async move {
        signalled().await;
        tracing::info!("stopping");
        stopping.stop();
        signalled().await;
        std::process::exit(130);
    });
    Ok(stop)
}
