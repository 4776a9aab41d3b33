//! The robot's pose in a map: carried from scan to scan, and renewed by corrections, searches and checks.

use std::collections::VecDeque;

use super::{Origin, Step};
use crate::geometry::{Dimension, Matrix, Pose, Vector};
use crate::graph::Estimate;
use crate::locate::{Check, Located, PoseStatus, SiteFrame, State};
use crate::products::Levels;
use crate::submap::{Draft, RunId};

/// How many submaps back a correction can be applied.
const REMEMBERED: usize = 2000;
/// Standard deviations in metres and radians: what scan matching adds over one metre or radian, how well a correction
/// places a submap, and the map's own error, which no number of checks removes.
const DRIFT: (f64, f64) = (0.02, 0.002);
const CORRECTION: (f64, f64) = (0.05, 0.005);
const MAP: (f64, f64) = (0.03, 0.005);
/// The squared Mahalanobis distance that two estimates of one pose exceed once in a thousand times.
const AGREEING: f64 = 22.5;
/// Metres of standard deviation at which the search begins anew, since checks reach no farther, and at which it is lost.
const VAGUE: f64 = 0.4;
const LOST: f64 = 1.0;
/// The checks in a row that make it lost, or that make it say that its view is obscured.
const IN_A_ROW: u32 = 3;
const OBSCURED: &str =
    "the map cannot confirm the pose, since much of what the scans show is not in it, as in a crowd";
const UNCLOSED: &str = "the scans contradict the map: a loop has yet to close, or the robot was moved";
const TOO_FAR: &str = "it has driven too far since the map last confirmed its pose";
const BLIND: &str = "it moved while it had no scans, and the map has not confirmed its pose since";
const OLD_FRAME: &str = "its pose is not yet known in the site's new frame";

/// A map at one revision.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Edition {
    pub map: RunId,
    pub revision: u64,
    /// That of the site's frame at the time.
    pub pin: u32,
}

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

/// How many of the latest checks came out so, up to [`IN_A_ROW`].
#[derive(Clone, Copy, Default)]
struct Misgivings {
    contradicting: u32,
    obscured: u32,
}

impl Misgivings {
    /// Where the map says nothing, corrections still vouch for a robot that has `joined`.
    fn after(self, check: &Check, joined: bool) -> Self {
        let more = |count: u32| IN_A_ROW.min(count + 1);
        match check {
            Check::Contradicts => Self { contradicting: more(self.contradicting), ..self },
            Check::Obscured => Self { obscured: more(self.obscured), ..self },
            Check::Unknown if !joined => Self { obscured: 0, ..self },
            Check::Unknown | Check::Agrees(_) => Self::default(),
        }
    }
}

#[derive(Clone, Copy)]
struct Anchor {
    edition: Edition,
    /// The revision before which the map may have had another frame.
    since: u64,
    in_site: bool,
    /// The coordinator has the run in this map, so corrections follow it.
    joined: bool,
    /// The map around the robot has confirmed it, so it moves with that.
    checked: bool,
    /// The map has changed, and nothing says whether its frame has.
    outdated: bool,
    /// The prior without which the scans would fit other places too.
    rests_on: Option<Origin>,
    map_from_sensor: Estimate<3, 6>,
    misgivings: Misgivings,
    /// The last check put the robot a little elsewhere.
    doubted: bool,
    /// Odometry alone has carried it through an outage of the scans.
    suspended: bool,
}

impl Anchor {
    fn new(edition: Edition, map_from_sensor: Estimate<3, 6>) -> Self {
        Self {
            edition,
            since: edition.revision,
            in_site: true,
            joined: false,
            checked: false,
            outdated: false,
            rests_on: None,
            map_from_sensor,
            misgivings: Misgivings::default(),
            doubted: false,
            suspended: false,
        }
    }

    fn spread(&self) -> f64 {
        self.map_from_sensor.spread(0.0)
    }

    fn is_contradicted(&self) -> bool {
        self.misgivings.contradicting == IN_A_ROW
    }

    fn agrees_with(&self, other: &Self) -> bool {
        (self.edition.map, self.edition.pin) == (other.edition.map, other.edition.pin)
            && self.map_from_sensor.disagreement(&other.map_from_sensor).0 < AGREEING
    }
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
    anchor: Option<Anchor>,
    /// Why it left the site's map.
    loss: Option<&'static str>,
    /// Why the search has no pose yet.
    pub doubt: String,
    /// The coordinator has taken the run out of the site's map, perhaps on an operator's word.
    taken_out: bool,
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

    pub fn close(&mut self, draft: &Draft) {
        self.ends.push_front((draft.sequence, [draft.odom_from_last, draft.tracked_from_last]));
        self.ends.truncate(REMEMBERED);
        if let Some(correction) = self.early.take() {
            self.correct(correction);
        }
    }

    pub fn advance(&mut self, step: Step) {
        if let Some((Anchor { map_from_sensor, .. }, before)) = self.anchor.as_mut().zip(self.latest) {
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
        self.loss = self.anchor.take().filter(|anchor| anchor.in_site).map(|_| cause).or(self.loss);
        self.taken_out = false;
        self.distrust_the_past();
    }

    /// Holds a pose in the site's map back until a check, a search or a correction confirms it.
    pub fn suspend(&mut self) {
        if let Some(anchor) = self.anchor.as_mut().filter(|anchor| anchor.in_site) {
            anchor.suspended = true;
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

    /// The coordinator has seen the most, so its word holds unless a check is surer and agrees with it.
    pub fn correct(&mut self, correction: Correction) {
        let Correction { edition, apart, sequence, map_from_odom } = correction;
        (self.highest_revision, self.corrected) =
            (self.highest_revision.max(edition.revision), Some(sequence));
        let end = self.ends.iter().find(|end| end.0 == sequence);
        self.early = end.is_none().then_some(correction);
        let Some(&(_, [odom, tracked])) = end.filter(|_| sequence >= self.first_trusted) else { return };
        let placed =
            self.carried(Estimate { pose: map_from_odom * odom, covariance: noise(CORRECTION) }, &tracked);
        let mut new = Anchor { in_site: !apart, joined: true, ..Anchor::new(edition, placed) };
        match self.anchor.filter(|old| old.in_site) {
            Some(old) if apart && !old.joined && old.spread() <= LOST => return,
            Some(old) if apart && old.joined => self.taken_out = true,
            Some(_) if apart => self.loss = Some(TOO_FAR),
            Some(old) if old.agrees_with(&new) => {
                let kept = if old.checked && old.spread() < new.spread() { old } else { new };
                let revision = edition.revision.max(old.edition.revision);
                new = Anchor {
                    edition: Edition { revision, ..edition },
                    since: old.since,
                    joined: true,
                    outdated: false,
                    suspended: false,
                    rests_on: None,
                    misgivings: old.misgivings,
                    ..kept
                };
            }
            _ => {}
        }
        if !apart {
            (self.loss, self.taken_out) = (None, false);
        }
        self.anchor = Some(new);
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
        let is_sure = |anchor: Anchor| {
            let is_open =
                anchor.outdated || anchor.suspended || anchor.rests_on.is_some() || anchor.is_contradicted();
            anchor.in_site && self.is_current(anchor.edition) && !is_open && anchor.spread() <= VAGUE
        };
        !self.taken_out && !self.anchor.is_some_and(is_sure)
    }

    /// The prior that the pose rests on, and the pose of the scan at `tracked`.
    pub fn unproven(&self, tracked: &Pose<3>) -> Option<(Origin, Pose<3>)> {
        let anchor = self.anchor.filter(|anchor| self.is_current(anchor.edition))?;
        Some((anchor.rests_on?, anchor.map_from_sensor.pose * self.latest?.tracked.between(tracked)))
    }

    /// Takes what a search found for the scan at `tracked`.
    pub fn place(
        &mut self,
        edition: Edition,
        (found, tracked): (Estimate<3, 6>, &Pose<3>),
        rests_on: Option<Origin>,
    ) {
        let new = Anchor { rests_on, ..Anchor::new(edition, self.measured(found, tracked)) };
        self.anchor = Some(match self.anchor.filter(|old| old.in_site && old.agrees_with(&new)) {
            Some(old) => Anchor {
                edition: if edition.revision > old.edition.revision { edition } else { old.edition },
                outdated: false,
                suspended: false,
                rests_on: old.rests_on.and(rests_on),
                misgivings: Misgivings::default(),
                map_from_sensor: if old.spread() < new.spread() { old } else { new }.map_from_sensor,
                ..old
            },
            None => new,
        });
        (self.loss, self.taken_out) = (None, false);
        self.doubt.clear();
    }

    /// For a pose that rested on a prior, now that the scans fit better elsewhere.
    pub fn withdraw(&mut self) {
        if self.anchor.is_some_and(|anchor| anchor.rests_on.is_some()) {
            self.lose("the scans have come to fit other places better");
        }
    }

    /// The latest scan's pose, if that is in the site's map.
    pub fn in_site(&self) -> Option<Estimate<3, 6>> {
        self.anchor.filter(|anchor| anchor.in_site).map(|anchor| anchor.map_from_sensor)
    }

    /// Whether a localisation map of this edition has the frame that the pose has.
    pub fn fits(&self, localisation_map: Edition) -> bool {
        self.anchor.is_some_and(|anchor| {
            let Edition { map, pin, .. } = anchor.edition;
            anchor.in_site
                && (map, pin) == (localisation_map.map, localisation_map.pin)
                && anchor.since <= localisation_map.revision
        })
    }

    /// Takes what a localisation map says of the scan at `tracked`.
    pub fn check(&mut self, localisation_map: Edition, check: Check, tracked: &Pose<3>) {
        let Some(mut anchor) = self.anchor.filter(|_| self.fits(localisation_map)) else { return };
        let was_contradicted = anchor.is_contradicted();
        anchor.misgivings = anchor.misgivings.after(&check, anchor.joined);
        if let Check::Agrees(found) = check {
            let found = self.measured(found, tracked);
            let agrees = anchor.map_from_sensor.disagreement(&found).0 < AGREEING;
            // One odd match may be a moved pallet. Two in a row say that scan matching slipped.
            if agrees || anchor.doubted {
                anchor.map_from_sensor = if agrees { anchor.map_from_sensor.fused(&found) } else { found };
                (anchor.checked, anchor.outdated, anchor.suspended) = (true, false, false);
            }
            anchor.doubted = !agrees && !anchor.doubted;
        }
        self.anchor = Some(anchor);
        if !anchor.is_contradicted() || was_contradicted {
            return;
        }
        // A robot that maps meets this at the end of each long loop, and its next correction would give the same pose.
        if anchor.joined {
            self.losses += 1;
            self.doubt.clear();
        } else {
            self.lose("the scans contradict the map");
        }
    }

    /// Follows the site's map to a new edition. `moved` is an older one, and how the places around the robot have moved since.
    pub fn follow(&mut self, site: Edition, moved: Option<(Edition, Pose<3>)>) {
        let moved = moved.filter(|moved| self.fits(moved.0));
        let Some(anchor) = self.anchor.as_mut().filter(|anchor| anchor.since <= site.revision) else {
            return;
        };
        match moved {
            Some((_, new_from_old)) if anchor.checked || !anchor.joined || anchor.edition.pin != site.pin => {
                anchor.map_from_sensor.pose = new_from_old * anchor.map_from_sensor.pose;
                anchor.edition = Edition { revision: site.revision.max(anchor.edition.revision), ..site };
                anchor.since = site.revision;
            }
            _ if !anchor.joined && anchor.edition.map != site.map => {
                self.lose("another map has become the site's")
            }
            _ => anchor.outdated |= !anchor.joined && site.revision > anchor.edition.revision,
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
        let is_old = |anchor: &Anchor| anchor.in_site && !self.is_current(anchor.edition);
        let anchor = self.anchor.filter(|anchor| step.stretch.is_some() && !is_old(anchor));
        let with_doubt = |cause: &str| {
            if self.doubt.is_empty() { cause.to_owned() } else { format!("{cause}; {}", self.doubt) }
        };
        let (state, reason) = match (self.anchor.filter(|anchor| anchor.in_site), self.loss) {
            (Some(anchor), _) if is_old(&anchor) => (State::Lost, with_doubt(OLD_FRAME)),
            (Some(_), _) if anchor.is_none() => {
                (State::Lost, "the scans do not follow from those before".to_owned())
            }
            (Some(anchor), _) if anchor.spread() > LOST => (State::Lost, with_doubt(TOO_FAR)),
            (Some(anchor), _) if anchor.is_contradicted() => (State::Lost, with_doubt(UNCLOSED)),
            (Some(anchor), _) if anchor.suspended => (State::Lost, with_doubt(BLIND)),
            (Some(Anchor { rests_on: Some(origin), .. }), _) => {
                (State::InMap, format!("the scans confirm {}, but would fit elsewhere too", origin.name()))
            }
            (Some(anchor), _) if anchor.misgivings.obscured == IN_A_ROW => {
                (State::InMap, OBSCURED.to_owned())
            }
            (Some(_), _) => (State::InMap, String::new()),
            (None, Some(cause)) => (State::Lost, with_doubt(cause)),
            (None, None) if self.taken_out => {
                (State::Searching, "the coordinator has this run in a map of its own".to_owned())
            }
            (None, None) if self.doubt.is_empty() => {
                (State::Searching, "the coordinator has not answered yet".to_owned())
            }
            (None, None) => (State::Searching, self.doubt.clone()),
        };
        let located = anchor.map(
            |Anchor { edition, in_site, map_from_sensor: Estimate { pose, covariance }, .. }| {
                let estimate = Estimate::<3, 6> { pose, covariance: covariance + noise(MAP) };
                Located {
                    map: edition.map,
                    in_site,
                    revision: edition.revision,
                    map_from_sensor: if step.dimension == Dimension::Two {
                        estimate.convert::<2, 3>().convert()
                    } else {
                        estimate
                    },
                    odom_from_sensor: step.odom,
                    tracked_from_sensor: step.tracked,
                    level: (in_site && !self.levels.heights.is_empty())
                        .then(|| self.levels.at(&pose.translation) as u32),
                }
            },
        );
        // Nothing can confirm the pose of a robot that maps new ground out of radio range, and it must be able to come back.
        let explores = !self.site.is_some_and(|site| site.fixed)
            && anchor.is_some_and(|anchor| anchor.joined && !anchor.is_contradicted());
        let can_steer = state == State::InMap || explores;
        PoseStatus { stamp: Some(step.stamp), state, reason, located, can_steer, site: self.site }
    }
}

#[cfg(test)]
mod tests;
