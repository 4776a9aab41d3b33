//! A submap's part in one raster: those of its beams that may touch it, on the map's lattice.
//!
//! Each keyframe's positions are measured from the vertex nearest to its sensor. So single precision is enough, and
//! they round alike in every raster.

use super::ranks::Ranks;
use super::resample::Resampled;
use super::sheet::Sheet;
use super::tile::{Cells, Lattice};
use crate::geometry::{prefetch_all, widest};
use crate::grid::{Index, Short, nearest_vertex, nearest_whole, position_of};

/// One keyframe.
pub(super) struct PlacedScan<const D: usize> {
    /// The vertex that its positions are measured from.
    pub zero: Index<D>,
    pub sensor: Short<D>,
    /// The ends of its beams. Those within the raster come first.
    pub ends: Vec<Short<D>>,
    /// For each of those, the place of its cell; after [`SubmapSource::number`], that of its patch.
    pub places: Vec<u32>,
    /// The ends of its beams with no return.
    pub open: Vec<Short<D>>,
    /// For each of the `places`, or none.
    pub intensities: Vec<f32>,
    /// Those of the `places` that lie on glass, each with the cosine of the widest incidence at which that answers.
    pub on_glass: Vec<(usize, f32)>,
}

/// The end of a beam within the raster.
#[derive(Clone, Copy)]
pub(super) struct Hit<const D: usize> {
    pub place: usize,
    /// From its cell's vertex.
    pub offset: Short<D>,
    /// Of any length.
    pub to_sensor: Short<D>,
}

pub(super) struct SubmapSource<const D: usize> {
    pub scans: Vec<PlacedScan<D>>,
    /// Of a saved grid: the points on its walls, and the places of its free cells.
    pub walls: Vec<Hit<D>>,
    pub free: Vec<usize>,
}

impl<const D: usize> PlacedScan<D> {
    #[inline(always)]
    pub fn hit(&self, beam: usize) -> Hit<D> {
        let (end, mut offset) = (self.ends[beam], self.ends[beam]);
        (0..D).for_each(|axis| offset[axis] -= nearest_whole(end[axis]) as f32);
        Hit { place: self.places[beam] as usize, offset, to_sensor: self.sensor - end }
    }
}

impl<const D: usize> SubmapSource<D> {
    /// Beams count if they touch `gathered`. Places are those in `all`, which holds it.
    pub fn of(sheet: &Sheet, lattice: &Lattice, gathered: &Cells<D>, all: &Cells<D>) -> Self {
        let (mut scans, mut indices, mut chosen, mut places) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let region = lattice.region(&gathered.grown(1));
        let (beams, others) = (sheet.beams(), sheet.open_beams().zip(&sheet.extent.panes));
        for ((keyframe, pose, towards), ((open, open_bounds), panes)) in beams.scans(&region).zip(others) {
            let open = if open_bounds.meets(&region) { open } else { &[] };
            indices.clear();
            towards.for_each(|index| indices.push(index));
            chosen.clear();
            chosen.extend(
                indices.iter().map(|&index| Short::<D>::from_fn(|axis, _| keyframe.points[index][axis])),
            );
            if chosen.is_empty() && open.is_empty() {
                continue;
            }
            let position = lattice.position::<D>(&pose.translation);
            let zero = nearest_vertex(&position);
            let sensor: Short<D> = (position - position_of(zero)).cast();
            let turn = (pose.rotation.fixed_view::<D, D>(0, 0) / lattice.resolution).cast::<f32>();
            places.resize(chosen.len(), 0);
            widest(
                #[inline(always)]
                || {
                    for (end, place) in chosen.iter_mut().zip(&mut places) {
                        let (point, mut cell, mut inside) = (*end, zero, true);
                        for axis in 0..D {
                            end[axis] =
                                (0..D).fold(sensor[axis], |sum, from| sum + turn[(axis, from)] * point[from]);
                            cell[axis] += nearest_whole(end[axis]);
                            inside &=
                                (gathered.low[axis] <= cell[axis]) & (cell[axis] <= gathered.high[axis]);
                        }
                        *place = if inside { all.place(cell) as u32 } else { u32::MAX };
                    }
                },
            );
            let within = || {
                indices.iter().zip(&places).filter(|(_, place)| **place != u32::MAX).map(|(index, _)| *index)
            };
            let intensities = within().map_while(|index| keyframe.intensities.get(index).copied()).collect();
            let on_glass = within().take_while(|_| !panes.is_empty()).enumerate();
            let on_glass = on_glass.filter_map(|(hit, index)| Some((hit, *panes.get(&index)?))).collect();
            // A partition without branches, which keeps the order of those inside.
            let mut inside = 0;
            for beam in 0..chosen.len() {
                let counts = places[beam] != u32::MAX;
                chosen.swap(inside, beam);
                places[inside] = places[beam];
                inside += usize::from(counts);
            }
            let open =
                open.iter().map(|end| sensor + turn * Short::<D>::from_fn(|axis, _| end[axis])).collect();
            scans.push(PlacedScan {
                zero,
                sensor,
                ends: chosen.clone(),
                places: places[..inside].to_vec(),
                open,
                intensities,
                on_glass,
            });
        }
        let grid = sheet
            .unbent()
            .map(|(grid, back_at)| Resampled::of(grid, back_at, lattice, gathered))
            .unwrap_or_default();
        let walls = grid.walls.iter().map(|(wall, open)| {
            let cell = nearest_vertex(wall);
            Hit { place: all.place(cell), offset: (wall - position_of(cell)).cast(), to_sensor: open.cast() }
        });
        Self {
            scans,
            walls: walls.collect(),
            free: grid.free.into_iter().map(|cell| all.place(cell)).collect(),
        }
    }

    /// Each scan, while the next one is fetched.
    #[inline(always)]
    pub fn scans(&self) -> impl Iterator<Item = &PlacedScan<D>> {
        let mut later = self.scans.iter().skip(1);
        self.scans.iter().inspect(move |_| {
            if let Some(next) = later.next() {
                prefetch_all(&next.ends);
                prefetch_all(&next.places);
            }
        })
    }

    /// Turns the hits' places into those of their patches.
    pub fn number(&mut self, ranks: &Ranks<D>) {
        for scan in &mut self.scans {
            widest(
                #[inline(always)]
                || {
                    for place in &mut scan.places {
                        *place = ranks.before(*place as usize) as u32;
                    }
                },
            );
        }
        self.walls.iter_mut().for_each(|wall| wall.place = ranks.before(wall.place));
    }

    /// The place of each hit.
    pub fn places(&self) -> impl Iterator<Item = usize> {
        let scanned = self.scans.iter().flat_map(|scan| &scan.places).map(|&place| place as usize);
        scanned.chain(self.walls.iter().map(|wall| wall.place))
    }
}
