//! The robot's pose in a map: carried from scan to scan, and renewed by corrections, searches and checks.

use std::collections::VecDeque;

use super::state::{Absence, Lapse, PoseState, Source, Tracked};
use super::{Edition, Origin, Step};
use crate::geometry::{Dimension, Matrix, Pose, Vector};
use crate::graph::Estimate;
use crate::locate::{Check, Located, PoseStatus, SiteFrame, State};
use crate::products::Levels;
use crate::submap::Draft;

/// How many submaps back a correction can be applied.
const REMEMBERED: usize = 2000;
/// Standard deviations in metres and radians: what scan matching adds over one metre or radian, how well a correction
/// places a submap, and the map's own error, which no number of checks removes.
const DRIFT: (f64, f64) = (0.02, 0.002);
const CORRECTION: (f64, f64) = (0.05, 0.005);
const MAP: (f64, f64) = (0.03, 0.005);
/// Metres of standard deviation at which the search begins anew, since checks reach no farther, and at which it is lost.
const VAGUE: f64 = 0.4;
const LOST: f64 = 1.0;
const OBSCURED: &str =
    "the map cannot confirm the pose, since much of what the scans show is not in it, as in a crowd";
const UNCLOSED: &str = "the scans contradict the map: a loop has yet to close, or the robot was moved";
const UNTRACKED: &str = "the scans do not follow from those before";
const TOO_FAR: &str = "it has driven too far since the map last confirmed its pose";
const BLIND: &str = "it moved while it had no scans, and the map has not confirmed its pose since";
const OLD_FRAME: &str = "its pose is not yet known in the site's new frame";

#[derive(Clone, Copy)]
pub struct Correction {
    pub edition: Edition,
    pub apart: bool,
    pub sequence: u32,
    pub map_from_odom: Pose<3>,
}

/// How the robot has moved since the submap of the latest correction.
#[derive(Clone, Copy)]
pub struct Travel {
    pub sequence: u32,
    /// From the latest scan to that submap's last keyframe, unless scan matching lost track in between.
    pub keyframe_from_sensor: Option<Pose<3>>,
}

#[derive(Default)]
pub struct PoseEstimate {
    latest: Option<Step>,
    stretch: u32,
    /// For recent submaps: the sequence number, `odom_from_last` and `tracked_from_last`.
    ends: VecDeque<(u32, [Pose<3>; 2])>,
    /// A replay may get a correction before it reaches that submap.
    early: Option<Correction>,
    /// The submap of the latest correction.
    corrected: Option<u32>,
    /// Corrections for submaps before this one say nothing of where the robot is now.
    first_trusted: u32,
    state: PoseState,
    /// Why the search has no pose yet.
    pub doubt: String,
    /// As last heard.
    pub site: Option<SiteFrame>,
    pub levels: Levels,
    pub highest_revision: u64,
    /// How often it has been lost, or the site's frame has moved.
    pub losses: usize,
}

fn noise((metres, radians): (f64, f64)) -> Matrix<6> {
    Matrix::from_diagonal(&Vector::from_fn(
        |axis, _| if axis < 3 { metres * metres } else { radians * radians },
    ))
}

fn drifted(step: Pose<3>) -> Estimate<3, 6> {
    Estimate { pose: step, covariance: noise(DRIFT) * (step.translation.norm() + step.angle()) }
}

impl PoseEstimate {
    pub fn latest(&self) -> Option<Step> {
        self.latest
    }

    fn tracked(&self) -> Option<Tracked> {
        if let PoseState::InSite(pose) = self.state { Some(pose) } else { None }
    }

    pub fn close(&mut self, draft: &Draft) {
        self.ends.push_front((draft.sequence, [draft.odom_from_last, draft.tracked_from_last]));
        self.ends.truncate(REMEMBERED);
        if let Some(correction) = self.early.take() {
            self.correct(correction);
        }
    }

    pub fn advance(&mut self, step: Step) {
        if let PoseState::InSite(Tracked { map_from_sensor, .. })
        | PoseState::Outside(_, Some((_, map_from_sensor))) = &mut self.state
            && let Some(before) = self.latest
        {
            *map_from_sensor = map_from_sensor.then(&drifted(before.tracked.between(&step.tracked)));
            map_from_sensor.pose = map_from_sensor.pose.renormalised();
        }
        self.latest = Some(step);
        if let Some(stretch) = step.stretch.filter(|&stretch| stretch != self.stretch) {
            self.lose("scan matching lost track, as when a robot is carried");
            (self.stretch, self.first_trusted) = (stretch, stretch);
        }
    }

    fn lose(&mut self, cause: &'static str) {
        let absence = match self.state {
            PoseState::InSite(_) => Absence::Lost(cause),
            PoseState::Outside(Absence::TakenOut, _) => Absence::NotFound,
            PoseState::Outside(absence, _) => absence,
        };
        self.state = PoseState::Outside(absence, None);
        self.distrust_the_past();
    }

    /// Holds a pose in the site's map back until a check, a search or a correction confirms it.
    pub fn suspend(&mut self) {
        if let PoseState::InSite(pose) = &mut self.state {
            pose.lapse = Lapse::DroveBlind;
            self.distrust_the_past();
        }
    }

    fn distrust_the_past(&mut self) {
        self.first_trusted = self.ends.front().map_or(0, |end| end.0 + 1);
        self.losses += 1;
        self.doubt.clear();
    }

    /// Whether an edition of the site's map has the frame that the site has now.
    pub fn is_current(&self, edition: Edition) -> bool {
        self.site.is_none_or(|site| site.pin == edition.pin && (site.map == edition.map || !site.fixed))
    }

    /// From the scan that scan matching had at `tracked`, to the latest.
    fn carried(&self, estimate: Estimate<3, 6>, tracked: &Pose<3>) -> Estimate<3, 6> {
        self.latest.map_or(estimate, |latest| estimate.then(&drifted(tracked.between(&latest.tracked))))
    }

    fn measured(&self, Estimate { pose, covariance }: Estimate<3, 6>, tracked: &Pose<3>) -> Estimate<3, 6> {
        self.carried(Estimate { pose, covariance: covariance + noise(MAP) }, tracked)
    }

    pub fn correct(&mut self, correction: Correction) {
        let Correction { edition, apart, sequence, map_from_odom } = correction;
        (self.highest_revision, self.corrected) =
            (self.highest_revision.max(edition.revision), Some(sequence));
        let end = self.ends.iter().find(|end| end.0 == sequence);
        self.early = end.is_none().then_some(correction);
        let Some(&(_, [odom, tracked])) = end.filter(|_| sequence >= self.first_trusted) else { return };
        let placed =
            self.carried(Estimate { pose: map_from_odom * odom, covariance: noise(CORRECTION) }, &tracked);
        let absence = match self.state {
            _ if !apart => return self.renew(Tracked::new(edition, placed, Source::Correction)),
            PoseState::InSite(old) if old.has_joined() => Absence::TakenOut,
            // Its run has only not joined yet.
            PoseState::InSite(old) if old.spread() <= LOST => return,
            PoseState::InSite(_) => Absence::Lost(TOO_FAR),
            PoseState::Outside(absence, _) => absence,
        };
        self.state = PoseState::Outside(absence, Some((edition, placed)));
    }

    fn renew(&mut self, new: Tracked) {
        self.state = PoseState::InSite(self.tracked().map_or(new, |old| old.renewed(new)));
    }

    pub fn travel(&self) -> Option<Travel> {
        let (sequence, step) = (self.corrected?, self.latest?);
        let is_tied = step.stretch.is_some_and(|stretch| stretch <= sequence);
        let end = self.ends.iter().find(|end| end.0 == sequence).filter(|_| is_tied);
        Some(Travel {
            sequence,
            keyframe_from_sensor: end.map(|(_, [_, tracked])| tracked.between(&step.tracked)),
        })
    }

    pub fn wants_search(&self) -> bool {
        match self.state {
            PoseState::InSite(pose) => {
                let is_open =
                    pose.lapse != Lapse::None || pose.rests_on().is_some() || pose.is_contradicted();
                is_open || !self.is_current(pose.edition) || pose.spread() > VAGUE
            }
            PoseState::Outside(absence, _) => absence != Absence::TakenOut,
        }
    }

    /// The prior that the pose rests on, and the pose of the scan at `tracked`.
    pub fn unproven(&self, tracked: &Pose<3>) -> Option<(Origin, Pose<3>)> {
        let pose = self.tracked().filter(|pose| self.is_current(pose.edition))?;
        Some((pose.rests_on()?, pose.map_from_sensor.pose * self.latest?.tracked.between(tracked)))
    }

    /// Takes what a search has `found` for the scan at `tracked`.
    pub fn place(
        &mut self,
        edition: Edition,
        found: Estimate<3, 6>,
        tracked: &Pose<3>,
        prior: Option<Origin>,
    ) {
        self.renew(Tracked::new(edition, self.measured(found, tracked), Source::Search(prior)));
        self.doubt.clear();
    }

    /// For a pose that rested on a prior, now that the scans fit better elsewhere.
    pub fn withdraw(&mut self) {
        if self.tracked().is_some_and(|pose| pose.rests_on().is_some()) {
            self.lose("the scans have come to fit other places better");
        }
    }

    /// The latest scan's pose, if that is in the site's map.
    pub fn in_site(&self) -> Option<Estimate<3, 6>> {
        Some(self.tracked()?.map_from_sensor)
    }

    /// Whether a localisation map of this edition has the frame that the pose has.
    pub fn fits(&self, map: Edition) -> bool {
        self.tracked().is_some_and(|Tracked { edition, since, .. }| {
            (edition.map, edition.pin) == (map.map, map.pin) && since <= map.revision
        })
    }

    /// Takes what a localisation map says of the scan at `tracked`.
    pub fn check(&mut self, map: Edition, check: Check, tracked: &Pose<3>) {
        let Some(mut pose) = self.tracked().filter(|_| self.fits(map)) else { return };
        let was_contradicted = pose.is_contradicted();
        pose.check(if let Check::Agrees(found) = check {
            Check::Agrees(self.measured(found, tracked))
        } else {
            check
        });
        self.state = PoseState::InSite(pose);
        if !pose.is_contradicted() || was_contradicted {
            return;
        }
        // A robot that maps meets this at the end of each long loop, and its next correction would give the same pose.
        if pose.has_joined() {
            self.losses += 1;
            self.doubt.clear();
        } else {
            self.lose("the scans contradict the map");
        }
    }

    /// Follows the site's map to a new edition. `moved` is an older one, and how the places around the robot have moved since.
    pub fn follow(&mut self, site: Edition, moved: Option<(Edition, Pose<3>)>) {
        let Some(mut pose) = self.tracked().filter(|pose| pose.since <= site.revision) else { return };
        let moves_along = pose.checks.has_confirmed || !pose.has_joined() || pose.edition.pin != site.pin;
        if let Some((_, new_from_old)) = moved.filter(|moved| moves_along && self.fits(moved.0)) {
            pose.map_from_sensor.pose = new_from_old * pose.map_from_sensor.pose;
            pose.edition = Edition { revision: site.revision.max(pose.edition.revision), ..site };
            pose.since = site.revision;
        } else if !pose.has_joined() && pose.edition.map != site.map {
            return self.lose("another map has become the site's");
        } else if !pose.has_joined() && site.revision > pose.edition.revision {
            pose.lapse = pose.lapse.max(Lapse::MapChanged);
        }
        self.state = PoseState::InSite(pose);
    }

    /// What to tell the robot, and why.
    fn verdict(&self, step: &Step) -> (State, String) {
        let lost = |cause: &str| {
            (
                State::Lost,
                if self.doubt.is_empty() { cause.to_owned() } else { format!("{cause}; {}", self.doubt) },
            )
        };
        let searching = |reason: &str| (State::Searching, reason.to_owned());
        match self.state {
            PoseState::InSite(pose) if !self.is_current(pose.edition) => lost(OLD_FRAME),
            PoseState::InSite(_) if step.stretch.is_none() => (State::Lost, UNTRACKED.to_owned()),
            PoseState::InSite(pose) if pose.spread() > LOST => lost(TOO_FAR),
            PoseState::InSite(pose) if pose.is_contradicted() => lost(UNCLOSED),
            PoseState::InSite(Tracked { lapse: Lapse::DroveBlind, .. }) => lost(BLIND),
            PoseState::InSite(Tracked { source: Source::Search(Some(prior)), .. }) => {
                (State::InMap, format!("the scans confirm {}, but would fit elsewhere too", prior.name()))
            }
            PoseState::InSite(pose) => {
                (State::InMap, if pose.is_obscured() { OBSCURED } else { "" }.to_owned())
            }
            PoseState::Outside(Absence::Lost(cause), _) => lost(cause),
            PoseState::Outside(Absence::TakenOut, _) => {
                searching("the coordinator has this run in a map of its own")
            }
            PoseState::Outside(..) if self.doubt.is_empty() => {
                searching("the coordinator has not answered yet")
            }
            PoseState::Outside(..) => searching(&self.doubt),
        }
    }

    pub fn pose_status(&self) -> PoseStatus {
        let Some(step) = self.latest else {
            return PoseStatus {
                reason: "no scan has come".to_owned(),
                site: self.site,
                ..Default::default()
            };
        };
        let ((state, reason), in_site) = (self.verdict(&step), self.tracked().is_some());
        let (shown, has_joined) = match self.state {
            PoseState::InSite(pose) => {
                let shown = self.is_current(pose.edition).then_some((pose.edition, pose.map_from_sensor));
                (shown, pose.has_joined() && !pose.is_contradicted())
            }
            PoseState::Outside(_, own) => (own, true),
        };
        let located =
            shown.filter(|_| step.stretch.is_some()).map(|(edition, Estimate { pose, covariance })| {
                let estimate = Estimate::<3, 6> { pose, covariance: covariance + noise(MAP) };
                let is_planar = step.dimension == Dimension::Two;
                Located {
                    map: edition.map,
                    in_site,
                    revision: edition.revision,
                    map_from_sensor: if is_planar { estimate.convert::<2, 3>().convert() } else { estimate },
                    odom_from_sensor: step.odom,
                    tracked_from_sensor: step.tracked,
                    level: (in_site && !self.levels.heights.is_empty())
                        .then(|| self.levels.at(&pose.translation) as u32),
                }
            });
        // Nothing can confirm the pose of a robot that maps new ground out of radio range, and it must be able to come back.
        let explores = has_joined && located.is_some() && !self.site.is_some_and(|site| site.fixed);
        let can_steer = state == State::InMap || explores;
        PoseStatus { stamp: Some(step.stamp), state, reason, located, can_steer, site: self.site }
    }
}

#[cfg(test)]
mod tests;
