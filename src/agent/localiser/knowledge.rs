//! The parts of what an agent knows, and the news that concerns several of them.

use std::time::Duration;

use tokio::time::Instant;

use super::{Edition, PoseEstimate, Priors, Returns, Step, Trail, Watchdog};
use crate::geometry::Pose;
use crate::locate::{Check, PoseStatus, SiteFrame};

/// Metres and radians: over less, odometry alone is about as good as the map.
const BLIND_MOVE: f64 = 1.0;
/// How long the reason says that the frame has moved.
const NOTICE: Duration = Duration::from_secs(60);
const FRAME_MOVED: &str = "an operator has moved the site's frame";

#[derive(Default)]
pub struct Knowledge {
    pub estimate: PoseEstimate,
    pub trail: Trail,
    pub priors: Priors,
    pub(super) watchdog: Watchdog,
    frame_moved_at: Option<Instant>,
}

impl Knowledge {
    /// Takes the latest scan.
    pub fn advance(&mut self, step: Step, returns: Returns) {
        self.estimate.advance(step);
        self.priors.follow(&step);
        let unseen = self.watchdog.feed(step, returns, Instant::now());
        if unseen.is_some_and(|moved| moved.translation.norm() + moved.angle() > BLIND_MOVE) {
            self.estimate.suspend();
            self.trail.forget();
        }
    }

    /// Takes what a localisation map says of the scan at `tracked`.
    pub fn check(&mut self, localisation_map: Edition, check: Check, tracked: &Pose<3>) {
        let losses = self.estimate.losses;
        self.estimate.check(localisation_map, check, tracked);
        // Earlier keyframes would lead the search back to where the robot was.
        if self.estimate.losses != losses {
            self.trail.forget();
        }
    }

    /// Takes the coordinator's latest word on the site.
    pub fn hear(&mut self, site: SiteFrame) {
        if self.estimate.site.replace(site).is_some_and(|before| before.pin != site.pin) {
            tracing::info!("{FRAME_MOVED}");
            self.frame_moved_at = Some(Instant::now());
            self.estimate.losses += 1;
            self.priors.clear();
        }
    }

    /// Takes what an answer says of the site, unless a word has come since it was asked for, which may be newer.
    /// Returns whether the answer is in the site's frame.
    pub fn hear_answer(&mut self, site: Option<SiteFrame>, when_asked: Option<SiteFrame>) -> bool {
        if let Some(site) = site.filter(|_| self.estimate.site == when_asked) {
            self.hear(site);
        }
        site.zip(self.estimate.site).is_none_or(|(answered, known)| answered.pin == known.pin)
    }

    /// With a pose in a map of the robot's own, also at a fixed site.
    pub fn pose_status(&self, now: Instant) -> PoseStatus {
        let mut pose_status = self.estimate.pose_status();
        if let Some(cause) = self.watchdog.outage(now) {
            pose_status = pose_status.expired(cause);
        }
        if self.frame_moved_at.is_some_and(|moved| now < moved + NOTICE) {
            pose_status.add_reason(FRAME_MOVED);
        }
        pose_status.add_reason(self.priors.complaint());
        pose_status
    }
}
