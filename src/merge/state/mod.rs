//! What the engine holds between calls, as small types that each keep their own invariants.
//! All of them number nodes alike, in the order of arrival.

mod agenda;
mod decision;
mod evidence;
mod findings;
mod framing;
mod inbox;
mod keyframe_poses;
mod layout;
mod loops;
mod marks;
mod nodes;
mod orders;
mod past;
mod pin;
mod points;
mod rarities;
mod renumbering;
mod roster;
mod rulings;
mod steps;
mod successions;
#[cfg(test)]
mod tests;

pub use agenda::{Agenda, Seed};
pub use decision::Decision;
pub use evidence::{DOUBT, Evidence};
pub use findings::{Contender, Doubt, Findings, Join};
pub use framing::{Datum, DatumInForce, Framing, PinFrame, PinInForce};
pub use inbox::{Inbox, Named};
pub use keyframe_poses::KeyframePoses;
pub use layout::{Layout, Shift};
pub use loops::{Loop, loop_id};
pub use marks::Marks;
pub use nodes::{Node, NodeKey, Nodes};
pub use orders::{Ban, Orders};
pub use past::{Past, Replaced, Tether};
pub use pin::{ControlPoint, Pin};
pub use points::{Keyframes, Part, Points};
pub use rarities::Rarities;
pub use renumbering::Renumbering;
pub use roster::{Listed, Roster, Tail};
pub use rulings::Rulings;
pub use steps::Steps;
pub use successions::{AtRisk, RunPairs, Succession, Successions};
