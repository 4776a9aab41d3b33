//! All that an agent knows of where it is. It does no input or output: the mapper, the uplink and the pilot tell it.

mod bearings;
mod priors;
mod step;
mod trail;

use std::sync::Mutex;

use tokio::sync::watch;

pub use bearings::{Bearings, Correction, Edition};
pub use priors::{Lead, Origin, Priors};
pub use step::Step;
pub use trail::Trail;

use crate::geometry::Pose;
use crate::locate::{Check, State, Whereabouts};
use crate::wire::lock;

#[derive(Default)]
pub struct Knowledge {
    pub bearings: Bearings,
    pub trail: Trail,
    pub priors: Priors,
}

impl Knowledge {
    /// Takes what a chart says of the scan at `tracked`.
    pub fn check(&mut self, chart: Edition, check: Check, tracked: &Pose<3>) {
        let losses = self.bearings.losses;
        self.bearings.check(chart, check, tracked);
        // Earlier keyframes would lead the search back to where the robot was.
        if self.bearings.losses != losses {
            self.trail.forget();
        }
    }
}

pub struct Compass {
    knowledge: Mutex<Knowledge>,
    whereabouts: watch::Sender<Whereabouts>,
}

impl Default for Compass {
    fn default() -> Self {
        let knowledge = Knowledge::default();
        Self {
            whereabouts: watch::Sender::new(knowledge.bearings.whereabouts()),
            knowledge: Mutex::new(knowledge),
        }
    }
}

impl Compass {
    pub fn watch(&self) -> watch::Receiver<Whereabouts> {
        self.whereabouts.subscribe()
    }

    pub fn read<T>(&self, read: impl FnOnce(&Knowledge) -> T) -> T {
        read(&lock(&self.knowledge))
    }

    /// Tells the watchers.
    pub fn change<T>(&self, change: impl FnOnce(&mut Knowledge) -> T) -> T {
        let mut knowledge = lock(&self.knowledge);
        let result = change(&mut knowledge);
        let mut now = knowledge.bearings.whereabouts();
        let reasons = [&now.reason[..], knowledge.priors.complaint()];
        now.reason = Vec::from_iter(reasons.into_iter().filter(|reason| !reason.is_empty())).join("; ");
        match (self.whereabouts.borrow().state, now.state, now.located) {
            (State::Searching | State::Lost, State::InMap, Some(located)) => {
                let at = located.map_from_sensor.pose.translation;
                tracing::info!("in the site's map, at {:.2} m, {:.2} m", at.x, at.y);
            }
            (State::InMap, State::Lost, _) => tracing::warn!("lost: {}", now.reason),
            _ => {}
        }
        self.whereabouts.send_replace(now);
        result
    }
}
