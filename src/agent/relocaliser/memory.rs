//! The last known pose, in `pose.json` of the spool. Losing it costs only a prior.

use std::convert::Infallible;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::agent::localiser::{Localiser, MeantFor, Origin};
use crate::files;
use crate::geometry::Pose;
use crate::locate::{Prior, State};
use crate::submap::RunId;
use crate::wire::{self, blocking};

const PERIOD: Duration = Duration::from_secs(3);
/// Metres: how far a robot creeps while it is off. It is written anew after a third of that.
const SIGMA: f64 = 0.15;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Saved {
    map: RunId,
    /// That of 0.2.0 has none.
    pin: Option<u32>,
    translation: [f64; 3],
    quaternion: [f64; 4],
}

pub struct Memory {
    path: PathBuf,
    written: Option<(MeantFor, Pose<3>)>,
}

impl Memory {
    /// Gives the localiser what an earlier process wrote.
    pub fn recall(spool: &Path, localiser: &Localiser) -> Self {
        let path = spool.join("pose.json");
        let read = || {
            let Saved { map, pin, translation, quaternion } =
                serde_json::from_slice(&std::fs::read(&path).ok()?).ok()?;
            let pose = wire::pose(Pose::from_quaternion(translation, quaternion).map(Into::into), "").ok()?;
            Some((MeantFor { map: Some(map), pin }, pose))
        };
        let written = read();
        if let Some((meant_for, map_from_query)) = written {
            let prior = Prior { map_from_query, sigma: SIGMA, has_height: true };
            localiser.change(|known| known.priors.add(Origin::LastPose, prior, meant_for));
        }
        Self { path, written }
    }

    pub async fn keep(&mut self, localiser: &Localiser) -> Infallible {
        loop {
            tokio::time::sleep(PERIOD).await;
            self.write(localiser).await;
        }
    }

    pub async fn write(&mut self, localiser: &Localiser) {
        // A laser that is switched off first does not spoil the last pose.
        let now = localiser.read(|known| known.estimate.pose_status());
        let Some(located) = now.located.filter(|_| now.state == State::InMap) else { return };
        let (map, pin, pose) = (located.map, Some(now.pin()), located.map_from_sensor.pose);
        let meant_for = MeantFor { map: Some(map), pin };
        let is_near = |step: Pose<3>| step.translation.norm() + step.angle() < SIGMA / 3.0;
        if self.written.is_some_and(|written| written.0 == meant_for && is_near(written.1.between(&pose))) {
            return;
        }
        let (path, saved) = (
            self.path.clone(),
            Saved { map, pin, translation: pose.translation.into(), quaternion: pose.quaternion() },
        );
        match blocking(move || Ok(files::replace_json(&path, &saved))).await {
            Ok(Err(error)) => tracing::debug!("the pose is not remembered: {error}"),
            _ => self.written = Some((meant_for, pose)),
        }
    }
}
