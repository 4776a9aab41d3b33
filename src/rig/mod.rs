//! The robot as it is built. What it says of its sensors, wheels and clocks is a first guess, which is measured as it drives.
//!
//! A [`Rig`] stands before scan matching. It corrects each scan and predicts its motion, and then learns from the match.

mod body;
mod check_up;
mod history;
mod inertial;
mod mirror;
mod motion;
mod mount;
mod sensors;
mod wheels;

pub use check_up::CheckUp;
pub use mirror::MirrorCheck;
pub use sensors::{Learned, MOST_SENSORS, Prepared, Rig};
