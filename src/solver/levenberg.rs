//! The Levenberg-Marquardt loop. A step that raises the cost is never kept.

/// A least-squares problem whose unknowns live in `State`.
pub trait Problem {
    type State;

    /// Builds the normal equations at `state`, and returns the cost there. Associations and weights may be
    /// chosen afresh here, but must then hold until the next call.
    fn linearise(&mut self, state: &Self::State) -> f64;

    /// Solves the last equations with their diagonal scaled by `1 + damping`, and applies the step.
    /// `None` if they cannot be solved.
    fn step(&mut self, state: &Self::State, damping: f64) -> Option<Self::State>;

    fn cost(&self, state: &Self::State) -> f64;
}

/// When to stop.
#[derive(Clone, Copy, Debug)]
pub struct Stopping {
    pub iterations: usize,
    /// Stop once a step changes the cost by less than this share.
    pub relative_gain: f64,
}

/// What a minimisation did.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    pub final_cost: f64,
    /// Steps that were kept.
    pub steps: usize,
    pub converged: bool,
}

/// Lowers the problem's cost, starting at `state`.
pub fn minimise<P: Problem>(problem: &mut P, state: &mut P::State, stopping: Stopping) -> Progress {
    const RETRIES: usize = 6;
    let mut progress = Progress::default();
    let mut damping = 0.0;
    for iteration in 0..stopping.iterations {
        tracing::trace!(iteration, "iteration");
        let cost = problem.linearise(state);
        if iteration == 0 {
            progress.final_cost = cost;
        }
        let steps_before = progress.steps;
        for _ in 0..RETRIES {
            if let Some(trial) = problem.step(state, damping) {
                let trial_cost = problem.cost(&trial);
                progress.converged = (cost - trial_cost).abs() <= stopping.relative_gain * cost + 1e-18;
                if trial_cost < cost {
                    (*state, progress.final_cost) = (trial, trial_cost);
                    progress.steps += 1;
                    damping /= 10.0;
                }
                if trial_cost < cost || progress.converged {
                    break;
                }
            }
            damping = f64::max(damping * 20.0, 1e-5);
        }
        if progress.converged || progress.steps == steps_before {
            break;
        }
    }
    progress
}
