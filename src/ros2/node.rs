//! The node's thread: finds the topics, takes messages in, and hands scans on.

use std::collections::BTreeMap;
use std::sync::mpsc::{SyncSender, TrySendError, sync_channel};
use std::time::{Duration, Instant};

use ros2_client::Publisher;
use ros2_client::dds::rustdds::GUID;
use tokio::sync::watch;

use super::choice::choose;
use super::dds::{CLOUDS, Participant, SENSOR, STATIC, Subscription, fault, warn_of_small_buffer};
use super::intake::{Intake, SECOND};
use super::outgoing::Outgoing;
use super::{Link, News, OnNews, Ros2Error, Scans, Wishes};
use crate::formats::ros::{Encoding, Kind, Sweep, Wire, fix, imu};
use crate::geometry::Scan;
use crate::rig::Learned;
use crate::settings::{InputSettings, Ros2Settings};

/// So many scans wait for a busy agent before further ones are dropped.
const QUEUED_SCANS: usize = 256;
const POLL: Duration = Duration::from_millis(5);
/// How often the graph is searched for topics.
const SEARCH_PERIOD: i64 = SECOND / 4;
/// How long after the first scan topic appears others may yet be discovered.
const SETTLING: i64 = 2 * SECOND;
/// How long a topic that has sent nothing is waited for, once another has.
const HEARING: i64 = 5 * SECOND;
const REMINDER_PERIOD: i64 = 10 * SECOND;
/// How long the last state is given to reach its readers.
const LAST_WORD: Duration = Duration::from_millis(300);

type Sender = SyncSender<Result<Scan, Ros2Error>>;

/// Joins the DDS domain on a thread of its own. The scan topic need not exist yet.
pub fn connect(
    settings: &Ros2Settings,
    input: &InputSettings,
    remembered: Learned,
    on_news: OnNews,
) -> Result<(Scans, Link), Ros2Error> {
    let ((sender, scans), (link, wishes)) = (sync_channel(QUEUED_SCANS), watch::channel(Wishes::default()));
    let mut node = Node::new(settings, input, remembered)?;
    let spinner = node.participant.node.spinner().map_err(fault)?;
    let last_to_leave = node.participant.keep_alive();
    let run = move || {
        let work = async {
            tokio::select! {
                outcome = spinner.spin() => outcome.map_err(fault),
                outcome = node.run(&sender, &on_news, wishes) => outcome,
            }
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build();
        let outcome = runtime.map_err(fault).and_then(|runtime| runtime.block_on(work));
        drop(last_to_leave);
        if let Err(error) = outcome {
            sender.send(Err(error)).ok();
        }
    };
    std::thread::Builder::new().name("ros2".to_owned()).spawn(run).map_err(fault)?;
    Ok((scans, Link(link)))
}

struct Node {
    participant: Participant,
    input: InputSettings,
    subscriptions: Vec<Subscription>,
    intake: Intake,
    outgoing: Outgoing,
    /// Scan topics to choose among, each with its first message.
    trials: Vec<(Subscription, Option<Sweep>)>,
    /// Whether each writer on tf is an agent. Their corrections are not to be taken for those of onboard SLAM.
    agents: BTreeMap<GUID, bool>,
    _announced: Publisher<u8>,
    /// When a scan topic was first seen.
    first_seen: Option<i64>,
    /// When a scan last came, or the user was last told that none does.
    last_heard: i64,
}

impl Node {
    fn new(settings: &Ros2Settings, input: &InputSettings, remembered: Learned) -> Result<Self, Ros2Error> {
        let mut participant = Participant::join(settings)?;
        let _announced = participant.announce()?;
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
        for topic in [&mut input.scan_topic, &mut input.odom_topic, &mut input.fixes, &mut input.imu_topic] {
            if !matches!(topic.as_str(), "" | "none") {
                *topic =
                    Vec::from_iter(topic.split(',').map(|name| participant.resolve(name.trim()))).join(",");
            }
        }
        let (intake, outgoing) =
            (Intake::new(input.clone(), remembered), Outgoing::new(&mut participant, settings)?);
        let (trials, agents) = (Vec::new(), BTreeMap::from([(outgoing.tf_writer(), true)]));
        Ok(Self {
            participant,
            input,
            subscriptions,
            intake,
            outgoing,
            trials,
            agents,
            _announced,
            first_seen: None,
            last_heard: 0,
        })
    }

    /// The node leaves the graph as this ends, while its spinner can still be told.
    async fn run(
        mut self,
        sender: &Sender,
        on_news: &OnNews,
        wishes: watch::Receiver<Wishes>,
    ) -> Result<(), Ros2Error> {
        let started = Instant::now();
        let outcome = self.poll(sender, on_news, &wishes, started).await;
        let last = wishes.borrow().pose_status.clone().at_shutdown();
        self.outgoing.report(&self.intake, &last, started.elapsed().as_nanos() as i64);
        tokio::time::sleep(LAST_WORD).await;
        outcome
    }

    async fn poll(
        &mut self,
        sender: &Sender,
        on_news: &OnNews,
        wishes: &watch::Receiver<Wishes>,
        started: Instant,
    ) -> Result<(), Ros2Error> {
        let mut next_search = 0;
        while wishes.has_changed().is_ok() && !wishes.borrow().stop {
            let now = started.elapsed().as_nanos() as i64;
            if now >= next_search {
                next_search = now + SEARCH_PERIOD;
                self.search(now)?;
            }
            self.receive(now);
            while let Some(scan) = self.intake.next_scan(now)? {
                self.last_heard = now;
                if !hand_on(scan, sender, on_news) {
                    return Ok(());
                }
            }
            if let Some(prior) = self.intake.take_prior(self.outgoing.frame()) {
                on_news(News::Pose(prior));
            }
            let Wishes { pose_status, grid, .. } = wishes.borrow().clone();
            // nav2 never sees the state, and halts only when the correction stops.
            let located = pose_status.located.filter(|_| pose_status.can_steer);
            self.outgoing.correct(&self.intake, located.map(|located| located.map_from_odom()), now)?;
            self.outgoing.report(&self.intake, &pose_status, now);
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
            for (writer, message) in subscription.take() {
                let is_agent = || self.participant.is_of_an_agent(writer);
                if subscription.kind != Kind::Tf || !*self.agents.entry(writer).or_insert_with(is_agent) {
                    self.intake.add(topic, subscription.kind, &message, now);
                } else if writer != self.outgoing.tf_writer() {
                    self.outgoing.overhear(&message);
                }
            }
        }
        for (subscription, heard) in self.trials.iter_mut().filter(|trial| trial.1.is_none()) {
            let decode = |(_, message): (_, Vec<u8>)| {
                let mut sweep = Sweep::default();
                Wire::new(&message, Encoding::Cdr)
                    .and_then(|wire| sweep.decode(subscription.kind, wire))
                    .ok()
                    .map(|()| sweep)
            };
            *heard = subscription.take().find_map(decode);
        }
    }

    fn subscribe(&self, name: &str, kind: Kind) -> Result<Subscription, Ros2Error> {
        self.participant.subscribe(
            name,
            kind,
            if kind.is_scan() && !kind.is_laser() { &CLOUDS } else { &SENSOR },
        )
    }

    /// Subscribes to some of `mine` once all have had time to be discovered and heard.
    fn choose_scans(&mut self, mine: &[(&str, Kind)], now: i64) -> Result<(), Ros2Error> {
        for &(name, kind) in mine {
            if self.trials.iter().all(|trial| trial.0.topic != name) {
                self.trials.push((self.subscribe(name, kind)?, None));
            }
        }
        let waited = now - *self.first_seen.get_or_insert(now);
        let are_heard = self.trials.len() == 1 || self.trials.iter().all(|trial| trial.1.is_some());
        let has_settled = waited >= SETTLING
            && (are_heard || (waited >= HEARING && self.trials.iter().any(|trial| trial.1.is_some())));
        let named = self.input.scan_topic.split(',').filter(|name| !name.is_empty()).count();
        if has_settled || named == self.trials.len() {
            let heard: Vec<_> =
                self.trials.iter().map(|(trial, heard)| (trial.topic.as_str(), heard.as_ref())).collect();
            let mut chosen = match choose(&heard, &self.participant.namespace, &self.intake.transforms) {
                _ if named > 0 => self.input.scan_topic.split(',').collect(),
                // The mounts that make a team of them may be yet to come.
                Err(_) if waited < HEARING => return Ok(()),
                chosen => chosen?,
            };
            chosen.sort_unstable();
            let first = heard.iter().find(|(topic, _)| *topic == chosen[0]).and_then(|(_, sweep)| *sweep);
            self.intake.lead_with(chosen[0], first.map(|sweep| sweep.frame.as_str()));
            let chosen: Vec<_> = chosen.into_iter().map(str::to_owned).collect();
            self.subscriptions.extend(
                self.trials.drain(..).map(|trial| trial.0).filter(|trial| chosen.contains(&trial.topic)),
            );
            if mine.iter().any(|(name, kind)| chosen.iter().any(|it| it == name) && !kind.is_laser()) {
                warn_of_small_buffer();
            }
        }
        Ok(())
    }

    /// Subscribes to what has appeared. Only what is needed, since other robots' topics come over the radio.
    fn search(&mut self, now: i64) -> Result<(), Ros2Error> {
        let published = self.participant.published();
        let namespace = self.participant.namespace.clone();
        let is_wanted = |name: &str, setting: &str| match setting {
            "" => name.starts_with(&namespace),
            named => named.split(',').any(|named| named == name),
        };
        let mut wanted: Vec<&str> = Vec::new();
        if !self.input.odom_topic.is_empty() || self.intake.lacks_odometry() {
            let odometry =
                published.iter().filter(|(_, kind)| **kind == Kind::Odometry).map(|topic| topic.0.as_str());
            wanted.extend(odometry.filter(|name| is_wanted(name, &self.input.odom_topic)));
        }
        let scans: Vec<&str> =
            published.iter().filter(|(_, kind)| kind.is_scan()).map(|topic| topic.0.as_str()).collect();
        let mine = scans.iter().filter(|name| is_wanted(name, &self.input.scan_topic));
        let mine: Vec<_> = mine.map(|&name| (name, published[name])).collect();
        if !mine.is_empty() && !self.subscriptions.iter().any(|subscription| subscription.kind.is_scan()) {
            self.choose_scans(&mine, now)?;
        } else if !self.input.scan_topic.is_empty() {
            // A sensor that was named may start after the others.
            wanted.extend(mine.iter().map(|(name, _)| name));
        }
        if let Some(scans) = self.subscriptions.iter().find(|subscription| subscription.kind.is_scan()) {
            let mine = |wanted: Kind, setting: &str| {
                let topics =
                    published.iter().filter(|(name, kind)| **kind == wanted && is_wanted(name, setting));
                Vec::from_iter(topics.map(|topic| topic.0.as_str())).into_iter()
            };
            let fixes = fix::topic_beside(&scans.topic, mine(Kind::NavSatFix, &self.input.fixes));
            let imu = imu::topic_beside(&scans.topic, mine(Kind::Imu, &self.input.imu_topic));
            // A receiver may be discovered after the filter that reads it.
            for best in fixes.into_iter().chain(imu) {
                self.subscriptions.retain(|other| other.kind != published[best] || other.topic == best);
                wanted.push(best);
            }
        }
        for name in wanted {
            if self.subscriptions.iter().all(|subscription| subscription.topic != name) {
                self.subscriptions.push(self.subscribe(name, published[name])?);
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

/// Says whether anyone still takes scans.
fn hand_on(scan: Scan, sender: &Sender, on_news: &OnNews) -> bool {
    let sent = sender.try_send(Ok(scan));
    if let Err(TrySendError::Full(_)) = sent {
        on_news(News::Dropped);
    }
    !matches!(sent, Err(TrySendError::Disconnected(_)))
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn each_scan_that_finds_the_queue_full_is_counted() {
        let ((sender, scans), (counter, dropped)) = (mpsc::sync_channel(3), mpsc::channel());
        let on_news: OnNews = Box::new(move |news| counter.send(matches!(news, News::Dropped)).unwrap());
        assert!((0..10).all(|_| hand_on(Scan::default(), &sender, &on_news)));
        assert_eq!((scans.try_iter().count(), dropped.try_iter().collect::<Vec<_>>()), (3, vec![true; 7]));
        drop(scans);
        assert!(!hand_on(Scan::default(), &sender, &on_news));
    }
}
