//! A real `fleetmap coordinator` on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result};
use fleetmap::internal::wire::client::{Connection, Remote};

/// Dropping it is `kill -9`.
pub struct Coordinator {
    child: Child,
    grpc: String,
    http: String,
}

impl Coordinator {
    /// Returns once it listens. Its warnings are passed on.
    pub fn start(data: &Path, settings: &[String]) -> Result<Self> {
        let child = Command::new(env!("CARGO_BIN_EXE_fleetmap"))
            .args(["coordinator", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--data"])
            .arg(data)
            .args(settings.iter().flat_map(|setting| ["--set", setting]))
            .env("FLEETMAP_LOG", "warn,fleetmap=info")
            .stdin(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()?;
        let mut this = Self { child, grpc: String::new(), http: String::new() };
        let log = BufReader::new(this.child.stderr.take().context("the coordinator has no log")?);
        let (announce, addresses) = mpsc::channel();
        std::thread::spawn(move || {
            for line in log.lines().map_while(Result::ok) {
                match line.split_once(" at http://") {
                    Some((_, address)) => drop(announce.send(address.to_owned())),
                    None if !line.contains(" INFO ") => eprintln!("coordinator: {line}"),
                    None => {}
                }
            }
        });
        let next =
            || addresses.recv_timeout(Duration::from_secs(300)).context("the coordinator did not start");
        (this.grpc, this.http) = (next()?, next()?);
        Ok(this)
    }

    pub fn process(&self) -> u32 {
        self.child.id()
    }

    pub fn remote(&self) -> Result<Remote> {
        Ok(Remote::new(&self.grpc, None)?)
    }

    /// A connection of its own.
    pub async fn connect(&self) -> Result<Connection> {
        Ok(self.remote()?.connect().await?)
    }

    fn metrics(&self) -> Result<String> {
        let (mut stream, mut text) = (TcpStream::connect(&self.http)?, String::new());
        write!(stream, "GET /metrics HTTP/1.0\r\nHost: {}\r\n\r\n", self.http)?;
        stream.read_to_string(&mut text)?;
        Ok(text)
    }

    /// One that has no labels.
    pub fn metric(&self, name: &str) -> Result<f64> {
        let value = |line: &str| line.strip_prefix(name)?.trim().parse().ok();
        self.metrics()?.lines().find_map(value).with_context(|| format!("there is no metric {name}"))
    }

    /// Wall seconds in each stage of the engine so far.
    pub fn stage_seconds(&self) -> Result<Vec<(String, f64)>> {
        let stage = |line: &str| {
            let (name, seconds) =
                line.strip_prefix("fleetmap_stage_seconds_total{stage=\"")?.split_once("\"} ")?;
            Some((name.to_owned(), seconds.parse().ok()?))
        };
        let mut stages: Vec<(String, f64)> = self.metrics()?.lines().filter_map(stage).collect();
        stages.sort_by(|a, b| b.1.total_cmp(&a.1));
        Ok(stages)
    }
}

impl Drop for Coordinator {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
