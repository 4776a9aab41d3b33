//! The engine's threads. They are its own, so that drawing a tile never queues behind it, and they give way
//! to readers, whose answers are due soonest.

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

/// One thread a core for the quick stages, and as many for the heavy ones.
pub struct Threads {
    pub quick: ThreadPool,
    pub heavy: ThreadPool,
}

impl Threads {
    pub fn start() -> Result<Self, ThreadPoolBuildError> {
        let pool = |name: &'static str, niceness| {
            let builder = ThreadPoolBuilder::new().thread_name(move |_| name.to_owned()).stack_size(8 << 20);
            builder.start_handler(move |_| give_way(niceness)).build()
        };
        Ok(Self { quick: pool("quick", 6)?, heavy: pool("heavy", 11)? })
    }
}

#[cfg(target_os = "linux")]
fn give_way(niceness: i32) {
    if let Err(error) = rustix::process::nice(niceness) {
        tracing::debug!("the engine keeps its priority: {error}");
    }
}

/// Elsewhere niceness belongs to the whole process.
#[cfg(not(target_os = "linux"))]
fn give_way(_niceness: i32) {}
