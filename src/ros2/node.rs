//! The node's thread: finds the topics, takes messages in, and hands scans on.

use std::sync::mpsc::{SyncSender, TrySendError};
use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::dds::{Participant, SENSOR, STATIC, Subscription, fault};
use super::intake::{Intake, SECOND};
use super::outgoing::Outgoing;
use super::{News, OnNews, Ros2Error, Wishes};
use crate::formats::ros::{Kind, fix, last_name};
use crate::geometry::Reading;
use crate::settings::{InputSettings, Ros2Settings};

const POLL: Duration = Duration::from_millis(5);
/// How often the graph is searched for topics.
const SEARCH_PERIOD: i64 = SECOND / 4;
/// How long after the first scan topic appears others may yet be discovered.
const SETTLING: i64 = 2 * SECOND;
const REMINDER_PERIOD: i64 = 10 * SECOND;

type Sender = SyncSender<Result<Reading, Ros2Error>>;

pub(super) fn start(
    settings: &Ros2Settings,
    input: &InputSettings,
    sender: Sender,
    on_news: OnNews,
    wishes: watch::Receiver<Wishes>,
) -> Result<(), Ros2Error> {
    let mut node = Node::new(settings, input)?;
    let spinner = node.participant.node.spinner().map_err(fault)?;
    let run = move || {
        let outcome =
            tokio::runtime::Builder::new_current_thread().enable_time().build().map_err(fault).and_then(
                |runtime| {
                    runtime.block_on(async {
                        tokio::select! {
                            outcome = spinner.spin() => outcome.map_err(fault),
                            outcome = node.run(&sender, &on_news, wishes) => outcome,
                        }
                    })
                },
            );
        if let Err(error) = outcome {
            sender.send(Err(error)).ok();
        }
    };
    std::thread::Builder::new().name("ros2".to_owned()).spawn(run).map(drop).map_err(fault)
}

struct Node {
    participant: Participant,
    input: InputSettings,
    subscriptions: Vec<Subscription>,
    intake: Intake,
    outgoing: Outgoing,
    /// When a scan topic was first seen.
    first_seen: Option<i64>,
    /// When a scan last came, or the user was last told that none does.
    last_heard: i64,
}

impl Node {
    fn new(settings: &Ros2Settings, input: &InputSettings) -> Result<Self, Ros2Error> {
        let mut participant = Participant::join(settings)?;
        let mut subscriptions = vec![
            participant.subscribe(&format!("{}_static", settings.tf_topic), Kind::Tf, &STATIC)?,
            participant.subscribe(&settings.tf_topic, Kind::Tf, &SENSOR)?,
        ];
        if !settings.initial_pose_topic.is_empty() {
            subscriptions.push(participant.subscribe(
                &settings.initial_pose_topic,
                Kind::InitialPose,
                &SENSOR,
            )?);
        }
        let mut input = input.clone();
        for topic in [&mut input.scan_topic, &mut input.odom_topic, &mut input.fixes] {
            if !matches!(topic.as_str(), "" | "none") {
                *topic = participant.resolve(topic);
            }
        }
        let (intake, outgoing) = (Intake::new(input.clone()), Outgoing::new(&mut participant, settings)?);
        Ok(Self { participant, input, subscriptions, intake, outgoing, first_seen: None, last_heard: 0 })
    }

    async fn run(
        &mut self,
        sender: &Sender,
        on_news: &OnNews,
        wishes: watch::Receiver<Wishes>,
    ) -> Result<(), Ros2Error> {
        let (started, mut next_search) = (Instant::now(), 0);
        while wishes.has_changed().is_ok() && !wishes.borrow().stop {
            let now = started.elapsed().as_nanos() as i64;
            if now >= next_search {
                next_search = now + SEARCH_PERIOD;
                self.search(now)?;
            }
            self.receive(now);
            while let Some(scan) = self.intake.next_scan(now)? {
                self.last_heard = now;
                match sender.try_send(Ok(scan)) {
                    Ok(()) => {}
                    Err(TrySendError::Disconnected(_)) => return Ok(()),
                    Err(TrySendError::Full(_)) => on_news(News::Dropped),
                }
            }
            if let Some(prior) = self.intake.take_prior(self.outgoing.frame()) {
                on_news(News::Pose(prior));
            }
            let Wishes { whereabouts, grid, .. } = wishes.borrow().clone();
            if let Some(located) = whereabouts.located {
                self.outgoing.correct(&self.intake, located.map_from_odom(), now)?;
            }
            self.outgoing.report(&self.intake, &whereabouts);
            if let Some(grid) = grid {
                self.outgoing.latch(&grid, self.intake.present());
            }
            tokio::time::sleep(POLL).await;
        }
        Ok(())
    }

    fn receive(&mut self, now: i64) {
        for subscription in &self.subscriptions {
            // Whatever tf's topics are called, they describe this robot.
            let topic = match subscription.kind {
                Kind::Tf if subscription.topic.ends_with("_static") => "/tf_static",
                Kind::Tf => "/tf",
                _ => &subscription.topic,
            };
            for (_, message) in subscription.take().filter(|(writer, _)| *writer != self.outgoing.tf_writer())
            {
                self.intake.add(topic, subscription.kind, &message, now);
            }
        }
    }

    /// Subscribes to what has appeared. Only what is needed, since other robots' topics come over the radio.
    fn search(&mut self, now: i64) -> Result<(), Ros2Error> {
        let published = self.participant.published();
        let is_wanted = |name: &str, setting: &str| match setting {
            "" => name.starts_with(&self.participant.namespace),
            named => name == named,
        };
        let mut wanted: Vec<&str> = Vec::new();
        if !self.input.odom_topic.is_empty() || self.intake.lacks_odometry() {
            let odometry =
                published.iter().filter(|(_, kind)| **kind == Kind::Odometry).map(|topic| topic.0.as_str());
            wanted.extend(odometry.filter(|name| is_wanted(name, &self.input.odom_topic)));
        }
        let scans: Vec<&str> =
            published.iter().filter(|(_, kind)| kind.is_scan()).map(|topic| topic.0.as_str()).collect();
        let mine: Vec<&str> =
            scans.iter().copied().filter(|name| is_wanted(name, &self.input.scan_topic)).collect();
        if !mine.is_empty() && !self.subscriptions.iter().any(|subscription| subscription.kind.is_scan()) {
            let has_settled = now >= *self.first_seen.get_or_insert(now) + SETTLING;
            if has_settled || !self.input.scan_topic.is_empty() {
                wanted.push(only_choice(&mine)?);
            }
        }
        let scan_topic = self.subscriptions.iter().find(|subscription| subscription.kind.is_scan());
        if let Some(scans) =
            scan_topic.filter(|_| self.subscriptions.iter().all(|other| other.kind != Kind::NavSatFix))
        {
            let fixes = published
                .iter()
                .filter(|(name, kind)| **kind == Kind::NavSatFix && is_wanted(name, &self.input.fixes));
            wanted.extend(fix::topic_beside(&scans.topic, fixes.map(|topic| topic.0.as_str())));
        }
        for name in wanted {
            if self.subscriptions.iter().all(|subscription| subscription.topic != name) {
                self.subscriptions.push(self.participant.subscribe(name, published[name], &SENSOR)?);
            }
        }
        if now > self.last_heard + REMINDER_PERIOD {
            self.last_heard = now;
            let seen = if scans.is_empty() { "none".to_owned() } else { scans.join(", ") };
            tracing::warn!(
                "no scan arrives. Check input.scan_topic, ros2.namespace and ros2.domain. Topics with scans: {seen}"
            );
        }
        Ok(())
    }
}

/// The only topic, or the only one that is called `scan`.
fn only_choice<'a>(topics: &[&'a str]) -> Result<&'a str, Ros2Error> {
    let usual: Vec<&str> = topics.iter().copied().filter(|name| last_name(name) == "scan").collect();
    match (topics, &usual[..]) {
        ([only], _) | (_, [only]) => Ok(only),
        _ => Err(Ros2Error::Setting(format!(
            "several topics hold scans ({}); pick one with --set input.scan_topic=TOPIC",
            topics.join(", ")
        ))),
    }
}
