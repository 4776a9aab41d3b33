use std::path::Path;
use std::time::{Duration, Instant};

use fleetmap::agent::{Agent, Robot, Source};
use fleetmap::geometry::{Dimension, Scan};
use fleetmap::locate::{State, Whereabouts};
use fleetmap::settings::Settings;
use fleetmap::wire::listen::Stop;

use super::{PATIENCE, Running, finished, remote, settings};

/// A live agent in this process.
pub struct Waker {
    robot: Robot,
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
            stop,
            running: tokio::spawn(async move { agent.run(Source::Live, &remote, &stopping).await }),
        }
    }

    pub async fn when(&self, holds: impl Fn(&Whereabouts) -> bool) -> Whereabouts {
        let mut changes = self.robot.whereabouts();
        let waited =
            tokio::time::timeout(PATIENCE, changes.wait_for(holds)).await.map(|now| now.unwrap().clone());
        waited.unwrap_or_else(|_| panic!("it stays at {:?}", *self.robot.whereabouts().borrow()))
    }

    pub async fn see(&self, scan: Scan) -> Whereabouts {
        let (stamp, is_flat) = (scan.stamp, scan.points.iter().all(|point| point[2] == 0.0));
        self.robot.push_scan(if is_flat { Dimension::Two } else { Dimension::Three }, scan).await.unwrap();
        self.when(|now| now.stamp == Some(stamp)).await
    }

    pub async fn placed(&self) -> Whereabouts {
        self.when(|now| now.state == State::InMap).await
    }

    /// Shows a scan over and over, with a pause for the checks.
    pub async fn stand_until(&self, scan: &Scan, holds: impl Fn(&Whereabouts) -> bool) -> Whereabouts {
        let began = Instant::now();
        loop {
            self.see(scan.clone()).await;
            tokio::time::sleep(Duration::from_millis(50)).await;
            let now = self.robot.whereabouts().borrow().clone();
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
