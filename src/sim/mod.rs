//! A simulated fleet, for the demo and the tests.
