//! Finds where a robot is in a map from its latest scans alone, and checks a pose against the map.
//!
//! A *glimpse* is a place that is made of those scans, and a *chart* holds the places of one map.

mod any;
mod chart;
mod check;
mod choice;
mod fit;
mod sweep;
mod whereabouts;

pub use any::{AnyChart, Entry};
pub use chart::{Chart, Charted};
pub use check::Check;
pub use choice::{Doubt, Finding, Found, Leads, Prior, locate};
pub use sweep::WallIndex;
pub use whereabouts::{Blend, Located, SiteFrame, State, Whereabouts};
