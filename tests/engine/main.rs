//! Scan matching and the engine, on simulated fleets.

mod common;
mod live;
mod living;
mod look_alikes;
mod lost;
mod merging;
mod mounts;
mod operator;
mod repeating;
mod tracking;
