//! Block-sparse least squares: normal equations, their factorisation, damping and robust weights.

mod blocks;
mod cholesky;
mod joint;
mod levenberg;
mod relative;
mod robust;

pub use blocks::BlockSystem;
pub use joint::{JointSystem, Rows, Unknowns};
pub use levenberg::{Problem, Progress, Stopping, minimise};
pub use relative::Edge;
pub use robust::{cauchy, geman_mcclure};
