//! Readers, writers and the simulator, on data that the tests make.

mod simulator;
