//! Block-sparse least squares: normal equations, their factorisation, damping and robust weights.

mod blocks;
mod cells;
mod cholesky;
mod joint;
mod levenberg;
mod relative;
mod robust;
mod rows;
mod values;

pub use blocks::BlockSystem;
pub use joint::JointSystem;
pub use levenberg::{Problem, Progress, Stopping, minimise};
pub use relative::Edge;
pub use robust::{cauchy, geman_mcclure};
pub use rows::Rows;
pub use values::JointValues;
