//! What an engine is given: submaps, candidates, operators' orders, and what frames the site.

mod decision;
mod framing;
mod inbox;
mod orders;
mod pin;

pub use decision::Decision;
pub use framing::{Datum, DatumInForce, Framing, PinFrame, PinInForce};
pub use inbox::{Inbox, Named};
pub use orders::{Ban, Orders};
pub use pin::{ControlPoint, Pin};
