//! Readers, writers and the simulator, on data that the tests make.

mod bags;
mod carmen;
mod clouds;
mod commands;
mod common;
mod fixes;
mod flatten;
mod folders;
mod lasers;
mod maps;
mod mutations;
mod quirks;
mod recorder;
mod rigs;
mod simulator;
mod sweeps;
mod tables;
mod timing;
