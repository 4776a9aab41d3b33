//! Products, the output folder and the joint optimisers, on simulated fleets.

mod command;
mod common;
mod output;
mod owning;
mod present;
mod products;
mod refine;
mod saved;
mod slice;
mod surfaces;
