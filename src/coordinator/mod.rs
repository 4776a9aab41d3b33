//! The base station's side: store, worker and services.

mod admin;
mod decisions;
mod describe;
mod fleet;
mod growth;
mod housekeeping;
mod http;
mod ledger;
mod links;
mod log;
mod lookup;
mod maps;
mod merger;
mod message;
mod metrics;
mod overlay;
mod page;
mod resolve;
mod retention;
mod schedule;
mod scrape;
mod server;
mod site;
mod status;
mod store;
mod threads;
mod tiles;
mod vetting;
mod views;
mod worker;

pub use decisions::DecisionRecord;
pub use links::RobotLink;
pub use scrape::scrape;
pub use server::{Listeners, serve};
pub use site::Site;
pub use views::View;
