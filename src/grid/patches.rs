//! Beam ends gathered by their nearest vertex, with the direction of the surface that they lie on.

use rayon::prelude::*;

use super::{Index, Short, SparseGrid, nearest_vertex, offset, position_of, vertices_between};
use crate::geometry::{Flattest, Matrix, Vector};

/// What the neighbourhood of a patch looks like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// A line in 2D, a plane in 3D: the normal is good.
    Flat,
    /// A corner or clutter: the normal is the thinnest direction.
    Rough,
    /// Too few neighbours to tell: the normal points back at the sensors.
    Sparse,
}

impl Shape {
    /// The weight of a distance measured along such a normal.
    pub fn trust(self) -> f64 {
        match self {
            Self::Flat => 1.0,
            Self::Rough => 0.3,
            Self::Sparse => 0.05,
        }
    }
}

/// The beam ends nearest to one vertex. Lengths are in cells. Drawing is bound by the cache, so it is kept small.
#[derive(Clone, Copy, Debug)]
pub struct Patch<const D: usize> {
    pub index: Index<D>,
    pub count: f32,
    /// From the vertex to the ends' centroid. Until [`Patch::fit_all`], the sum over the ends.
    pub offset: Short<D>,
    /// A unit vector on the sensors' side. Until [`Patch::fit_all`], the sum of the directions to them.
    pub normal: Short<D>,
    pub shape: Shape,
}

impl<const D: usize> Patch<D> {
    /// The neighbourhoods that are tried in turn, in cells to each side.
    const RADII: [i32; 2] = if D == 2 { [2, 4] } else { [1, 2] };
    /// How far away a beam end can affect a patch's normal, in cells.
    pub const REACH: i32 = Self::RADII[1];

    pub fn empty(index: Index<D>) -> Self {
        Self { index, count: 0.0, offset: Short::zeros(), normal: Short::zeros(), shape: Shape::Sparse }
    }

    /// Adds a beam end at `offset` from the vertex, with the unit direction to its sensor.
    #[inline]
    pub fn add(&mut self, offset: &Short<D>, to_sensor: &Short<D>) {
        self.count += 1.0;
        self.offset += offset;
        self.normal += to_sensor;
    }

    #[inline]
    pub fn centre(&self) -> Vector<D> {
        position_of(self.index) + self.offset.cast()
    }

    /// The centroid as seen from another vertex.
    #[inline]
    pub fn centre_from(&self, vertex: Index<D>) -> Short<D> {
        Short::from_fn(|axis, _| self.index[axis].wrapping_sub(vertex[axis]) as f32) + self.offset
    }

    /// Gives every patch its centroid, normal and shape. `searcher` makes a function for one thread, which lists
    /// the places of the patches within a radius of a vertex.
    pub fn fit_all<S: FnMut(Index<D>, i32, &mut Vec<usize>)>(
        all: &mut [Self],
        searcher: impl Fn() -> S + Sync + Send,
    ) {
        const CHUNK: usize = 128;
        all.iter_mut().for_each(|patch| patch.offset /= patch.count);
        let fit = |(search, near): &mut (S, Vec<usize>), (fits, patches): (&mut [Option<_>], &[Self])| {
            for radius in Self::RADII {
                let (mut open, mut covariances) = (Vec::with_capacity(CHUNK), Vec::with_capacity(CHUNK));
                for (fit, patch) in fits.iter_mut().zip(patches).filter(|(fit, _)| fit.is_none()) {
                    near.clear();
                    search(patch.index, radius, near);
                    if near.len() > 2 * D - 2 {
                        covariances.push(patch.covariance(near.iter().map(|&other| &all[other])));
                        open.push(fit);
                    }
                }
                Flattest::of_each(&covariances, |place, found| *open[place] = surface(found));
            }
        };
        let mut fits: Vec<Option<(Short<D>, Shape)>> = vec![None; all.len()];
        let chunks = fits.par_chunks_mut(CHUNK).zip(all.par_chunks(CHUNK)).with_min_len(8);
        chunks.for_each_init(|| (searcher(), Vec::new()), fit);
        for (patch, fit) in all.iter_mut().zip(fits) {
            let unknown =
                || (patch.normal.try_normalize(1e-6).unwrap_or_else(Short::identity), Shape::Sparse);
            let (normal, shape) = fit.unwrap_or_else(unknown);
            (patch.normal, patch.shape) = (normal * normal.dot(&patch.normal).signum(), shape);
        }
    }

    #[inline]
    fn covariance<'a>(&self, near: impl Iterator<Item = &'a Self>) -> Matrix<D> {
        let (mut count, mut sum, mut outer) =
            (0.0, Short::<D>::zeros(), nalgebra::SMatrix::<f32, D, D>::zeros());
        for other in near {
            let centre = other.centre_from(self.index);
            let weighted = centre * other.count;
            count += other.count;
            sum += weighted;
            outer += centre * weighted.transpose();
        }
        let mean = sum / count;
        (outer / count - mean * mean.transpose()).cast()
    }
}

/// Patches on an unbounded lattice, in the order in which they were first hit.
#[derive(Clone, Debug, Default)]
pub struct Patches<const D: usize> {
    /// One more than the patch's place in `all`; 0 for none.
    slots: SparseGrid<u32, D>,
    pub all: Vec<Patch<D>>,
}

impl<const D: usize> Patches<D> {
    /// Adds a beam end, in cells, with the unit direction to its sensor. Returns its patch's place.
    #[inline]
    pub fn push(&mut self, end: &Vector<D>, to_sensor: &Vector<D>) -> usize {
        let index = nearest_vertex(end);
        let slot = self.slots.entry(index);
        if *slot == 0 {
            self.all.push(Patch::empty(index));
            *slot = self.all.len() as u32;
        }
        self.all[*slot as usize - 1].add(&(end - position_of(index)).cast(), &to_sensor.cast());
        *slot as usize - 1
    }

    /// Call it once, after the last [`Self::push`].
    pub fn fit(&mut self) {
        let steps =
            Patch::<D>::RADII.map(|radius| vertices_between([-radius; D], [radius; D]).collect::<Vec<_>>());
        Patch::fit_all(&mut self.all, || {
            let (mut cursor, steps) = (self.slots.cursor(), &steps);
            move |index, radius, near: &mut Vec<usize>| {
                for &step in &steps[usize::from(radius == Patch::<D>::REACH)] {
                    if let Some(place) = cursor.get(offset(index, step)).checked_sub(1) {
                        near.push(place as usize);
                    }
                }
            }
        });
    }
}

/// The normal of points whose covariance is in cells², unless they span too little to have one.
fn surface<const D: usize>(
    Flattest { normal, values: [across, along] }: Flattest<D>,
) -> Option<(Short<D>, Shape)> {
    const LEAST_SPREAD: f64 = 0.15;
    const FLATNESS: f64 = 0.25;
    let shape = if across < FLATNESS * along { Shape::Flat } else { Shape::Rough };
    (along > LEAST_SPREAD).then(|| (normal.cast(), shape))
}
