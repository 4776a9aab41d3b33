//! What the store holds besides robots' input, as JSON.

use serde::{Deserialize, Serialize};

use crate::merge::{Ban, Datum, Decision, Pin};

/// What an operator may decide.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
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

/// What tells a repeated request from a new one.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RequestKey {
    /// The caller's own, or empty.
    pub id: String,
    /// Of the request's bytes, or 0.
    pub checksum: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Entry {
    /// Each order and each withdrawal holds the site's frame as it was, so that it can keep that.
    Order {
        order: Order,
        unix_seconds: u64,
        request: RequestKey,
        datum: Option<Datum>,
        /// It is a pin of the site's map, or a freeze.
        fixes: bool,
    },
    Withdrawal {
        number: u32,
        request: RequestKey,
        datum: Option<Datum>,
    },
    /// Fixes the site while the decision with this number is in force. Without one, a robot has, for good.
    Fix {
        datum: Datum,
        decision: Option<u32>,
    },
    Ban(Ban),
    // The store's first two formats have only these.
    Decide {
        decision: Decision,
        unix_seconds: u64,
    },
    Undo(u32),
    Pin {
        pin: Pin,
        unix_seconds: u64,
    },
    Freeze {
        frozen: bool,
        unix_seconds: u64,
    },
}

impl Entry {
    /// The number of the decision that it withdraws.
    pub fn withdraws(&self) -> Option<u32> {
        match *self {
            Self::Withdrawal { number, .. } | Self::Undo(number) => Some(number),
            _ => None,
        }
    }
}
