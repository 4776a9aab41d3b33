//! The engine's threads. They are its own, so that drawing a tile never queues behind it, and they give way
//! to readers, whose answers are due soonest.

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

/// Each pool has one thread a core.
pub struct Threads {
    /// For the worker and the quick stages.
    pub quick: ThreadPool,
    /// For passes over the whole site, which a client may be waiting for.
    pub heavy: ThreadPool,
    /// For other passes. They get only the time that nothing else wants.
    pub idle: ThreadPool,
}

impl Threads {
    pub fn start() -> Result<Self, ThreadPoolBuildError> {
        let pool = |name: &'static str, idle| {
            let builder = ThreadPoolBuilder::new().thread_name(move |_| name.to_owned()).stack_size(8 << 20);
            builder.start_handler(move |_| give_way(idle)).build()
        };
        Ok(Self { quick: pool("quick", false)?, heavy: pool("heavy", false)?, idle: pool("idle", true)? })
    }
}

/// The idle policy does more than any niceness: the kernel wakes other threads on that core as if it were free.
#[cfg(target_os = "linux")]
fn give_way(idle: bool) {
    use thread_priority::{NormalThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy};
    const NICENESS: i32 = 7;
    let policy = ThreadSchedulePolicy::Normal(NormalThreadSchedulePolicy::Idle);
    let is_idle = idle
        && thread_priority::set_thread_priority_and_policy(
            thread_priority::thread_native_id(),
            ThreadPriority::Min,
            policy,
        )
        .is_ok();
    if !is_idle && let Err(error) = rustix::process::nice(NICENESS) {
        tracing::debug!("the engine keeps its priority: {error}");
    }
}

/// Elsewhere niceness belongs to the whole process.
#[cfg(not(target_os = "linux"))]
fn give_way(_idle: bool) {}

#[cfg(target_os = "linux")]
#[cfg(test)]
mod tests {
    use super::*;

    /// This thread's niceness and scheduling policy.
    fn scheduling() -> [i32; 2] {
        let stat = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
        let fields: Vec<_> = stat.rsplit_once(") ").unwrap().1.split(' ').collect();
        [16, 38].map(|field| fields[field].parse().unwrap())
    }

    #[test]
    fn only_the_engine_gives_way() {
        const SCHED_IDLE: i32 = 5;
        let (before, threads) = (scheduling(), Threads::start().unwrap());
        assert_eq!(threads.quick.install(scheduling), [(before[0] + 7).min(19), before[1]]);
        let [niceness, policy] = threads.idle.install(scheduling);
        assert!(policy == SCHED_IDLE || niceness > before[0], "some sandboxes refuse the policy");
        assert_eq!(scheduling(), before);
    }
}
