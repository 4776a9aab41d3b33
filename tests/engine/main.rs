//! Scan matching and the engine, on simulated fleets.

mod aliasing;
mod checking;
mod common;
mod fixes;
mod frames;
mod inverses;
mod live;
mod living;
mod locating;
mod lost;
mod merging;
mod mounts;
mod operator;
mod repeating;
mod rigs;
mod saved;
mod stages;
mod tracking;
mod twins;
