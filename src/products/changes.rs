//! What has come and what has gone.

use rustc_hash::FxHashMap;

use super::raster::Raster;
use super::tile::Cells;
use super::volume::{by_dimension, each_tile};
use super::{Atlas, Batch, Region};
use crate::geometry::{Dimension, Stamp};
use crate::graph::Components;
use crate::grid::{offset, vertices_between};
use crate::submap::{Submap, SubmapId};

/// Changed cells up to this many apart are one thing.
const GAP: i32 = 2;

/// A thing that has come or gone. One that lies across two tiles is given in two parts.
#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    /// Round its surface.
    pub bounds: Region,
    pub has_come: bool,
    /// A visit that still saw the place as it was, and one that saw it as it is. The change lies between them.
    pub before: Visit,
    pub after: Visit,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Visit {
    pub submap: SubmapId,
    pub robot: String,
    /// Of the submap's last scan, by its robot's clock. A saved grid has 0.
    pub stamp: Stamp,
}

impl Visit {
    fn of(submap: &Submap) -> Self {
        let stamp = submap.scans.last().map_or(Stamp(0), |scan| scan.stamp);
        Self { submap: submap.id, robot: submap.robot.clone(), stamp }
    }
}

/// The last change of each place in each tile.
pub fn changes(atlas: &Atlas, batch: &Batch) -> Vec<Vec<Change>> {
    fn of<const D: usize>(atlas: &Atlas, batch: &Batch) -> Vec<Vec<Change>> {
        each_tile::<D, _>(atlas, batch, 1, |raster, _, cells| changes_of(atlas, raster, cells))
    }
    by_dimension!(of(atlas, batch))
}

/// The raster needs a margin of 1.
pub(super) fn changes_of<const D: usize>(atlas: &Atlas, raster: &Raster<D>, cells: &Cells<D>) -> Vec<Change> {
    // Fewer cells are noise, or the rim of something.
    let least = if D == 2 { 8 } else { 16 };
    let own = (0..raster.patches.len()).filter(|&patch| cells.contains(raster.patches[patch].index));
    let changed: Vec<_> = own.filter_map(|patch| Some((patch, raster.change(patch)?))).collect();
    let key = |patch: usize| (raster.patches[patch].index, raster.stands(patch));
    let slots: FxHashMap<_, _> = changed.iter().map(|&(patch, _)| key(patch)).zip(0..).collect();
    let neighbours = changed.iter().enumerate().flat_map(|(slot, &(patch, _))| {
        let ((index, stands), slots) = (key(patch), &slots);
        vertices_between([-GAP; D], [GAP; D])
            .filter_map(move |step| Some((slot, *slots.get(&(offset(index, step), stands))?)))
    });
    let things = Components::of(changed.len(), neighbours);
    let mut order: Vec<_> = (0..changed.len()).collect();
    order.sort_by_key(|&slot| things.root(slot));
    let change = |thing: &[usize]| {
        let patches = thing.iter().map(|&slot| changed[slot].0);
        let all = patches
            .map(|patch| Cells::at(raster.patches[patch].index))
            .reduce(|all, one| all.joined(&one))?;
        let mut bounds = atlas.lattice.region(&all);
        if D == 2 {
            (bounds.min.z, bounds.max.z) = (0.0, 0.0);
        }
        let mut turns: Vec<_> = thing.iter().map(|&slot| changed[slot].1).collect();
        turns.sort_unstable_by_key(|&[before, after]| (after, before));
        let [before, after] = turns[turns.len() / 2].map(|index| Visit::of(raster.submap(index)));
        Some(Change { bounds, has_come: raster.stands(changed[thing[0]].0), before, after })
    };
    order
        .chunk_by(|&a, &b| things.root(a) == things.root(b))
        .filter(|thing| thing.len() >= least)
        .filter_map(change)
        .collect()
}
