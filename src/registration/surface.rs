//! Clouds with normals, ready to be registered.

use crate::cache::stow_fields;
use crate::geometry::{Eigen, KdTree, Moments, Vector, statistical_inliers};

/// The points that a normal is fitted to.
const NEIGHBOURS: usize = 6;

/// A point, and the plane (in 2D, the line) through its neighbours. Single precision halves a site's memory.
#[derive(Clone, Copy, Debug)]
pub struct Surfel<const D: usize> {
    point: [f32; D],
    normal: [f32; D],
    /// Variance of the neighbours across the plane, in m².
    pub thickness: f32,
    /// Variance of the normal's direction, in rad².
    pub wobble: f32,
    /// Mean distance to the neighbours, in metres.
    pub spacing: f32,
}

impl<const D: usize> Surfel<D> {
    /// Fits the neighbours of `points[index]`; `tree` indexes `points`.
    pub fn fit(points: &[Vector<D>], tree: &KdTree<D>, index: usize) -> Self {
        let (point, mut moments, mut distance) = (points[index], Moments::<D>::default(), 0.0);
        for (neighbour, square) in tree.nearest_n::<NEIGHBOURS>(&point) {
            moments.push(&(points[neighbour] - point));
            distance += square.sqrt();
        }
        let eigen = Eigen::of(&moments.scatter());
        let freedom = moments.count - D as f64;
        let thickness = if freedom > 0.0 { eigen.values[0].max(0.0) / freedom } else { 1.0 };
        Self {
            point: point.map(|value| value as f32).into(),
            normal: eigen.vector(0).map(|value| value as f32).into(),
            thickness: thickness as f32,
            wobble: ((thickness + 1e-6) / (eigen.values[1] - eigen.values[0] + 1e-6)).min(1.0) as f32,
            spacing: (distance / (moments.count - 1.0).max(1.0)) as f32,
        }
    }

    #[inline]
    pub fn point(&self) -> Vector<D> {
        self.point.map(f64::from).into()
    }

    #[inline]
    pub fn normal(&self) -> Vector<D> {
        self.normal.map(f64::from).into()
    }

    /// Whether the neighbours lie flat enough for the normal to mean something.
    #[inline]
    pub fn is_flat(&self) -> bool {
        self.wobble < 0.04
    }

    /// The variance, in m², that the surface's own shape adds to the distance of a point at `offset` from it.
    #[inline]
    pub fn blur(&self, offset: &Vector<D>) -> f64 {
        3.0 * f64::from(self.thickness) + f64::from(self.wobble) * offset.norm_squared()
    }

    /// Turns the normal to the side from which the point was seen.
    pub fn facing(mut self, viewpoint: &Vector<D>) -> Self {
        if self.normal().dot(&(viewpoint - self.point())) < 0.0 {
            self.normal = self.normal.map(|value| -value);
        }
        self
    }
}

/// Surfels that face their sensor, with a tree over them.
pub struct Surface<const D: usize> {
    pub surfels: Vec<Surfel<D>>,
    tree: KdTree<D>,
}

stow_fields!([const D: usize] Surfel<D> { point, normal, thickness, wobble, spacing });
stow_fields!([const D: usize] Surface<D> { surfels, tree });

impl<const D: usize> Surface<D> {
    /// Standard deviations of spacing beyond which statistical outlier removal drops a point.
    const OUTLIER_DEVIATIONS: f64 = 2.5;

    /// Fits normals and removes statistical outliers. `viewpoint` says from where each point was seen.
    pub fn new(points: &[Vector<D>], viewpoint: impl Fn(usize) -> Vector<D>) -> Self {
        let mut tree = KdTree::new(points);
        let fit = |index| Surfel::fit(points, &tree, index).facing(&viewpoint(index));
        let mut surfels: Vec<_> = (0..points.len()).map(fit).collect();
        let spacings: Vec<_> = surfels.iter().map(|surfel| f64::from(surfel.spacing)).collect();
        let (kept, mut numbers) = (statistical_inliers(&spacings, Self::OUTLIER_DEVIATIONS), 0..);
        tree.renumber(&kept.iter().map(|&kept| kept.then(|| numbers.next())?).collect::<Vec<_>>());
        let mut kept = kept.into_iter();
        surfels.retain(|_| kept.next() == Some(true));
        surfels.shrink_to_fit();
        Self { tree, surfels }
    }

    /// The nearest surfel within `reach` metres.
    #[inline]
    pub fn nearest(&self, point: &Vector<D>, reach: f64) -> Option<&Surfel<D>> {
        self.tree.nearest(point, reach).map(|found| &self.surfels[found])
    }

    /// About `count` surfels, evenly through the list.
    pub fn sample(&self, count: usize) -> Vec<Surfel<D>> {
        self.surfels.iter().step_by(self.surfels.len().div_ceil(count).max(1)).copied().collect()
    }
}
