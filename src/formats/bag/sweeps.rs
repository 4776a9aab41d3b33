//! The messages of one scan topic, through all the files of a bag.

use super::choice::Choice;
use super::container::{Container, Message, Topic};
use super::part::Part;
use crate::formats::ros::{Kind, Sweep};
use crate::geometry::Stamp;

pub struct Sweeps {
    pub topic: String,
    /// How many messages have been read.
    pub count: usize,
    /// How many the survey met.
    pub total: usize,
    kind: Kind,
    /// Last first.
    unread: Vec<Part>,
    container: Option<Box<dyn Container>>,
}

impl Sweeps {
    pub fn new(parts: &[Part], choice: &Choice) -> Self {
        Self {
            topic: choice.name.to_owned(),
            count: 0,
            total: choice.topic.count,
            kind: choice.topic.kind,
            unread: parts.iter().rev().cloned().collect(),
            container: None,
        }
    }

    /// Passes over damage, which the survey has reported.
    pub fn next_message(&mut self) -> Option<Message> {
        let is_wanted = |topic: &Topic| topic.name == self.topic && topic.kind == Some(self.kind);
        loop {
            if let Some(Ok(Some(message))) = self.container.as_mut().map(|file| file.next(&is_wanted)) {
                self.count += 1;
                return Some(message);
            }
            self.container = None;
            self.container = self.unread.pop()?.open().ok();
        }
    }

    /// As much as can be read of a message. With no header, its stamp is the time of its arrival.
    pub fn decode(&self, mut message: Message) -> (Sweep, Result<(), String>) {
        let mut sweep = Sweep::default();
        sweep.stamp = Stamp(message.received.clamp(0, i64::MAX / 2));
        let outcome = message.wire().and_then(|wire| sweep.decode(self.kind, wire));
        (sweep, outcome)
    }
}
