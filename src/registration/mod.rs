//! GICP, RANSAC and scan-to-map odometry.
