//! Evidence that the last process died of its own work, and was not killed by someone.
//!
//! A failed allocation and a stack overflow end in an abort, which can leave a mark. The kernel's out-of-memory killer
//! leaves none, but counts its victims.

use std::fs;
use std::path::Path;

use serde::{Deserialize, Serialize};

/// Empty until the process aborts.
pub const MARK: &str = "aborted";

/// Marks an abort, until it is dropped.
pub struct AbortWatch(#[cfg(unix)] Vec<signal_hook::SigId>);

pub fn has_aborted(folder: &Path) -> bool {
    folder.join(MARK).metadata().is_ok_and(|mark| mark.len() > 0)
}

impl AbortWatch {
    /// Clears the last mark.
    #[cfg(unix)]
    pub fn start(folder: &Path) -> Option<Self> {
        use signal_hook::consts::SIGABRT;
        let mark = fs::File::create(folder.join(MARK)).ok()?;
        let watch = signal_hook::low_level::pipe::register(SIGABRT, mark).ok()?;
        // With a handler, a SIGABRT from outside would no longer end the process.
        let end = signal_hook::flag::register_conditional_default(SIGABRT, std::sync::Arc::new(true.into()));
        Some(Self([watch].into_iter().chain(end).collect()))
    }

    #[cfg(not(unix))]
    pub fn start(_: &Path) -> Option<Self> {
        None
    }
}

#[cfg(unix)]
impl Drop for AbortWatch {
    fn drop(&mut self) {
        for &action in &self.0 {
            signal_hook::low_level::unregister(action);
        }
    }
}

/// The whole machine's count, since a container that restarts gets a new control group.
#[derive(Serialize, Deserialize)]
pub struct OomKills {
    pub boot: String,
    pub count: u64,
}

impl OomKills {
    /// `None` on other systems than Linux.
    pub fn now() -> Option<Self> {
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?.trim().to_owned();
        let counters = fs::read_to_string("/proc/vmstat").ok()?;
        let count = counters.lines().find_map(|line| line.strip_prefix("oom_kill "))?.parse().ok()?;
        Some(Self { boot, count })
    }

    pub fn have_risen_to(&self, later: &Self) -> bool {
        later.boot == self.boot && later.count > self.count
    }
}
