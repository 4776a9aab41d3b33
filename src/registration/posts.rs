//! Small things that stand alone in a planar scan, such as the uprights of empty racks.
//!
//! They have no normals worth the name, so a match to planes learns nothing from them. Each is matched as a blob instead, by
//! its mean and its covariance, as in the normal distributions transform.

use super::Surfel;
use crate::geometry::{Eigen, KdTree, Moments, Vector};

/// Metres: the largest radius of a post, and the distance within which nothing else stands.
const RADIUS: f64 = 0.25;
const ALONE: f64 = 0.6;
/// Fewer voxels may be the first glimpse of a far wall.
const FEWEST: usize = 3;

/// The post that a point of a map belongs to, as planes through its middle along each of its axes.
pub(super) fn post_at<const D: usize>(
    point: &Vector<D>,
    points: &[Vector<D>],
    tree: &KdTree<D>,
) -> Option<[Surfel<D>; D]> {
    let (near, mut moments) = (tree.within(point, ALONE), Moments::<D>::default());
    near.iter().for_each(|&index| moments.push(&(points[index] - point)));
    let middle = point + moments.mean();
    let is_post = near.len() >= FEWEST && near.iter().all(|&index| (points[index] - middle).norm() < RADIUS);
    is_post.then(|| {
        let spread = Eigen::of(&(moments.scatter() / moments.count));
        std::array::from_fn(|axis| Surfel::plane(&middle, &spread.vector(axis), spread.values[axis]))
    })
}
