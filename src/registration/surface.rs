//! Clouds with normals, ready to be registered.

use crate::cache::serialise_fields;
use crate::geometry::lanes::{self, Lanes, Wide, dot};
use crate::geometry::{Flattest, KdTree, Matrix, Moments, Vector, statistical_inliers};

/// The points that a normal is fitted to.
const NEIGHBOURS: usize = 6;
/// The wobble up to which a normal means something.
const FLAT: f32 = 0.04;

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
    const BLANK: Self = Self { point: [0.0; D], normal: [0.0; D], thickness: 1.0, wobble: 1.0, spacing: 0.0 };

    /// One whose normal is exact, and about which points scatter with this variance.
    pub(super) fn plane(point: &Vector<D>, normal: &Vector<D>, variance: f64) -> Self {
        let [point, normal] = [point, normal].map(|vector| vector.map(|value| value as f32).into());
        Self { point, normal, thickness: (variance.max(0.0) / 3.0) as f32, wobble: 0.0, spacing: 0.0 }
    }

    /// Fits the neighbours of each of the `wanted` points, in their order. `tree` indexes `points`.
    pub fn fit(points: &[Vector<D>], tree: &KdTree<D>, wanted: &[u32], mut visit: impl FnMut(Self)) {
        let mut fitter = Fitter::new(points, |_, surfel| visit(surfel));
        tree.neighbourhoods_of::<NEIGHBOURS>(points, wanted, |index, near| fitter.push(index, near));
        fitter.flush();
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
        self.wobble < FLAT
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

/// Gathers neighbourhoods, since planes are fitted quicker together. `visit` is shown each point's index and surfel.
struct Fitter<'a, const D: usize, F> {
    points: &'a [Vector<D>],
    visit: F,
    scatters: Vec<Matrix<D>>,
    /// For each of those: the point, the number of its neighbours, and the sum of their distances.
    waiting: Vec<(usize, f64, f64)>,
}

impl<'a, const D: usize, F: FnMut(usize, Surfel<D>)> Fitter<'a, D, F> {
    const BATCH: usize = 64;

    fn new(points: &'a [Vector<D>], visit: F) -> Self {
        Self {
            points,
            visit,
            scatters: Vec::with_capacity(Self::BATCH),
            waiting: Vec::with_capacity(Self::BATCH),
        }
    }

    #[inline]
    fn push(&mut self, index: usize, neighbours: &[u32]) {
        let (point, mut moments, mut distance) = (self.points[index], Moments::<D>::default(), 0.0);
        for offset in neighbours.iter().map(|&neighbour| self.points[neighbour as usize] - point) {
            moments.push(&offset);
            distance += f64::from((offset.norm_squared() as f32).sqrt());
        }
        self.scatters.push(moments.scatter());
        self.waiting.push((index, moments.count, distance));
        if self.waiting.len() == Self::BATCH {
            self.flush();
        }
    }

    fn flush(&mut self) {
        Flattest::of_each(&self.scatters, |place, Flattest { normal, values: [across, along] }| {
            let (index, count, distance) = self.waiting[place];
            let freedom = count - D as f64;
            let thickness = if freedom > 0.0 { across.max(0.0) / freedom } else { 1.0 };
            let surfel = Surfel {
                point: self.points[index].map(|value| value as f32).into(),
                normal: normal.map(|value| value as f32).into(),
                thickness: thickness as f32,
                wobble: ((thickness + 1e-6) / ((along - across).max(0.0) + 1e-6)).min(1.0) as f32,
                spacing: (distance / (count - 1.0).max(1.0)) as f32,
            };
            (self.visit)(index, surfel);
        });
        self.scatters.clear();
        self.waiting.clear();
    }
}

/// Surfels side by side.
#[derive(Clone, Copy)]
pub(super) struct WideSurfel<const D: usize> {
    /// The lanes that hold one.
    pub present: Lanes,
    pub point: Wide<D>,
    pub normal: Wide<D>,
    pub thickness: Lanes,
    pub wobble: Lanes,
}

impl<const D: usize> WideSurfel<D> {
    pub const NONE: Self = Self {
        present: Lanes::ZERO,
        point: [Lanes::ZERO; D],
        normal: [Lanes::ZERO; D],
        thickness: Lanes::ZERO,
        wobble: Lanes::ZERO,
    };

    #[inline(always)]
    pub fn set(&mut self, lane: usize, surfel: &Surfel<D>) {
        self.present.as_mut_array()[lane] = f32::from_bits(u32::MAX);
        lanes::set(&mut self.point, lane, surfel.point);
        lanes::set(&mut self.normal, lane, surfel.normal);
        self.thickness.as_mut_array()[lane] = surfel.thickness;
        self.wobble.as_mut_array()[lane] = surfel.wobble;
    }

    #[inline(always)]
    pub fn flat(&self) -> Lanes {
        self.wobble.simd_lt(Lanes::splat(FLAT))
    }

    /// Like [`Surfel::blur`].
    #[inline(always)]
    pub fn blur(&self, offset: &Wide<D>) -> Lanes {
        3.0 * self.thickness + self.wobble * dot(offset, offset)
    }
}

/// Surfels that face their sensor, with a tree over them.
pub struct Surface<const D: usize> {
    pub surfels: Vec<Surfel<D>>,
    tree: KdTree<D>,
}

serialise_fields!([const D: usize] Surfel<D> { point, normal, thickness, wobble, spacing });
serialise_fields!([const D: usize] Surface<D> { surfels, tree });

impl<const D: usize> Surface<D> {
    /// Standard deviations of spacing beyond which statistical outlier removal drops a point.
    const OUTLIER_DEVIATIONS: f64 = 2.5;

    /// Fits normals and removes statistical outliers. `viewpoint` says from where each point was seen.
    pub fn new(points: &[Vector<D>], viewpoint: impl Fn(usize) -> Vector<D>) -> Self {
        let mut tree = KdTree::new(points);
        let mut surfels = vec![Surfel::BLANK; points.len()];
        let mut fitter =
            Fitter::new(points, |index, surfel| surfels[index] = surfel.facing(&viewpoint(index)));
        tree.neighbourhoods::<NEIGHBOURS>(|index, near| fitter.push(index, near));
        fitter.flush();
        let spacings: Vec<_> = surfels.iter().map(|surfel| f64::from(surfel.spacing)).collect();
        let (kept, mut numbers) = (statistical_inliers(&spacings, Self::OUTLIER_DEVIATIONS), 0..);
        tree.renumber(&kept.iter().map(|&kept| kept.then(|| numbers.next())?).collect::<Vec<_>>());
        let mut kept = kept.into_iter();
        surfels.retain(|_| kept.next() == Some(true));
        surfels.shrink_to_fit();
        Self { tree, surfels }
    }

    /// For each point, a surfel within `reach` metres that is at most `slack` times as far as the nearest.
    pub fn near_of<P: Iterator<Item = Vector<D>>>(
        &self,
        points: P,
        reach: f64,
        slack: f32,
    ) -> impl Iterator<Item = Option<&Surfel<D>>> + use<'_, D, P> {
        self.tree.near_of(points, reach, slack).into_iter().map(|found| Some(&self.surfels[found? as usize]))
    }

    /// Those within `radius` metres.
    pub fn within(&self, point: &Vector<D>, radius: f64) -> impl Iterator<Item = &Surfel<D>> + use<'_, D> {
        self.tree.within(point, radius).into_iter().map(|index| &self.surfels[index])
    }

    /// About `count` surfels, evenly through the list.
    pub fn sample(&self, count: usize) -> Vec<Surfel<D>> {
        self.surfels.iter().step_by(self.surfels.len().div_ceil(count).max(1)).copied().collect()
    }
}
