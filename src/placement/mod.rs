//! The one model that judges every placement: of a run, a live robot, a saved grid or a whole cloud.
//!
//! An observation model says what each side saw at each wall of the other. [`Kinds`] sorts the walls into structure and
//! contents, a [`Tally`] counts what was seen by kind, the [`Model`] turns those counts into [`Evidence`], and
//! [`margin`] sets that against the rivals'. `docs/placement.md` gives the formulas.

mod kinds;
mod model;
mod scans;
mod shape;
mod tally;
#[cfg(test)]
mod tests;
mod verdict;

pub use kinds::Kinds;
pub use model::{Evidence, Model};
pub use scans::{Encounter, OwnKinds, kinds_by_shape};
pub use shape::{Gauge, Patch, Shape};
pub use tally::{Counts, Observation, Tally};
pub use verdict::{Grounds, best_of, margin};
