//! Nearest-neighbour search.

use std::num::NonZero;

use kiddo::{ImmutableKdTree, SquaredEuclidean};

use super::Vector;

/// A k-d tree that answers with indices into the points it was built from, which must be finite.
pub struct KdTree<const D: usize>(Option<ImmutableKdTree<f32, D>>);

fn key<const D: usize>(point: &Vector<D>) -> [f32; D] {
    std::array::from_fn(|axis| point[axis] as f32)
}

impl<const D: usize> KdTree<D> {
    pub fn new(points: &[Vector<D>]) -> Self {
        let keys: Vec<_> = points.iter().map(key).collect();
        Self(if keys.is_empty() { None } else { ImmutableKdTree::new_from_slice(&keys).ok() })
    }

    /// The nearest point and its squared distance.
    #[inline]
    pub fn nearest(&self, point: &Vector<D>) -> Option<(usize, f64)> {
        let found = self.0.as_ref()?.query(&key(point)).nearest_one::<SquaredEuclidean<f32>>().execute();
        Some((found.item as usize, f64::from(found.distance)))
    }

    /// Up to `count` points with their squared distances, nearest first.
    pub fn nearest_n(&self, point: &Vector<D>, count: usize) -> impl Iterator<Item = (usize, f64)> + use<D> {
        let found =
            self.0.as_ref().zip(NonZero::new(count)).map(|(tree, count)| {
                tree.query(&key(point)).nearest_n::<SquaredEuclidean<f32>>(count).execute()
            });
        found.into_iter().flatten().map(|found| (found.item as usize, f64::from(found.distance)))
    }

    /// All points within `radius`, in rising order of index.
    pub fn within(&self, point: &Vector<D>, radius: f64) -> Vec<usize> {
        let Some(tree) = &self.0 else { return Vec::new() };
        let square = (radius * radius) as f32;
        let found = tree.query(&key(point)).within::<SquaredEuclidean<f32>>(square).unsorted().execute();
        let mut indices: Vec<_> = found.into_iter().map(|found| found.item as usize).collect();
        indices.sort_unstable();
        indices
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random_vector;

    #[test]
    fn agrees_with_brute_force_on_planar_and_repeated_points() {
        let mut random = fastrand::Rng::with_seed(6);
        let mut points: Vec<Vector<3>> =
            (0..500).map(|_| random_vector::<2>(&mut random, 5.0).push(0.0)).collect();
        points.extend([Vector::zeros(); 300]);
        let tree = KdTree::new(&points);
        for _ in 0..50 {
            let query = random_vector(&mut random, 5.0);
            let best = points.iter().map(|point| (point - query).norm()).fold(f64::MAX, f64::min);
            assert!(((points[tree.nearest(&query).unwrap().0] - query).norm() - best).abs() < 1e-5);
            let near: Vec<_> = (0..800).filter(|&index| (points[index] - query).norm() <= 3.0).collect();
            assert_eq!(tree.within(&query, 3.0), near);
        }
        assert_eq!(KdTree::<2>::new(&[]).nearest(&Vector::zeros()), None);
    }
}
