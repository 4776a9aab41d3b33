//! The last known pose, in `pose.json` of the spool. Losing it costs only a prior.

use std::convert::Infallible;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::agent::compass::{Compass, Origin};
use crate::geometry::Pose;
use crate::locate::{Prior, State};
use crate::submap::RunId;
use crate::wire::{self, blocking, files};

const PERIOD: Duration = Duration::from_secs(3);
/// Metres: how far a robot creeps while it is off. It is written anew after a third of that.
const SIGMA: f64 = 0.15;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Saved {
    map: RunId,
    translation: [f64; 3],
    quaternion: [f64; 4],
}

pub struct Memory {
    path: PathBuf,
    written: Option<(RunId, Pose<3>)>,
}

impl Memory {
    /// Gives the compass what an earlier process wrote.
    pub fn recall(spool: &Path, compass: &Compass) -> Self {
        let path = spool.join("pose.json");
        let read = || {
            let Saved { map, translation, quaternion } =
                serde_json::from_slice(&std::fs::read(&path).ok()?).ok()?;
            Some((map, wire::pose(Pose::from_quaternion(translation, quaternion).map(Into::into), "").ok()?))
        };
        let written = read();
        if let Some((map, map_from_glimpse)) = written {
            let prior = Prior { map_from_glimpse, sigma: SIGMA, has_height: true };
            compass.change(|known| known.priors.add(Origin::LastPose, prior, Some(map)));
        }
        Self { path, written }
    }

    pub async fn keep(&mut self, compass: &Compass) -> Infallible {
        loop {
            tokio::time::sleep(PERIOD).await;
            self.write(compass).await;
        }
    }

    pub async fn write(&mut self, compass: &Compass) {
        let now = compass.watch().borrow().clone();
        let Some(located) = now.located.filter(|_| now.state == State::InMap) else { return };
        let (map, pose) = (located.map, located.map_from_sensor.pose);
        let is_near = |step: Pose<3>| step.translation.norm() + step.angle() < SIGMA / 3.0;
        if self.written.is_some_and(|written| written.0 == map && is_near(written.1.between(&pose))) {
            return;
        }
        let (path, saved) = (
            self.path.clone(),
            Saved { map, translation: pose.translation.into(), quaternion: pose.quaternion() },
        );
        match blocking(move || Ok(files::replace_json(&path, &saved))).await {
            Ok(Err(error)) => tracing::debug!("the pose is not remembered: {error}"),
            _ => self.written = Some((map, pose)),
        }
    }
}
