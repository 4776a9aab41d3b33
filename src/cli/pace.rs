//! Keeps jobs of unequal length level with each other, so that they end together and no core idles at the end.

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

/// The steps in which a job's share is told apart.
const STEPS: f64 = 30.0;

pub struct Pace {
    cores: usize,
    /// The step of each job under way.
    steps: Mutex<BTreeMap<usize, u32>>,
    changed: Condvar,
}

/// One job. Once it is dropped, nobody waits for it.
pub struct Paced<'a> {
    pace: &'a Pace,
    job: usize,
    step: Option<u32>,
}

impl Pace {
    pub fn new(cores: usize) -> Self {
        Self { cores, steps: Mutex::default(), changed: Condvar::new() }
    }

    pub fn of(&self, job: usize) -> Paced<'_> {
        Paced { pace: self, job, step: None }
    }

    fn steps(&self) -> MutexGuard<'_, BTreeMap<usize, u32>> {
        self.steps.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Paced<'_> {
    /// Waits while there is a job for every core that has less than this `share` done.
    pub fn reach(&mut self, share: f64) {
        let (Pace { cores, changed, .. }, step) = (self.pace, (share * STEPS) as u32);
        if self.step.replace(step) == Some(step) {
            return;
        }
        let mut steps = self.pace.steps();
        steps.insert(self.job, step);
        changed.notify_all();
        drop(
            changed
                .wait_while(steps, |steps| steps.values().filter(|&&other| other < step).count() >= *cores),
        );
    }
}

impl Drop for Paced<'_> {
    fn drop(&mut self) {
        self.pace.steps().remove(&self.job);
        self.pace.changed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_job_that_is_ahead_waits_until_a_core_is_free() {
        let (pace, (done, is_done)) = (Pace::new(2), mpsc::channel());
        let [mut first, mut second, mut third] = [0, 1, 2].map(|job| pace.of(job));
        first.reach(0.1);
        second.reach(0.2);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                third.reach(0.5);
                done.send(()).unwrap();
            });
            assert!(is_done.recv_timeout(Duration::from_millis(50)).is_err());
            drop(first);
            is_done.recv().unwrap();
        });
    }
}
