//! Finds where a robot is in a map from its latest scans alone, and checks a pose against the map.
//!
//! A *query* is a place that is made of those scans, and a *localisation map* holds the places of one map.

mod any;
mod check;
mod choice;
mod correlative;
mod fit;
mod localisation_map;
mod pose_status;

pub use any::{AnyLocalisationMap, Entry};
pub use check::Check;
pub use choice::{Doubt, Finding, Leads, Prior, locate};
pub use correlative::WallIndex;
pub use localisation_map::{LocalisationMap, MapPlace};
pub use pose_status::{Blend, Located, PoseStatus, SiteFrame, State};
