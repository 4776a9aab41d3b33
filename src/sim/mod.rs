//! A simulated fleet, for the demo and the tests. The same seed gives the same scans.
//!
//! ```
//! use fleetmap::internal::geometry::Dimension;
//! use fleetmap::internal::sim::{Fleet, Sensor, World};
//!
//! let world = World::new().room([0.0, 0.0], [12.0, 8.0]).block([6.0, 4.0], [2.0, 1.0, 1.5], 0.3);
//! let fleet = Fleet::builder(Dimension::Three, world)
//!     .sensor(Sensor::spinning().field_of_view(70.0).tilt(20.0))
//!     .route(&[[2.0, 2.0], [10.0, 2.0], [10.0, 6.0]])
//!     .build();
//! assert_eq!(fleet.scans(0).len(), fleet.truth(0).len());
//! ```

mod depot;
mod fleet;
mod furnished;
mod repeating;
mod route;
mod saved;
mod sensor;
mod solid;
mod warehouse;
mod world;

pub use depot::Depot;
pub use fleet::{Fleet, FleetBuilder};
pub use furnished::{Floor, Furnished};
pub use repeating::Repeating;
pub use saved::{arc, offices};
pub use sensor::Sensor;
pub use world::World;

/// A position on the floor, in metres.
pub type Place = [f64; 2];

fn uniform(random: &mut fastrand::Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * random.f64()
}

/// Close to normal, with deviation 1: the sum of four uniform numbers from one draw.
fn noise(random: &mut fastrand::Rng) -> f64 {
    let bits = random.u64(..);
    let sum: u64 = (0..4).map(|part| (bits >> (16 * part)) & 0xffff).sum();
    (sum as f64 / 65535.0 - 2.0) * 3f64.sqrt()
}
