//! The operators' decisions, numbered so that each can be undone.

use serde::{Deserialize, Serialize};
use tonic::Status;

use crate::merge::Decision;

/// As it is stored.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Entry {
    Decide { decision: Decision, unix_seconds: u64 },
    Undo(u32),
}

/// A decision, and who made it when.
#[derive(Clone, Debug, PartialEq)]
pub struct DecisionRecord {
    /// Counts from 1.
    pub number: u32,
    pub decision: Decision,
    /// The name of the operator's token; empty where none is asked for.
    pub author: String,
    pub unix_seconds: u64,
    pub undone: bool,
}

impl DecisionRecord {
    /// What was decided, in words.
    pub fn description(&self) -> String {
        match self.decision {
            Decision::Reject(id) => format!("reject loop {id}"),
            Decision::Accept { id, .. } => format!("accept loop {id}"),
            Decision::Add { from, to, .. } => format!("add a loop between {from} and {to}"),
            Decision::Hint { from, to, .. } => format!("hint that {to} lies near {from}"),
            Decision::Separate(a, b) => format!("separate runs {a} and {b}"),
            Decision::RemoveRun(run) => format!("remove run {run}"),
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
        match entry {
            Entry::Decide { decision, unix_seconds } => {
                let number = self.0.len() as u32 + 1;
                self.0.push(DecisionRecord { number, decision, author, unix_seconds, undone: false });
            }
            Entry::Undo(number) => {
                self.0
                    .iter_mut()
                    .filter(|record| record.number == number)
                    .for_each(|record| record.undone = true);
            }
        }
    }

    pub fn in_force(&self) -> Vec<Decision> {
        self.0.iter().filter(|record| !record.undone).map(|record| record.decision).collect()
    }
}
