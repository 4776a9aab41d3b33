//! The base station's side. Each part uses only those before it: `store`, `views`, `worker`, `site`, `services`,
//! `page`, `server`.

mod page;
mod server;
mod services;
mod site;
mod store;
mod views;
mod worker;

pub use server::{Listeners, serve};
pub use services::deciding::Admin;
pub use services::metrics::scrape;
pub use site::Site;
pub use store::Order;
pub use views::View;
