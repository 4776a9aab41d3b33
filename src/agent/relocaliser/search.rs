//! Asks the coordinator where the latest scans lie, for as long as that is not known.

use std::convert::Infallible;
use std::time::Duration;

use tokio::time::Instant;
use tonic::{Code, Status};

use super::{Line, RETRY, site_of};
use crate::agent::Robot;
use crate::agent::error::older_coordinator;
use crate::agent::localiser::{Edition, Knowledge, Lead, MeantFor, Trail};
use crate::geometry::{Dimension, Pose};
use crate::locate::{Prior, SiteFrame};
use crate::submap::{Keyframe, RunId};
use crate::wire::client::is_refusal;
use crate::wire::{self, blocking, limits, pb};

/// Without new keyframes it asks again after this long, and then ever more seldom: the map, or the crowd, may have changed.
const FIRST_WAIT: Duration = Duration::from_millis(500);
const LONGEST_WAIT: Duration = Duration::from_secs(30);
/// Metres: how well a pose that rests on a prior is tracked.
const HELD_SIGMA: f64 = 0.15;

/// One search, from a start, a loss or a new prior on.
struct Search {
    /// The counts of losses and of priors when it began.
    cause: [usize; 2],
    /// The trail's count of keyframes when it began, and when it last asked.
    began: usize,
    asked: Option<(usize, Instant)>,
    wait: Duration,
    /// Each `map_from_tracked`.
    rivals: Vec<Pose<3>>,
    /// Its submaps cannot place the robot, since none is made or none is merged.
    is_alone: bool,
}

struct Question {
    dimension: Dimension,
    stretch: u32,
    tracked: Pose<3>,
    /// The first is the robot's pose, if that rests on a prior.
    leads: Vec<Lead>,
    is_unproven: bool,
    /// As it was known when this was asked.
    site: Option<SiteFrame>,
}

fn cause_of(known: &Knowledge) -> [usize; 2] {
    [known.estimate.losses, known.priors.added]
}

impl Search {
    fn new(known: &Knowledge) -> Self {
        Self {
            cause: cause_of(known),
            began: known.trail.counts[0],
            asked: None,
            wait: FIRST_WAIT,
            rivals: Vec::new(),
            is_alone: false,
        }
    }

    /// It asks each time the evidence has grown by a sixth. After a few windows, a robot's submaps do better.
    fn is_due(&self, keyframes: usize, dimension: Dimension) -> bool {
        let (Some((then, when)), (window, _)) = (self.asked, Trail::window(dimension)) else { return true };
        let so_far = then - self.began;
        let has_grown = keyframes - then >= (so_far / 6).clamp(1, window / 4);
        when.elapsed() >= self.wait || (has_grown && (self.is_alone || so_far < 3 * window))
    }

    fn question(&mut self, known: &Knowledge) -> Option<(Question, Vec<Keyframe>)> {
        let Knowledge { estimate, trail, priors, .. } = known;
        if self.cause != cause_of(known) || !(estimate.wants_search() || priors.has_given()) {
            *self = Self::new(known);
        }
        let step = estimate.latest().filter(|_| estimate.wants_search() || priors.has_given())?;
        let stretch = step.stretch.filter(|_| self.is_due(trail.counts[0], step.dimension))?;
        let (tracked, query) = trail.query(stretch, step.dimension)?;
        if self.asked.replace((trail.counts[0], Instant::now())).is_some() {
            self.wait = LONGEST_WAIT.min(self.wait.mul_f64(1.5));
        }
        let held =
            estimate.unproven(&tracked).filter(|_| !priors.has_given()).map(|(origin, map_from_query)| {
                Lead {
                    origin,
                    prior: Prior { map_from_query, sigma: HELD_SIGMA, has_height: true },
                    meant_for: MeantFor::default(),
                    at: None,
                }
            });
        let leads = held.into_iter().chain(priors.at(&tracked)).collect();
        Some((
            Question {
                dimension: step.dimension,
                stretch,
                tracked,
                leads,
                is_unproven: held.is_some(),
                site: estimate.site,
            },
            query,
        ))
    }

    async fn ask(
        &self,
        question: &Question,
        query: Vec<Keyframe>,
        line: &Line<'_>,
    ) -> Result<(pb::LocateResponse, Option<SiteFrame>), Status> {
        let Question { dimension, tracked, site, .. } = *question;
        let prior = |lead: &Lead| pb::locate_request::Prior {
            map_from_glimpse: Some(lead.prior.map_from_query.into()),
            sigma: lead.prior.sigma,
            any_height: !lead.prior.has_height,
            map: lead.meant_for.map.map_or(0, |map| map.0),
            pin: lead.meant_for.pin.or(site.map(|site| site.pin)),
        };
        let request = pb::LocateRequest {
            glimpse: blocking(move || Ok(wire::encode_keyframes(query, dimension, &tracked)?)).await?,
            priors: question.leads.iter().map(prior).collect(),
            rivals: self.rivals.iter().map(|map_from_tracked| (*map_from_tracked * tracked).into()).collect(),
        };
        let answer = line.call(|mut maps| async move { maps.locate(request).await }).await;
        let answer = answer.map_err(|status| {
            if status.code() == Code::Unimplemented { older_coordinator() } else { status }
        })?;
        site_of(answer.site).map(|site| (answer, site))
    }

    fn take(
        &mut self,
        question: &Question,
        answer: &pb::LocateResponse,
        site: Option<SiteFrame>,
        known: &mut Knowledge,
    ) {
        if !known.hear_answer(site, question.site)
            || self.cause != cause_of(known)
            || known.estimate.latest().and_then(|step| step.stretch) != Some(question.stretch)
        {
            return;
        }
        let Knowledge { estimate, priors, .. } = known;
        let rivals =
            answer.rivals.iter().take(limits::LEADS).filter_map(|&pose| wire::pose(Some(pose), "").ok());
        self.rivals = rivals.map(|pose| pose * question.tracked.inverse()).collect();
        // A correction may have come meanwhile.
        if !(estimate.wants_search() || priors.has_given()) {
            return;
        }
        let origin = |number: u32| Some(question.leads.get(number as usize)?.origin);
        for &number in &answer.refuted {
            let is_held = question.is_unproven && number == 0;
            // Scans that fit nowhere say nothing against a pose that earlier ones confirmed.
            if let Some(origin) = origin(number).filter(|_| !(is_held && self.rivals.is_empty())) {
                priors.refute(origin);
                if is_held {
                    estimate.withdraw();
                }
            }
        }
        let Ok(found) = wire::estimate(answer.map_from_glimpse, &answer.covariance) else {
            return estimate.doubt = answer.reason.chars().take(limits::REASON_BYTES / 8).collect();
        };
        let edition = Edition {
            map: RunId(answer.map),
            revision: answer.revision,
            pin: site.map_or(0, |site| site.pin),
        };
        estimate.place(edition, found, &question.tracked, answer.prior.and_then(origin));
        priors.clear();
    }
}

pub(super) async fn run(robot: &Robot, line: &Line<'_>) -> Infallible {
    let (localiser, mut changes) = (&robot.localiser, robot.localiser.watch());
    let mut search = localiser.read(Search::new);
    loop {
        let Some((question, query)) = localiser.read(|known| search.question(known)) else {
            let _ = tokio::time::timeout(FIRST_WAIT, changes.changed()).await;
            continue;
        };
        match search.ask(&question, query, line).await {
            Ok((answer, site)) => {
                search.is_alone = robot.settings.agent.localise_only || answer.frozen;
                localiser.change(|known| search.take(&question, &answer, site, known));
            }
            Err(status) => {
                let doubt = match is_refusal(&status) {
                    true => status.message().chars().take(limits::REASON_BYTES / 8).collect(),
                    false => "the coordinator cannot be reached".to_owned(),
                };
                localiser.change(|known| known.estimate.doubt = doubt);
                tokio::time::sleep(if is_refusal(&status) { LONGEST_WAIT } else { RETRY }).await;
                search.asked = None;
            }
        }
    }
}
