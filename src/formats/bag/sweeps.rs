//! The messages of one scan topic, through all the files of a bag, in the order of their arrival.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::choice::Choice;
use super::container::{Container, Message, Topic};
use super::part::Part;
use crate::formats::ros::{Kind, Sweep};
use crate::geometry::Stamp;

/// Bytes of messages that may wait for their turn. For the rest, the bag is read once more.
const MOST_WAITING: usize = 64 << 20;

/// One reading from front to back.
struct Pass {
    parts: Vec<Part>,
    next_part: usize,
    container: Option<Box<dyn Container>>,
    /// How many messages it has given.
    place: usize,
}

impl Pass {
    fn new(parts: Vec<Part>) -> Self {
        Self { parts, next_part: 0, container: None, place: 0 }
    }

    /// Passes over damage, which the survey has reported.
    fn next(&mut self, is_wanted: &dyn Fn(&Topic) -> bool) -> Option<Message> {
        loop {
            if let Some(Ok(Some(message))) = self.container.as_mut().map(|file| file.next(is_wanted)) {
                self.place += 1;
                return Some(message);
            }
            self.container = None;
            self.container = self.parts.get(self.next_part)?.open().ok();
            self.next_part += 1;
        }
    }
}

pub struct Sweeps {
    pub topic: String,
    /// How many messages have been given.
    pub count: usize,
    /// How many the survey met.
    pub total: usize,
    kind: Kind,
    pass: Pass,
    /// See [`ScanTopic::order`](super::survey::ScanTopic::order).
    order: Option<Arc<[usize]>>,
    /// Undoes `order`.
    turns: Vec<usize>,
    /// By their turns.
    waiting: BTreeMap<usize, Message>,
    waiting_bytes: usize,
}

impl Sweeps {
    pub fn new(parts: &[Part], choice: &Choice) -> Self {
        let order = choice.topic.order.clone();
        let places = order.as_deref().unwrap_or_default();
        let mut turns = Vec::from_iter(0..places.len());
        turns.sort_by_key(|&turn| places[turn]);
        Self {
            topic: choice.name.to_owned(),
            count: 0,
            total: choice.topic.count,
            kind: choice.topic.kind,
            pass: Pass::new(parts.to_vec()),
            order,
            turns,
            waiting: BTreeMap::new(),
            waiting_bytes: 0,
        }
    }

    pub fn next_message(&mut self) -> Option<Message> {
        let message = match self.waiting.remove(&self.count) {
            Some(message) => {
                self.waiting_bytes -= message.data.len();
                message
            }
            None => self.read_up_to_turn()?,
        };
        self.count += 1;
        Some(message)
    }

    fn read_up_to_turn(&mut self) -> Option<Message> {
        let is_wanted = |topic: &Topic| topic.name == self.topic && topic.kind == Some(self.kind);
        let Some(order) = &self.order else { return self.pass.next(&is_wanted) };
        if *order.get(self.count)? < self.pass.place {
            self.pass = Pass::new(std::mem::take(&mut self.pass.parts));
        }
        loop {
            let turn = *self.turns.get(self.pass.place)?;
            let message = self.pass.next(&is_wanted)?;
            if turn == self.count {
                return Some(message);
            } else if turn > self.count && !self.waiting.contains_key(&turn) {
                self.waiting_bytes += message.data.len();
                self.waiting.insert(turn, message);
            }
            while self.waiting_bytes > MOST_WAITING {
                self.waiting_bytes -= self.waiting.pop_last()?.1.data.len();
            }
        }
    }

    /// As much as can be read of a message. With no header, its stamp is the time of its arrival.
    pub fn decode(&self, mut message: Message) -> (Sweep, Result<(), String>) {
        let mut sweep = Sweep::empty(Stamp(message.received.clamp(0, i64::MAX / 2)));
        let outcome = message.wire().and_then(|wire| sweep.decode(self.kind, wire));
        (sweep, outcome)
    }
}
