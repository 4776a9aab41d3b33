use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use fleetmap::internal::agent::{Agent, Robot, Source};
use fleetmap::internal::geometry::{Dimension, Pose, Scan};
use fleetmap::internal::locate::{PoseStatus, State};
use fleetmap::internal::settings::Settings;
use fleetmap::internal::wire::listen::Stop;

use super::{PATIENCE, Running, finished, remote, settings, soon};

pub fn error(now: &PoseStatus, truth: &Pose<3>) -> f64 {
    now.located
        .map_or(f64::INFINITY, |located| located.map_from_sensor.pose.between(truth).translation.norm())
}

/// A live agent in this process.
pub struct Waker {
    pub robot: Arc<Robot>,
    latest: Mutex<Option<Scan>>,
    stop: Stop,
    running: Running,
}

impl Waker {
    pub fn start(folder: &Path, url: &str, change: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = settings();
        (settings.agent.localise_only, settings.agent.drain_seconds) = (true, 0.0);
        change(&mut settings);
        let (agent, stop) =
            (Agent::open("waker", &folder.join("waker"), None, &settings).unwrap(), Stop::default());
        let (robot, remote, stopping) = (agent.robot(), remote(url), stop.clone());
        Self {
            robot,
            latest: Mutex::default(),
            stop,
            running: tokio::spawn(async move { agent.run(Source::Live, &remote, &stopping).await }),
        }
    }

    /// The robot stands, and its laser goes on.
    pub async fn when(&self, holds: impl Fn(&PoseStatus) -> bool) -> PoseStatus {
        let (mut changes, began) = (self.robot.pose_status(), Instant::now());
        loop {
            if let Ok(now) = tokio::time::timeout(Duration::from_millis(200), changes.wait_for(&holds)).await
            {
                return now.unwrap().clone();
            }
            assert!(began.elapsed() < PATIENCE, "it stays at {:?}", *changes.borrow());
            let scan = self.latest.lock().unwrap().clone();
            self.see(scan.expect("it has seen a scan")).await;
        }
    }

    pub async fn see(&self, scan: Scan) -> PoseStatus {
        let (stamp, is_flat) = (scan.stamp, scan.points.iter().all(|point| point[2] == 0.0));
        *self.latest.lock().unwrap() = Some(scan.clone());
        self.robot.push_scan(if is_flat { Dimension::Two } else { Dimension::Three }, scan).await.unwrap();
        soon(self.robot.pose_status().wait_for(|now| now.stamp == Some(stamp))).await.unwrap().clone()
    }

    pub async fn placed(&self) -> PoseStatus {
        self.when(|now| now.state == State::InMap).await
    }

    /// Shows a scan over and over, with a pause for the checks.
    pub async fn stand_until(&self, scan: &Scan, holds: impl Fn(&PoseStatus) -> bool) -> PoseStatus {
        let began = Instant::now();
        loop {
            self.see(scan.clone()).await;
            tokio::time::sleep(Duration::from_millis(50)).await;
            let now = self.robot.pose_status().borrow().clone();
            if holds(&now) {
                return now;
            }
            assert!(began.elapsed() < PATIENCE, "it stays at {now:?}");
        }
    }

    pub async fn end(self) -> u32 {
        self.stop.stop();
        finished(self.running).await.submaps
    }
}
