//! Scan matching and the engine, on simulated fleets.

mod common;
mod live;
mod look_alikes;
mod merging;
mod operator;
mod tracking;
