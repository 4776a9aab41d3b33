//! Poses, scans, point statistics, filters and neighbour search.
//!
//! Numerical code is generic over `D`, the dimension of space, and `N`, the degrees of freedom of a pose:
//! `<2, 3>` or `<3, 6>`. Data that crosses a module's edge (scans, submaps, snapshots) is always embedded
//! in 3D, with z = 0 at a 2D site, so that code which only carries it needs no type parameters.

mod bearing;
mod earth;
mod eigen;
mod filter;
mod halves;
pub mod lanes;
mod moments;
mod numbering;
mod origin;
mod pose;
mod prefetch;
mod scale;
mod scan;
mod search;
mod serialise;
mod stamp;
mod statistics;
mod sweep_path;
mod tangent;
mod wide;

pub use bearing::bearing;
pub use earth::{Fix, Geodetic};
pub use eigen::{Eigen, Flattest};
pub use filter::{statistical_inliers, tagged_voxel_centroids, voxel_centroids, voxel_of, voxel_sums};
pub use halves::halves;
pub use moments::Moments;
pub(crate) use numbering::Numbering;
pub use origin::{SINGLE_PRECISION_REACH, origin_near};
pub use pose::Pose;
pub use prefetch::{prefetch, prefetch_all, read_ahead};
pub use scale::Scale;
pub(crate) use scan::Allowances;
pub use scan::{Dimension, ImuSample, Point, Scan, is_planar, point_of, vector_of};
pub use search::KdTree;
pub use stamp::Stamp;
pub use statistics::{bounds_of, median, quantile};
pub use sweep_path::SweepPath;
pub use tangent::{
    adjoint, diagonal, embed_information, inverse_right_jacobian, plane_row, project_information,
};
pub use wide::widest;

/// A position, a direction, or a twist (translation first, then rotation).
pub type Vector<const K: usize> = nalgebra::SVector<f64, K>;
/// A square matrix.
pub type Matrix<const K: usize> = nalgebra::SMatrix<f64, K, K>;

/// Makes a module with tests `in_2d` and `in_3d` from a function of that name generic over `<D, N>`.
#[cfg(test)]
macro_rules! in_both_dimensions {
    ($($name:ident),+ $(,)?) => {$(
        mod $name {
            #[test]
            fn in_2d() {
                super::$name::<2, 3>();
            }
            #[test]
            fn in_3d() {
                super::$name::<3, 6>();
            }
        }
    )+};
}
#[cfg(test)]
pub(crate) use in_both_dimensions;

/// A vector whose entries are uniform in `-size..size`.
#[cfg(test)]
pub(crate) fn random_vector<const K: usize>(random: &mut fastrand::Rng, size: f64) -> Vector<K> {
    Vector::from_fn(|_, _| size * (2.0 * random.f64() - 1.0))
}
