//! Pose graphs.
