//! The operators' decisions, numbered so that each can be undone.

use serde::{Deserialize, Serialize};
use tonic::Status;

use crate::merge::{Decision, Pin};

/// What an operator may decide.
#[derive(Clone, Debug, PartialEq)]
pub enum Order {
    Overrule(Decision),
    Pin(Pin),
    /// `false` thaws.
    Freeze(bool),
}

impl From<Decision> for Order {
    fn from(decision: Decision) -> Self {
        Self::Overrule(decision)
    }
}

/// As it is stored.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Entry {
    Decide { decision: Decision, unix_seconds: u64 },
    Undo(u32),
    Pin { pin: Pin, unix_seconds: u64 },
    Freeze { frozen: bool, unix_seconds: u64 },
}

impl Entry {
    pub fn of(order: Order, unix_seconds: u64) -> Self {
        match order {
            Order::Overrule(decision) => Self::Decide { decision, unix_seconds },
            Order::Pin(pin) => Self::Pin { pin, unix_seconds },
            Order::Freeze(frozen) => Self::Freeze { frozen, unix_seconds },
        }
    }

    pub fn fits_first_format(&self) -> bool {
        matches!(self, Self::Decide { .. } | Self::Undo(_))
    }
}

/// What the decisions that are not undone come to.
#[derive(Clone, Default)]
pub struct InForce {
    pub decisions: Vec<Decision>,
    pub pins: Vec<Pin>,
    pub frozen: bool,
}

/// A decision, and who made it when.
#[derive(Clone, Debug, PartialEq)]
pub struct DecisionRecord {
    /// Counts from 1.
    pub number: u32,
    pub order: Order,
    /// The name of the operator's token; empty where none is asked for.
    pub author: String,
    pub unix_seconds: u64,
    pub undone: bool,
}

impl DecisionRecord {
    /// What was decided, in words.
    pub fn description(&self) -> String {
        match &self.order {
            Order::Overrule(Decision::Reject(id)) => format!("reject loop {id}"),
            Order::Overrule(Decision::Accept { id, .. }) => format!("accept loop {id}"),
            Order::Overrule(Decision::Add { from, to, .. }) => format!("add a loop between {from} and {to}"),
            Order::Overrule(Decision::Hint { from, to, .. }) => format!("hint that {to} lies near {from}"),
            Order::Overrule(Decision::Separate(a, b)) => format!("separate runs {a} and {b}"),
            Order::Overrule(Decision::RemoveRun(run)) => format!("remove run {run}"),
            Order::Pin(Pin::Points(points)) => format!("pin the map by {} control points", points.len()),
            Order::Pin(Pin::Run(run)) => format!("pin the map to the frame of run {run}"),
            Order::Freeze(true) => "freeze the maps".to_owned(),
            Order::Freeze(false) => "thaw the maps".to_owned(),
        }
    }
}

#[derive(Default)]
pub struct Decisions(pub Vec<DecisionRecord>);

impl Decisions {
    pub fn check(&self, entry: &Entry) -> Result<(), Status> {
        let Entry::Undo(number) = *entry else { return Ok(()) };
        match self.0.iter().find(|record| record.number == number) {
            Some(record) if record.undone => {
                Err(Status::failed_precondition(format!("decision {number} is undone already")))
            }
            Some(_) => Ok(()),
            None => Err(Status::not_found(format!("there is no decision {number}"))),
        }
    }

    pub fn enter(&mut self, entry: Entry, author: String) {
        let (order, unix_seconds) = match entry {
            Entry::Decide { decision, unix_seconds } => (Order::Overrule(decision), unix_seconds),
            Entry::Pin { pin, unix_seconds } => (Order::Pin(pin), unix_seconds),
            Entry::Freeze { frozen, unix_seconds } => (Order::Freeze(frozen), unix_seconds),
            Entry::Undo(number) => {
                return self
                    .0
                    .iter_mut()
                    .filter(|record| record.number == number)
                    .for_each(|record| record.undone = true);
            }
        };
        let number = self.0.len() as u32 + 1;
        self.0.push(DecisionRecord { number, order, author, unix_seconds, undone: false });
    }

    pub fn in_force(&self) -> InForce {
        let mut all = InForce::default();
        for record in self.0.iter().filter(|record| !record.undone) {
            match &record.order {
                Order::Overrule(decision) => all.decisions.push(*decision),
                Order::Pin(pin) => all.pins.push(pin.clone()),
                Order::Freeze(frozen) => all.frozen = *frozen,
            }
        }
        all
    }
}
