//! The shape of the crate: the order of its folders, and its released interface.

mod layers;
mod released;
