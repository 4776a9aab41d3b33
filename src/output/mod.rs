//! The output folder: maps, trajectories, picture and report.
