//! All that an agent knows of where it is. It does no input or output: the mapper, the uplink and the relocaliser tell it.

mod knowledge;
mod pose_estimate;
mod priors;
mod state;
mod step;
mod trail;
mod watchdog;

use std::convert::Infallible;
use std::sync::Mutex;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

pub use knowledge::Knowledge;
pub use pose_estimate::{Correction, PoseEstimate, Travel};
pub use priors::{Lead, MeantFor, Origin, Priors};
pub use state::Edition;
pub use step::Step;
pub use trail::Trail;
pub use watchdog::Returns;
use watchdog::Watchdog;

use crate::locate::{PoseStatus, State};
use crate::wire::lock;

/// The longest that watchers go without a word.
const REPEAT: Duration = Duration::from_secs(1);

pub struct Localiser {
    /// With when the watchers were last told.
    knowledge: Mutex<(Knowledge, Instant)>,
    pose_status: watch::Sender<PoseStatus>,
}

impl Default for Localiser {
    fn default() -> Self {
        let (knowledge, now) = (Knowledge::default(), Instant::now());
        Self {
            pose_status: watch::Sender::new(knowledge.pose_status(now)),
            knowledge: Mutex::new((knowledge, now)),
        }
    }
}

impl Localiser {
    /// For software on the robot. At a fixed site it never gives a pose in another map.
    pub fn watch(&self) -> watch::Receiver<PoseStatus> {
        self.pose_status.subscribe()
    }

    pub fn read<T>(&self, read: impl FnOnce(&Knowledge) -> T) -> T {
        read(&lock(&self.knowledge).0)
    }

    /// Tells the watchers.
    pub fn change<T>(&self, change: impl FnOnce(&mut Knowledge) -> T) -> T {
        let (knowledge, told) = &mut *lock(&self.knowledge);
        let result = change(knowledge);
        *told = Instant::now();
        let now = knowledge.pose_status(*told).without_foreign_pose();
        match (self.pose_status.borrow().state, now.state, now.located) {
            (State::Searching | State::Lost, State::InMap, Some(located)) => {
                let at = located.map_from_sensor.pose.translation;
                tracing::info!("in the site's map, at {:.2} m, {:.2} m", at.x, at.y);
            }
            (State::InMap, State::Lost, _) => tracing::warn!("lost: {}", now.reason),
            _ => {}
        }
        self.pose_status.send_replace(now);
        result
    }

    /// Tells the watchers when the pose runs out, and repeats the state while nothing happens.
    pub async fn keep_watch(&self) -> Infallible {
        let due = || {
            let (knowledge, told) = &*lock(&self.knowledge);
            let deadline = knowledge.watchdog.deadline().filter(|deadline| deadline > told);
            deadline.into_iter().fold(*told + REPEAT, Instant::min)
        };
        loop {
            sleep_until(due()).await;
            if due() <= Instant::now() {
                self.change(|_| ());
            }
        }
    }
}
