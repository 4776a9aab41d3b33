//! The `Fleet` service: one stream per agent.

use std::sync::Arc;
use std::time::Duration;

use prost::Message;
use tokio::sync::{Semaphore, mpsc};
use tokio::time::{Instant, MissedTickBehavior, timeout};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use super::describe;
use crate::coordinator::Site;
use crate::coordinator::store::{CANDIDATE, Entry, Parsed, Record, SUBMAP, stopping};
use crate::coordinator::worker;
use crate::submap::{RunId, SubmapId};
use crate::wire::access::Action;
use crate::wire::listen::Stop;
use crate::wire::pb::agent_message::Message as Up;
use crate::wire::pb::coordinator_message::Message as Down;
use crate::wire::token::Token;
use crate::wire::{self, Invalid, limits, pb};

/// An agent may raise the revision to this at most, which JSON readers still hold exactly.
const HIGHEST_REVISION: u64 = 1 << 48;

type Answer = Result<pb::CoordinatorMessage, Status>;

#[derive(Clone)]
pub struct Fleet {
    site: Site,
    /// Bounds the memory that unpacking takes.
    unpacking: Arc<Semaphore>,
}

impl Fleet {
    pub fn new(site: &Site) -> Self {
        Self { site: site.clone(), unpacking: Semaphore::new(2).into() }
    }

    /// Stores a serialised submap, or with no `id` a candidate. `Ok` means that it is on disk.
    async fn ingest(&self, robot: &str, id: Option<SubmapId>, bytes: Vec<u8>) -> Result<(), Status> {
        let (site, robot) = (self.site.clone(), robot.to_owned());
        wire::blocking_within(&self.unpacking, move || {
            let (kind, name) =
                id.map_or((CANDIDATE, "candidate".to_owned()), |id| (SUBMAP, format!("submap {id}")));
            let parsed = Parsed::of(Record { kind, author: &robot, bytes: &bytes })
                .map_err(|fault| fault.at(&name))?;
            if parsed.submap().map(|submap| submap.id) != id {
                return Err(Invalid(format!("{name}: its own id differs from that of its chunks")).into());
            }
            let mut writer = site.store().writer();
            let new_run = id.map(|id| id.run).filter(|run| !site.store().ledger().runs.contains_key(run));
            if !writer.append(parsed)? {
                site.links().traffic.repeats += 1;
            } else if id.is_some() {
                site.links().stored(&robot, new_run, bytes.len());
            }
            Ok(())
        })
        .await
    }
}

#[tonic::async_trait]
impl pb::fleet_server::Fleet for Fleet {
    type ExchangeStream = ReceiverStream<Answer>;

    async fn exchange(
        &self,
        request: Request<Streaming<pb::AgentMessage>>,
    ) -> Result<Response<Self::ExchangeStream>, Status> {
        self.site.gate().check(&request, Action::Read)?;
        let (fleet, token) = (self.clone(), Token::of_request(&request));
        let (mut incoming, (out, answers)) = (request.into_inner(), mpsc::channel(16));
        let patience = Duration::from_secs_f64(self.site.settings().coordinator.link_timeout_seconds);
        tokio::spawn(async move {
            let (robot, ended) = match Session::greet(&fleet.site, token, &mut incoming, &out, patience).await
            {
                Ok(mut session) => (session.robot.clone(), session.converse(&fleet, &mut incoming).await),
                Err(refusal) => (String::new(), Err(refusal)),
            };
            match &ended {
                Err(status) if wire::client::is_refusal(status) => {
                    fleet.site.links().traffic.refusals += 1;
                    tracing::warn!(robot, "refused: {}", status.message());
                }
                _ => tracing::info!(robot, "disconnected"),
            }
            if let Err(status) = ended {
                let _ = out.send_timeout(Err(status), patience).await;
            }
        });
        Ok(Response::new(ReceiverStream::new(answers)))
    }
}

/// Holds a robot's name until it is dropped.
struct Session<'a> {
    site: &'a Site,
    out: &'a mpsc::Sender<Answer>,
    patience: Duration,
    token: Option<Token>,
    robot: String,
    run: Option<RunId>,
    localise_only: bool,
    /// The last map that it has said it is in, and when.
    placed_in: Option<(RunId, Instant)>,
    replaced: Stop,
    /// The revision that the agent came with, and the correction that it was last sent.
    seen: u64,
    correction: Option<pb::Correction>,
    /// What the last heartbeat said of the site.
    told: Option<pb::SiteFrame>,
}

impl<'a> Session<'a> {
    async fn greet(
        site: &'a Site,
        token: Option<Token>,
        incoming: &mut Streaming<pb::AgentMessage>,
        out: &'a mpsc::Sender<Answer>,
        patience: Duration,
    ) -> Result<Self, Status> {
        let first = timeout(patience, incoming.message()).await.map_err(|_| silence(patience))??;
        let Some(Up::Hello(hello)) = first.and_then(|first| first.message) else {
            return Err(Invalid("the first message must be a hello".to_owned()).into());
        };
        let pb::Hello { robot, agent, runs, revision, localise_only } = hello;
        wire::check_name(&robot)?;
        site.gate().admit(token.as_ref(), Action::WriteAs(&robot))?;
        if runs.len() > limits::RUNS {
            return Err(Invalid(format!("a hello names at most {} runs", limits::RUNS)).into());
        }
        site.store().vouch()?;
        let (mut next, mut gaps) = (Vec::new(), Vec::new());
        for &run in &runs {
            let ledger = site.store().ledger();
            let stored = ledger.run_of(RunId(run), &robot)?;
            next.push(pb::SubmapId { run, sequence: stored.map_or(0, |stored| stored.next()) });
            let missing = stored.into_iter().flat_map(|stored| stored.gaps()).take(limits::RUNS - gaps.len());
            gaps.extend(missing.map(|gap| pb::Gap { run, start: gap.start, end: gap.end }));
        }
        let run = runs.last().copied().map(RunId);
        let (replaced, partial) =
            site.links().connect(&robot, agent, run, site.settings().coordinator.max_robots)?;
        tracing::info!(robot, "connected");
        let seen = revision.min(HIGHEST_REVISION);
        site.worker().tell(worker::Message::RaiseRevision(seen));
        let session = Self {
            site,
            out,
            patience,
            token,
            robot,
            run,
            localise_only,
            placed_in: None,
            replaced,
            seen,
            correction: None,
            told: None,
        };
        session.send(Down::Welcome(pb::Welcome { next, partial, gaps, protocol: wire::PROTOCOL })).await?;
        Ok(session)
    }

    async fn converse(
        &mut self,
        fleet: &Fleet,
        incoming: &mut Streaming<pb::AgentMessage>,
    ) -> Result<(), Status> {
        let (mut views, mut heard_at) = (self.site.views().watch(), Instant::now());
        let mut beat = tokio::time::interval_at(heard_at + limits::HEARTBEAT, limits::HEARTBEAT);
        beat.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                biased;
                () = self.site.stop().stopped() => return Err(stopping()),
                () = self.replaced.stopped() => return Err(replaced()),
                _ = beat.tick() => {
                    self.site.gate().admit(self.token.as_ref(), Action::WriteAs(&self.robot))?;
                    self.beat().await?;
                }
                Ok(()) = views.changed() => {
                    if self.told.is_some_and(|told| Some(told) != self.site_frame()) {
                        self.beat().await?;
                    }
                    self.correct().await?;
                }
                message = incoming.message() => {
                    let Some(message) = message? else { return Ok(()) };
                    self.take(fleet, message).await?;
                    heard_at = Instant::now();
                }
                () = tokio::time::sleep_until(heard_at + self.patience) => return Err(silence(self.patience)),
            }
        }
    }

    async fn take(&mut self, fleet: &Fleet, message: pb::AgentMessage) -> Result<(), Status> {
        let (site, robot) = (self.site, &self.robot);
        site.links().heard(robot, message.encoded_len());
        match message.message {
            Some(Up::Chunk(chunk)) => {
                if let Some((id, bytes)) = self.assemble(chunk)? {
                    fleet.ingest(robot, Some(id), bytes).await?;
                    self.send(Down::SubmapStored(id.into())).await?;
                }
            }
            Some(Up::Candidate(pb::NumberedCandidate { number, candidate })) => {
                fleet.ingest(robot, None, wire::required(candidate, "candidate")?.encode_to_vec()).await?;
                self.send(Down::CandidateStored(number)).await?;
            }
            Some(Up::Heartbeat(beat)) => site.links().beat(robot, beat),
            Some(Up::Pose(pose)) => {
                let (map, state) = (RunId(pose.map), pose.state());
                site.links().moved(robot, pose)?;
                if self.localise_only && state == pb::corrected_pose::State::InMap {
                    self.fix_site(map).await?;
                }
            }
            Some(Up::Travel(travel)) => site.links().travelled(robot, travel)?,
            Some(Up::Hello(_)) => return Err(Invalid("a second hello".to_owned()).into()),
            // From a later version of the protocol.
            None => {}
        }
        Ok(())
    }

    /// A robot steers by this map, so it must stay the site's. That is said again now and then, in case the disk was full.
    async fn fix_site(&mut self, map: RunId) -> Result<(), Status> {
        if self.placed_in.is_some_and(|(known, when)| known == map && when.elapsed() < self.patience) {
            return Ok(());
        }
        self.placed_in = Some((map, Instant::now()));
        let (site, robot) = (self.site.clone(), self.robot.clone());
        wire::blocking(move || {
            let datum = site.store().ledger().decisions.datum(&site.sketch(), None);
            if let Some(datum) = datum.filter(|datum| datum.map == map) {
                site.store().keep(&Entry::Fix { datum, decision: None }, &robot);
            }
            Ok(())
        })
        .await
    }

    fn assemble(&self, chunk: pb::SubmapChunk) -> Result<Option<(SubmapId, Vec<u8>)>, Status> {
        // Under the lock, or this could move the place that a newer stream has just been told.
        let mut links = self.site.links();
        if self.replaced.is_stopped() { Err(replaced()) } else { links.assemble(&self.robot, chunk) }
    }

    fn site_frame(&self) -> Option<pb::SiteFrame> {
        let view = self.site.view();
        self.site.is_loaded(&view).then(|| describe::site_frame(&view))
    }

    async fn beat(&mut self) -> Result<(), Status> {
        self.told = self.site_frame();
        self.send(Down::Heartbeat(pb::CoordinatorHeartbeat { site: self.told })).await
    }

    async fn correct(&mut self) -> Result<(), Status> {
        let view = self.site.view();
        let snapshot = &view.snapshot;
        let Some((map, run)) = self.run.and_then(|run| snapshot.run(run)) else { return Ok(()) };
        let correction = describe::correction(&view, map, run);
        if snapshot.revision >= self.seen
            && self.correction.is_none_or(|sent| describe::differs(&sent, &correction))
        {
            self.correction = Some(correction);
            self.send(Down::Correction(correction)).await?;
        }
        Ok(())
    }

    async fn send(&self, message: Down) -> Result<(), Status> {
        let sent =
            self.out.send_timeout(Ok(pb::CoordinatorMessage { message: Some(message) }), self.patience);
        sent.await.map_err(|_| Status::unavailable("the agent has stopped reading"))
    }
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        let mut links = self.site.links();
        if !self.replaced.is_stopped() {
            links.disconnect(&self.robot);
        }
    }
}

/// An agent that reconnected never sees this. One that does see it has a twin.
fn replaced() -> Status {
    Status::aborted("another agent with the same name and a copy of this spool has connected")
}

fn silence(patience: Duration) -> Status {
    Status::unavailable(format!("the agent was silent for {} s", patience.as_secs()))
}
