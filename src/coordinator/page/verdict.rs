//! A loop's outcome as the page shows it.

use serde::Serialize;

use crate::loops::Outcome;

/// What became of a loop, and why if it is not in use.
#[derive(Serialize)]
pub struct Verdict {
    outcome: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<String>,
}

impl From<Outcome> for Verdict {
    fn from(outcome: Outcome) -> Self {
        match outcome {
            Outcome::Accepted => Self { outcome: "accepted", reason: None },
            Outcome::Recalled => Self { outcome: "recalled", reason: None },
            Outcome::Rejected(reason) => Self { outcome: "rejected", reason: Some(reason.to_string()) },
        }
    }
}
