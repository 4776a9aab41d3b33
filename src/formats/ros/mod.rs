//! ROS messages and frames, as bags and the live link both need them.

pub(crate) mod fix;
pub(crate) mod imu;
mod linkage;
mod messages;
mod order;
mod publishers;
mod search;
pub(crate) mod sensors;
mod sweep;
mod tf;
pub(crate) mod timing;
mod wire;

pub(crate) use linkage::{Linkage, Timing};
pub(crate) use messages::{Kind, Transform};
pub(crate) use order::time_order;
pub(crate) use sweep::Sweep;
pub(crate) use tf::{Moment, Transforms};
pub(crate) use wire::{Encoding, Wire};

/// What comes before a topic's last name: `/r1` for `/r1/scan`, and nothing for `/scan`.
pub(crate) fn namespace(topic: &str) -> &str {
    topic.rsplit_once('/').map_or("", |parts| parts.0)
}

/// The last part of a topic's or a frame's name.
pub(crate) fn last_name(name: &str) -> &str {
    name.rsplit('/').next().unwrap_or(name)
}

/// A topic's name with its leading slash, which some recorders leave out.
pub(crate) fn absolute(topic: &str) -> String {
    format!("/{}", topic.trim().trim_start_matches('/'))
}
