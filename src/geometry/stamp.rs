//! Time.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Nanoseconds on one robot's clock. Stamps are carried through and never decide an order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Stamp(pub i64);

impl Stamp {
    /// Rounds to the microsecond, which is all that an `f64` holds of a present-day time.
    pub fn from_seconds(seconds: f64) -> Self {
        Self(((seconds * 1e6).round() as i64).saturating_mul(1000))
    }

    /// The stamp in seconds.
    pub fn seconds(self) -> f64 {
        self.0 as f64 / 1e9
    }

    pub(crate) fn after(self, seconds: f64) -> Self {
        Self(self.0.saturating_add((seconds * 1e9).round() as i64))
    }

    pub(crate) fn seconds_since(self, earlier: Self) -> f64 {
        self.0.saturating_sub(earlier.0) as f64 / 1e9
    }
}

/// Seconds, to the microsecond.
impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let micros = (self.0.unsigned_abs() + 500) / 1000;
        write!(f, "{}{}.{:06}", if self.0 < 0 { "-" } else { "" }, micros / 1_000_000, micros % 1_000_000)
    }
}
