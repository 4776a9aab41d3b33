//! Regions, tiles and the lattice that they divide.

use serde::{Deserialize, Serialize};

use crate::cache::serialise_fields;
use crate::geometry::{Dimension, Pose, Vector};
use crate::grid::{Index, nearest_vertex, position_of, vertices_between};

/// A cell that nothing has seen.
pub const UNKNOWN: i8 = -1;
/// A cell that is surely free.
pub const FREE: i8 = 0;
/// A cell that is surely occupied.
pub const OCCUPIED: i8 = 100;

/// A box in a map's frame, in metres. Its sides may be infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Region {
    pub min: Vector<3>,
    pub max: Vector<3>,
}

serialise_fields!([] Region { min, max });

impl Region {
    pub const ALL: Self = Self::cube(f64::INFINITY);
    pub(super) const EMPTY: Self = Self::cube(f64::NEG_INFINITY);

    const fn cube(half: f64) -> Self {
        Self { min: Vector::<3>::new(-half, -half, -half), max: Vector::<3>::new(half, half, half) }
    }

    pub(super) fn at(point: &Vector<3>) -> Self {
        Self { min: *point, max: *point }
    }

    #[inline]
    pub(super) fn include(&mut self, point: &Vector<3>) {
        for axis in 0..3 {
            self.min[axis] = if point[axis] < self.min[axis] { point[axis] } else { self.min[axis] };
            self.max[axis] = if point[axis] > self.max[axis] { point[axis] } else { self.max[axis] };
        }
    }

    /// The box round this one, which must be finite, in another frame.
    #[inline]
    pub(super) fn moved(&self, other_from_self: &Pose<3>) -> Self {
        let centre = other_from_self.apply(&((self.min + self.max) / 2.0));
        let half = other_from_self.rotation.abs() * (self.max - self.min) / 2.0;
        Self { min: centre - half, max: centre + half }
    }

    pub(super) fn joined(&self, other: &Self) -> Self {
        Self { min: self.min.inf(&other.min), max: self.max.sup(&other.max) }
    }

    /// What lies in both, if they meet.
    pub(super) fn shared(&self, other: &Self) -> Self {
        Self { min: self.min.sup(&other.min), max: self.max.inf(&other.max) }
    }

    pub(super) fn distance_to(&self, point: &Vector<3>) -> f64 {
        (point.sup(&self.min).inf(&self.max) - point).norm()
    }

    #[inline]
    pub(super) fn meets(&self, other: &Self) -> bool {
        (0..3).all(|axis| self.min[axis] <= other.max[axis] && other.min[axis] <= self.max[axis])
    }

    pub(super) fn grown(&self, margin: f64) -> Self {
        Self { min: self.min.add_scalar(-margin), max: self.max.add_scalar(margin) }
    }

    /// The same outline at every height.
    pub(super) fn column(mut self) -> Self {
        (self.min.z, self.max.z) = (f64::NEG_INFINITY, f64::INFINITY);
        self
    }
}

/// Names a square of 256 cells a side in 2D, or a cube of 64 in 3D. In 2D and for slices, z is 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Tile(pub [i32; 3]);

/// The part of a tile's cells in which anything is known.
#[derive(Clone, Debug, PartialEq)]
pub struct GridTile<T> {
    /// The outer corner of the first cell, in metres. Values hold at the cells' centres.
    pub origin: [f64; 3],
    /// Metres per cell.
    pub resolution: f64,
    /// Cells along x, y and z. A 2D grid has one layer.
    pub size: [u32; 3],
    /// x runs fastest, then y.
    pub cells: Vec<T>,
}

impl<T: Copy + PartialEq> GridTile<T> {
    /// The smallest box around those of `cells` whose value is not `unknown`. `None` if there are none.
    pub(super) fn of<const D: usize>(
        cells: &Cells<D>,
        unknown: T,
        resolution: f64,
        mut value: impl FnMut(Index<D>) -> T,
    ) -> Option<Self> {
        Self::of_rows(cells, unknown, resolution, |start, values| {
            values.extend((0..cells.size()[0] as usize).map(|x| value(along_row(start, x))));
        })
    }

    /// The same from a function that appends the values of the row along x that starts at a cell.
    pub(super) fn of_rows<const D: usize>(
        cells: &Cells<D>,
        unknown: T,
        resolution: f64,
        mut append: impl FnMut(Index<D>, &mut Vec<T>),
    ) -> Option<Self> {
        let (mut values, mut known) = (Vec::with_capacity(cells.count()), None::<Cells<D>>);
        for start in cells.rows() {
            let first = values.len();
            append(start, &mut values);
            let (row, is_known) = (&values[first..], |value: &T| *value != unknown);
            if let Some((left, right)) = row.iter().position(is_known).zip(row.iter().rposition(is_known)) {
                let span = Cells { low: along_row(start, left), high: along_row(start, right) };
                known = Some(known.map_or(span, |known| known.joined(&span)));
            }
        }
        let known = known?;
        let rows = known.rows().map(|start| &values[cells.place(start)..][..known.size()[0] as usize]);
        Some(Self {
            origin: std::array::from_fn(|axis| {
                known.low.get(axis).map_or(0.0, |&low| f64::from(low) * resolution)
            }),
            resolution,
            size: std::array::from_fn(|axis| known.size().get(axis).map_or(1, |&size| size as u32)),
            cells: rows.collect::<Vec<_>>().concat(),
        })
    }
}

#[inline]
fn along_row<const D: usize>(start: Index<D>, steps: usize) -> Index<D> {
    std::array::from_fn(|axis| start[axis] + if axis == 0 { steps as i32 } else { 0 })
}

/// A box of cells, with both ends included.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cells<const D: usize> {
    pub low: Index<D>,
    pub high: Index<D>,
}

impl<const D: usize> Cells<D> {
    pub fn grown(&self, margin: i32) -> Self {
        Self { low: self.low.map(|low| low - margin), high: self.high.map(|high| high + margin) }
    }

    /// The same box in cells that are `parts` times finer.
    pub fn subdivided(&self, parts: i32) -> Self {
        Self { low: self.low.map(|low| low * parts), high: self.high.map(|high| (high + 1) * parts - 1) }
    }

    pub fn at(index: Index<D>) -> Self {
        Self { low: index, high: index }
    }

    pub fn joined(&self, other: &Self) -> Self {
        Self {
            low: std::array::from_fn(|axis| self.low[axis].min(other.low[axis])),
            high: std::array::from_fn(|axis| self.high[axis].max(other.high[axis])),
        }
    }

    /// The cells that lie in both, if any do.
    #[inline]
    pub fn shared(&self, other: &Self) -> Option<Self> {
        let low: Index<D> = std::array::from_fn(|axis| self.low[axis].max(other.low[axis]));
        let high: Index<D> = std::array::from_fn(|axis| self.high[axis].min(other.high[axis]));
        (0..D).all(|axis| low[axis] <= high[axis]).then_some(Self { low, high })
    }

    #[inline]
    pub fn size(&self) -> Index<D> {
        std::array::from_fn(|axis| self.high[axis] - self.low[axis] + 1)
    }

    pub fn count(&self) -> usize {
        self.size().iter().map(|&size| size as usize).product()
    }

    #[inline]
    pub fn contains(&self, index: Index<D>) -> bool {
        (0..D).fold(true, |inside, axis| {
            inside & (self.low[axis] <= index[axis]) & (index[axis] <= self.high[axis])
        })
    }

    /// A cell's place in the order of [`Self::iter`].
    #[inline]
    pub fn place(&self, index: Index<D>) -> usize {
        let size = self.size();
        (0..D).rev().fold(0, |place, axis| place * size[axis] + index[axis] - self.low[axis]) as usize
    }

    /// Undoes [`Self::place`].
    #[inline]
    pub fn index(&self, place: usize) -> Index<D> {
        let (size, mut rest) = (self.size(), place as i32);
        std::array::from_fn(|axis| {
            let along = rest % size[axis];
            rest /= size[axis];
            self.low[axis] + along
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = Index<D>> + use<D> {
        vertices_between(self.low, self.high)
    }

    /// The first cell of each row along x.
    fn rows(&self) -> impl Iterator<Item = Index<D>> + use<D> {
        let mut high = self.high;
        high[0] = self.low[0];
        vertices_between(self.low, high)
    }
}

/// The cells of a map. Their corners lie at multiples of the resolution, and vertices at their centres.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lattice {
    pub dimension: Dimension,
    pub resolution: f64,
}

impl Lattice {
    /// Nothing further from the origin, in cells, is drawn, which keeps all index arithmetic in range. At
    /// 0.05 m that takes in all of UTM.
    pub const LIMIT: i32 = 210_000_000;
    pub const SIDE_IN_3D: i32 = 64;

    /// Cells along a tile's edge.
    pub fn side(&self) -> i32 {
        if self.dimension == Dimension::Two { 256 } else { Self::SIDE_IN_3D }
    }

    /// Metres that the TSDF reaches beyond the beams.
    pub fn halo(&self) -> f64 {
        self.resolution * if self.dimension == Dimension::Two { 6.0 } else { 4.0 }
    }

    /// Sensors move near z = 0, so tiles are centred on that plane rather than split by it.
    fn shift(&self, axis: usize) -> i32 {
        if axis == 2 { self.side() / 2 } else { 0 }
    }

    /// A point in metres as a position in cells.
    #[inline]
    pub fn position<const D: usize>(&self, point: &Vector<3>) -> Vector<D> {
        Vector::from_fn(|axis, _| point[axis] / self.resolution - 0.5)
    }

    /// Undoes [`Self::position`].
    pub fn point<const D: usize>(&self, position: &Vector<D>) -> Vector<3> {
        Vector::from_fn(|axis, _| if axis < D { (position[axis] + 0.5) * self.resolution } else { 0.0 })
    }

    fn cell_at<const D: usize>(&self, point: &Vector<3>) -> Index<D> {
        nearest_vertex(&self.position(point)).map(|cell| cell.clamp(-2 * Self::LIMIT, 2 * Self::LIMIT))
    }

    /// The cells that a region touches.
    pub fn cells_in<const D: usize>(&self, region: &Region) -> Cells<D> {
        Cells { low: self.cell_at(&region.min), high: self.cell_at(&region.max) }
    }

    pub fn tile_at(&self, point: &Vector<3>) -> Tile {
        let cell = self.cell_at::<3>(point);
        let mut key = std::array::from_fn(|axis| (cell[axis] + self.shift(axis)).div_euclid(self.side()));
        if self.dimension == Dimension::Two {
            key[2] = 0;
        }
        Tile(key)
    }

    pub fn cells<const D: usize>(&self, tile: Tile) -> Cells<D> {
        let furthest = 2 * Self::LIMIT / self.side();
        let first = |axis: usize| tile.0[axis].clamp(-furthest, furthest) * self.side() - self.shift(axis);
        Cells {
            low: std::array::from_fn(first),
            high: std::array::from_fn(|axis| first(axis) + self.side() - 1),
        }
    }

    pub fn region<const D: usize>(&self, cells: &Cells<D>) -> Region {
        let min = self.point(&position_of(cells.low).add_scalar(-0.5));
        let region = Region { min, max: self.point(&position_of(cells.high).add_scalar(0.5)) };
        if D == 2 { region.column() } else { region }
    }
}
