//! The base station's side: store, worker and services.

mod admin;
mod decisions;
mod describe;
mod fleet;
mod http;
mod ledger;
mod links;
mod maps;
mod merger;
mod metrics;
mod overlay;
mod page;
mod resolve;
mod schedule;
mod server;
mod settings;
mod site;
mod store;
mod threads;
mod tiles;
mod views;
mod worker;

pub use decisions::DecisionRecord;
pub use links::RobotLink;
pub use server::{Listeners, serve};
pub use settings::CoordinatorSettings;
pub use site::Site;
pub use views::View;
