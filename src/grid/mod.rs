//! Sparse grids, occupancy, TSDF and meshing.
