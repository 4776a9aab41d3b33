use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use super::{eventually, text};

const PROGRAM: &str = env!("CARGO_BIN_EXE_fleetmap");

/// The real program. Dropping it is `kill -9`.
pub struct Process {
    child: Child,
    output: Arc<Mutex<String>>,
    reader: Option<JoinHandle<()>>,
}

impl Process {
    pub fn start(arguments: &[&str]) -> Self {
        Self::of(Command::new(PROGRAM).args(arguments))
    }

    /// Under a limit in the form of util-linux's `prlimit`.
    pub fn start_limited(limit: &str, arguments: &[&str]) -> Self {
        let threads = [("RAYON_NUM_THREADS", "2"), ("TOKIO_WORKER_THREADS", "2")];
        Self::of(Command::new("prlimit").args([limit, PROGRAM]).args(arguments).envs(threads))
    }

    /// Every write to its log fails.
    pub fn start_with_full_log(arguments: &[&str]) -> Self {
        Self::of(Command::new("sh").args(["-c", r#"exec "$0" "$@" 2>/dev/full"#, PROGRAM]).args(arguments))
    }

    fn of(command: &mut Command) -> Self {
        let ((pipe, writer), output) = (std::io::pipe().unwrap(), Arc::new(Mutex::new(String::new())));
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("FLEETMAP_"))
        {
            command.env_remove(name);
        }
        command
            .env("FLEETMAP_LOG", "warn,fleetmap=debug")
            .env("FLEETMAP_COORDINATOR_OPTIMISE_AFTER_SECONDS", "0.2");
        command.env("FLEETMAP_AGENT_FLUSH_AFTER_SECONDS", "0");
        let child =
            command.stdin(Stdio::null()).stdout(writer.try_clone().unwrap()).stderr(writer).spawn().unwrap();
        // The command holds the pipe open until its own ends are replaced.
        command.stdout(Stdio::null()).stderr(Stdio::null());
        let shared = output.clone();
        let read = move || {
            BufReader::new(pipe)
                .lines()
                .map_while(Result::ok)
                .for_each(|line| *shared.lock().unwrap() += &(line + "\n"))
        };
        Self { child, output, reader: Some(std::thread::spawn(read)) }
    }

    /// A coordinator on `folder/site`, and its URL.
    pub async fn coordinator(folder: &Path, more: &[&str]) -> (Self, String) {
        let data = text(folder.join("site"));
        Self::start(&[&["coordinator", "--listen", "127.0.0.1:0", "--data", &data], more].concat())
            .serving()
            .await
    }

    /// An agent with its spool in `folder`.
    pub fn agent(folder: &Path, name: &str, url: &str, more: &[&str]) -> Self {
        let spool = text(folder.join(format!("{name}-spool")));
        Self::start(&[&["agent", "--name", name, "--spool", &spool, "--coordinator", url], more].concat())
    }

    /// Waits until it listens, and gives the first URL that it does so at.
    pub async fn serving(mut self) -> (Self, String) {
        let line = self.says("serving ").await;
        (self, line[line.find("http").unwrap()..].split('"').next().unwrap().to_owned())
    }

    /// Waits for a line that holds `part`, and returns it.
    pub async fn says(&mut self, part: &str) -> String {
        let mut found = None;
        eventually(&format!("it said {part:?}"), async || {
            let (silent, output) = (self.reader.as_ref().is_none_or(JoinHandle::is_finished), self.output());
            found = output.lines().find(|line| line.contains(part)).map(str::to_owned);
            assert!(found.is_some() || !silent, "it ended without saying {part:?}:\n{output}");
            found.is_some()
        })
        .await;
        found.unwrap()
    }

    pub fn output(&self) -> String {
        self.output.lock().unwrap().clone()
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub async fn ended(mut self) -> (ExitStatus, String) {
        eventually("it ended", async || self.has_ended()).await;
        self.reader.take().unwrap().join().unwrap();
        (self.child.wait().unwrap(), self.output())
    }

    /// Waits for exit code 0, and returns the output.
    pub async fn succeeded(self) -> String {
        let (status, output) = self.ended().await;
        assert!(status.success(), "{status}:\n{output}");
        output
    }

    /// Waits for exit code 1, and returns the one error line.
    pub async fn failed(self) -> String {
        let (status, output) = self.ended().await;
        let errors: Vec<_> = output.lines().filter(|line| line.starts_with("error: ")).collect();
        assert!(
            status.code() == Some(1) && errors.len() == 1 && !output.contains("panicked"),
            "{status}:\n{output}"
        );
        errors[0].to_owned()
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    pub fn terminate(&self) {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -TERM {}", self.child.id())])
                .status()
                .unwrap()
                .success()
        );
    }

    pub fn set_limit(&self, limit: &str) {
        assert!(
            Command::new("prlimit")
                .args(["--pid", &self.child.id().to_string(), limit])
                .status()
                .unwrap()
                .success()
        );
    }

    pub fn resident_bytes(&self) -> usize {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        1024 * status
            .split_once("VmRSS:")
            .unwrap()
            .1
            .split_whitespace()
            .next()
            .unwrap()
            .parse::<usize>()
            .unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("--- output of a process:\n{}", self.output());
        }
    }
}

pub async fn succeeds(arguments: &[&str]) -> String {
    Process::start(arguments).succeeded().await
}

pub async fn fails(arguments: &[&str]) -> String {
    Process::start(arguments).failed().await
}
