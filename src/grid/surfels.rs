//! Beam ends gathered by their nearest vertex, with the direction of the surface that they lie on.

use super::{Index, SparseGrid, nearest_vertex, offset, position_of, vertices_between};
use crate::geometry::{Eigen, Matrix, Moments, Vector};

/// What the neighbourhood of a surfel looks like.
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

/// The beam ends nearest to one vertex. Lengths are in cells.
#[derive(Clone, Copy, Debug)]
pub struct Surfel<const D: usize> {
    pub index: Index<D>,
    pub count: f64,
    pub centre: Vector<D>,
    /// A unit vector on the sensors' side. Until [`Surfels::fit`], the sum of the directions to them.
    pub normal: Vector<D>,
    pub shape: Shape,
}

/// Surfels on one lattice, in the order in which they were first hit.
#[derive(Clone, Debug, Default)]
pub struct Surfels<const D: usize> {
    /// One more than the surfel's place in `all`; 0 for none.
    slots: SparseGrid<u32, D>,
    pub all: Vec<Surfel<D>>,
}

impl<const D: usize> Surfels<D> {
    /// The neighbourhoods that are tried in turn, in cells to each side.
    const RADII: [i32; 2] = if D == 2 { [2, 4] } else { [1, 2] };
    /// How far away a beam end can affect a surfel's normal, in cells.
    pub const REACH: i32 = Self::RADII[1];

    /// Adds a beam end, in cells, with the unit direction to its sensor. Returns its surfel's place.
    #[inline]
    pub fn push(&mut self, end: &Vector<D>, to_sensor: &Vector<D>) -> usize {
        let index = nearest_vertex(end);
        let slot = self.slots.entry(index);
        if *slot == 0 {
            let (centre, normal) = (*end, Vector::zeros());
            self.all.push(Surfel { index, count: 0.0, centre, normal, shape: Shape::Sparse });
            *slot = self.all.len() as u32;
        }
        let surfel = &mut self.all[*slot as usize - 1];
        surfel.count += 1.0;
        surfel.centre += (end - surfel.centre) / surfel.count;
        surfel.normal += to_sensor;
        *slot as usize - 1
    }

    /// Looks up the places of surfels by vertex.
    pub fn finder(&self) -> impl FnMut(Index<D>) -> Option<usize> {
        let mut cursor = self.slots.cursor();
        move |index| (cursor.get(index) as usize).checked_sub(1)
    }

    /// Gives every surfel its normal and shape. Call it once, after the last [`Self::push`].
    pub fn fit(&mut self) {
        let shells = [(-1, Self::RADII[0]), (Self::RADII[0], Self::RADII[1])].map(|(inner, outer)| {
            let beyond = |step: &Index<D>| step.iter().any(|coordinate| coordinate.abs() > inner);
            vertices_between([-outer; D], [outer; D]).filter(beyond).collect::<Vec<_>>()
        });
        let mut cursor = self.slots.cursor();
        for place in 0..self.all.len() {
            let Surfel { index, normal: facing, .. } = self.all[place];
            let (mut moments, origin) = (Moments::<D>::default(), position_of(index));
            let (mut neighbours, mut found) = (0, None);
            for shell in &shells {
                for slot in shell.iter().map(|&step| cursor.get(offset(index, step))).filter(|&slot| slot > 0)
                {
                    let other = &self.all[slot as usize - 1];
                    let (from_origin, weight) = (other.centre - origin, other.count);
                    moments.count += weight;
                    moments.sum += from_origin * weight;
                    moments.outer += from_origin * (from_origin * weight).transpose();
                    neighbours += 1;
                }
                found =
                    (neighbours > 2 * D - 2).then(|| surface(&(moments.scatter() / moments.count))).flatten();
                if found.is_some() {
                    break;
                }
            }
            let unknown = || (facing.try_normalize(1e-9).unwrap_or_else(Vector::identity), Shape::Sparse);
            let (normal, shape) = found.unwrap_or_else(unknown);
            (self.all[place].normal, self.all[place].shape) = (normal * normal.dot(&facing).signum(), shape);
        }
    }
}

/// The normal of points with this covariance (in cells²), unless they span too little to have one.
fn surface<const D: usize>(covariance: &Matrix<D>) -> Option<(Vector<D>, Shape)> {
    const LEAST_SPREAD: f64 = 0.15;
    const FLATNESS: f64 = 0.25;
    let (normal, across, along) = thinnest(covariance);
    let shape = if across < FLATNESS * along { Shape::Flat } else { Shape::Rough };
    (along > LEAST_SPREAD).then_some((normal, shape))
}

/// The first eigenvector and the two smallest eigenvalues, in closed form: this runs millions of times.
fn thinnest<const D: usize>(matrix: &Matrix<D>) -> (Vector<D>, f64, f64) {
    let mean = matrix.trace() / D as f64;
    let centred = matrix - Matrix::identity() * mean;
    let (least, next, normal) = if D == 2 {
        let radius = (centred.norm_squared() / 2.0).sqrt();
        let (a, b) = (centred[(0, 0)], centred[(0, 1)]);
        let normal = if a > 0.0 { [-b, a + radius, 0.0] } else { [radius - a, -b, 0.0] };
        (-radius, radius, Vector::<3>::from(normal))
    } else {
        let centred = Matrix::<3>::from_column_slice(centred.as_slice());
        let radius = (centred.norm_squared() / 6.0).sqrt();
        let angle = (centred.determinant() / (2.0 * radius.powi(3))).clamp(-1.0, 1.0).acos() / 3.0;
        let (sin, cos) = angle.sin_cos();
        let (least, next) = (-radius * (cos + 3f64.sqrt() * sin), -radius * (cos - 3f64.sqrt() * sin));
        let singular = centred - Matrix::identity() * least;
        let crosses = [(0, 1), (0, 2), (1, 2)].map(|(a, b)| singular.column(a).cross(&singular.column(b)));
        let longer = |a: Vector<3>, b: Vector<3>| if a.norm_squared() > b.norm_squared() { a } else { b };
        (least, next, longer(longer(crosses[0], crosses[1]), crosses[2]))
    };
    if normal.norm_squared() > 1e-18 {
        return (normal.normalize().fixed_rows::<D>(0).into(), mean + least, mean + next);
    }
    let eigen = Eigen::of(matrix);
    (eigen.vector(0), eigen.values[0], eigen.values[1])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};

    fn the_closed_form_agrees_with_iteration<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(N as u64);
        for _ in 0..100 {
            let matrix: Matrix<D> =
                (0..5).map(|_| random_vector::<D>(&mut random, 1.0)).map(|v| v * v.transpose()).sum();
            let ((normal, least, next), eigen) = (thinnest(&matrix), Eigen::of(&matrix));
            assert!((least - eigen.values[0]).abs() + (next - eigen.values[1]).abs() < 1e-9);
            assert!(normal.dot(&eigen.vector(0)).abs() > 1.0 - 1e-9);
        }
        assert!((thinnest(&Matrix::<D>::identity()).0.norm() - 1.0).abs() < 1e-12);
    }

    in_both_dimensions!(the_closed_form_agrees_with_iteration);
}
