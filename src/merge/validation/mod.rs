//! Loop validation: which loops are used, and which maps join. It gives verdicts, and changes nothing.

mod overlays;
pub mod overrule;
pub mod revise;
mod rivals;
mod strays;
mod support;
#[cfg(test)]
mod tests;
mod weigh;
mod withdraw;

pub use overlays::{Overlaid, weigh_overlays};
pub use rivals::{are_one, is_banned};
pub use strays::{stray_at, suspects};
pub use weigh::{Weighed, meant_by_hint, second_chances, weigh};
pub use withdraw::contradicted;
