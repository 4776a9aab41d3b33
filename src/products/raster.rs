//! Draws every submap that touches a batch of tiles, and fuses them.
//!
//! Beam ends are gathered into patches first, so that a passing beam can be judged against the surface in a
//! cell rather than against the whole cell.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::canvas::{Backdrop, Canvas, MOST_PASSES, Owner, PatchPiece, SURFACE};
use super::faces::{PatchSide, faces};
use super::history::{keep_the_present, spare_what_robots_saw};
use super::ranks::Ranks;
use super::source::{Hit, SubmapSource};
use super::surface::thin;
use super::tile::Cells;
use super::{Atlas, Batch, Region};
use crate::geometry::{prefetch, widest};
use crate::grid::{Fusion, HIT, Index, MISS, Patch, Vertex};
use crate::submap::Submap;

/// The fused evidence in and around one batch.
pub(super) struct Raster<const D: usize> {
    /// The batch's own cells, as far as any submap reaches.
    pub core: Cells<D>,
    pub patches: Vec<Patch<D>>,
    /// For each submap, its part in the patches since they last changed.
    pieces: Vec<Vec<PatchPiece<D>>>,
    faces: OnceLock<Vec<PatchSide<D>>>,
    /// Where the evidence is complete.
    known: Cells<D>,
    ranks: Ranks<D>,
    cells: Vec<u8>,
    /// For each patch.
    evidence: Vec<Vertex>,
    /// The same, or none.
    pub intensities: Vec<f32>,
    /// In the order of the pieces.
    submaps: Vec<Arc<Submap>>,
    /// For the patches that have changed, the last of those before that and the first after.
    changes: FxHashMap<u32, [u32; 2]>,
}

impl<const D: usize> Raster<D> {
    /// Beam ends are gathered as far beyond the known cells as it takes for every patch there to come out as it
    /// does in its own batch: for removing leftovers, thinning and normals. That is why tiles meet without seams.
    pub const END_MARGIN: i32 = 1 + 3 + Patch::<D>::REACH;

    /// The evidence is known `margin` cells around the batch. `None` if no submap is near.
    pub fn of(atlas: &Atlas, batch: &Batch, margin: i32) -> Option<Self> {
        let (lattice, asked) = (&atlas.lattice, batch.cells::<D>(&atlas.lattice)?);
        let sheets = atlas.sheets_in(&lattice.region(&asked.grown(margin + Self::END_MARGIN)));
        let reached = sheets.iter().fold(Region::EMPTY, |all, sheet| all.joined(&sheet.bounds));
        let core = asked.shared(&lattice.cells_in(&reached.grown(lattice.halo())))?;
        let (known, gathered) = (core.grown(margin), core.grown(margin + Self::END_MARGIN));
        // No search for neighbours leaves this box.
        let all = gathered.grown(Patch::<D>::REACH);
        let mut sources: Vec<_> =
            sheets.par_iter().map(|sheet| SubmapSource::of(sheet, lattice, &gathered, &all)).collect();
        let ranks = Ranks::of(all, sources.iter().flat_map(SubmapSource::places));
        sources.par_iter_mut().for_each(|source| source.number(&ranks));
        let mut patches = gather(&sources, &ranks);
        Patch::fit_all(&mut patches, || {
            |centre, radius, near: &mut Vec<usize>| {
                widest(
                    #[inline(always)]
                    || ranks.around(centre, radius, |row| near.extend(row)),
                )
            }
        });
        let (owners, clearing) = (thin(&mut patches, &ranks), atlas.settings.clearing as f32);
        let (intensities, glass) = (mean_intensities(&sources, &owners), glass(&sources, &owners));
        let owners =
            patches.iter().zip(owners).map(|(patch, owner)| Owner::of(patch, owner, &patches)).collect();
        let backdrop = Backdrop { ranks, patches, owners, glass, drawn: known.grown(1), clearing };
        let (cells, mut pieces) = draw(&sources, &backdrop);
        let Backdrop { ranks, patches, .. } = backdrop;
        drop(sources);
        let saved = sheets.partition_point(|sheet| sheet.placed.submap.is_of_a_saved_map());
        spare_what_robots_saw(&mut pieces, saved, patches.len());
        let found = keep_the_present(&mut pieces, patches.len(), clearing);

        let mut fusions = vec![Fusion::default(); patches.len()];
        pieces
            .iter()
            .flatten()
            .for_each(|piece| fusions[piece.patch as usize].add(piece.evidence, piece.observations));
        let evidence = fusions.iter().map(Fusion::fused).collect();
        let submaps = sheets.iter().map(|sheet| Arc::clone(&sheet.placed.submap)).collect();
        let mut raster = Self {
            core,
            patches,
            pieces,
            faces: OnceLock::new(),
            known,
            ranks,
            cells,
            evidence,
            intensities,
            submaps,
            changes: FxHashMap::default(),
        };
        raster.remove_leftovers(clearing);
        raster.settle_changes(&found);
        Some(raster)
    }

    /// Beams are sparse, and miss a few cells of a thing that has gone. This removes the patches that have
    /// little evidence of their own and lie mostly among removed ones.
    fn remove_leftovers(&mut self, clearing: f32) {
        let is_leftover = |&place: &usize| {
            let own = self.evidence[place];
            if !(own.value > 0.0 && own.value * own.weight < 4.0 * clearing * HIT as f32) {
                return false;
            }
            // It does not vote for itself.
            let mut votes = 1;
            self.ranks.around(self.patches[place].index, 1, |row| {
                self.evidence[row]
                    .iter()
                    .for_each(|other| votes += i32::from(other.value < 0.0) - i32::from(other.value > 0.0));
            });
            votes > 0
        };
        let leftovers: Vec<_> =
            (0..self.evidence.len()).into_par_iter().with_min_len(4096).filter(is_leftover).collect();
        leftovers
            .into_iter()
            .for_each(|place| self.evidence[place] = Vertex { value: MISS as f32, weight: 1.0 });
    }

    /// Mean evidence and the number of observations, for a cell where they are known.
    #[inline]
    pub fn evidence(&self, index: Index<D>) -> Vertex {
        let place = self.ranks.cells.place(index);
        match self.cells[place] {
            SURFACE => self.evidence[self.ranks.before(place)],
            passes => Self::passed(passes),
        }
    }

    /// The evidence of a cell without a surface. Every submap has the same mean there, so the closed form has it too.
    pub fn passed(passes: u8) -> Vertex {
        Vertex { value: MISS as f32, weight: f32::from(passes) }
    }

    /// Appends a value for each cell of a row along x: by its passes, or for a surface by its evidence.
    #[inline]
    pub fn append_row<T: Copy>(
        &self,
        start: Index<D>,
        length: usize,
        by_passes: &[T; 256],
        by_evidence: impl Fn(Vertex) -> T,
        values: &mut Vec<T>,
    ) {
        let first = self.ranks.cells.place(start);
        let row = &self.cells[first..][..length];
        values.extend(row.iter().zip(first..).map(|(&cell, place)| match cell {
            SURFACE => by_evidence(self.evidence[self.ranks.before(place)]),
            passes => by_passes[usize::from(passes)],
        }));
    }

    /// Whether a patch is known to be part of the map: it has not been seen through.
    pub fn stands(&self, patch: usize) -> bool {
        self.evidence[patch].value > 0.0 && self.known.contains(self.patches[patch].index)
    }

    /// The patches that are part of the map, each with whether it is contents.
    pub fn standing(&self) -> impl Iterator<Item = (&Patch<D>, bool)> {
        let standing = (0..self.patches.len()).filter(|&patch| self.stands(patch));
        standing.map(|patch| (&self.patches[patch], self.change(patch).is_some()))
    }

    /// Those of the patches that are part of the map.
    pub fn faces(&self) -> &[PatchSide<D>] {
        self.faces.get_or_init(|| faces(&self.pieces, self.patches.len(), |patch| self.stands(patch)))
    }

    /// The submaps on either side of a patch's last change. It holds one cell inside the margin.
    pub fn change(&self, patch: usize) -> Option<[u32; 2]> {
        self.changes.get(&(patch as u32)).copied()
    }

    /// Things change as wholes, so a patch's neighbours decide. The rim of a lasting surface has not changed: there a pose
    /// that is a little off is the likelier cause. And beams are sparse, so a few patches of a thing that has come were
    /// never seen to be free. `found` are the changes that each patch shows by itself.
    fn settle_changes(&mut self, found: &FxHashMap<u32, [u32; 2]>) {
        let mut first_hits = vec![u32::MAX; if found.is_empty() { 0 } else { self.patches.len() }];
        for (submap, pieces) in self.pieces.iter().enumerate().rev().filter(|_| !found.is_empty()) {
            let hit = pieces.iter().filter(|piece| piece.count > 0.0);
            hit.for_each(|piece| first_hits[piece.patch as usize] = submap as u32);
        }
        let around = |patch: u32| {
            let mut near = Vec::new();
            self.ranks.around(self.patches[patch as usize].index, 1, |row| {
                near.extend(row.map(|other| other as u32))
            });
            near
        };
        let stands = |patch: u32| self.stands(patch as usize);
        let settled = |patch: u32| {
            let near = around(patch);
            let alike = || {
                near.iter()
                    .filter(|&&other| stands(other) == stands(patch))
                    .filter_map(|other| found.get(other))
            };
            let is_later = |other: u32, [before, _]: [u32; 2]| first_hits[other as usize] > before;
            let adopted = || alike().find(|&&change| stands(patch) && is_later(patch, change));
            let change = *found.get(&patch).or_else(adopted)?;
            // A surface that was first seen after the change says little against it.
            let lasting = near.iter().filter(|&&other| stands(other) && !found.contains_key(&other));
            let against: usize = lasting.map(|&other| if is_later(other, change) { 1 } else { 3 }).sum();
            (3 * alike().count() > against).then_some((patch, change))
        };
        let is_known = |patch: &u32| self.known.contains(self.patches[*patch as usize].index);
        let asked: FxHashSet<_> =
            found.keys().copied().filter(is_known).flat_map(around).filter(is_known).collect();
        self.changes = asked.into_iter().filter_map(settled).collect();
    }

    /// Whether the cell holds a patch that has changed.
    pub fn has_changed(&self, index: Index<D>) -> bool {
        self.ranks.find(index).is_some_and(|patch| self.change(patch).is_some())
    }

    pub fn submap(&self, index: u32) -> &Submap {
        &self.submaps[index as usize]
    }
}

/// The surfaces on which the beams end, in the order of `ranks`.
fn gather<const D: usize>(sources: &[SubmapSource<D>], ranks: &Ranks<D>) -> Vec<Patch<D>> {
    let mut patches = Vec::with_capacity(ranks.before(ranks.cells.count()));
    ranks.marked().for_each(|index| patches.push(Patch::empty(index)));
    let add = |patches: &mut [Patch<D>], hit: Hit<D>| {
        patches[hit.place].add(&hit.offset, &(hit.to_sensor * (hit.to_sensor.norm() + 1e-9).recip()));
    };
    for source in sources {
        for scan in source.scans() {
            scan.places.iter().for_each(|&place| prefetch(&patches, place as usize));
            widest(
                #[inline(always)]
                || {
                    for beam in 0..scan.places.len() {
                        add(&mut patches, scan.hit(beam))
                    }
                },
            );
        }
        source.walls.iter().for_each(|&wall| add(&mut patches, wall));
    }
    patches
}

/// For each patch, by the beam ends that have one and count towards it. Empty if none has.
fn mean_intensities<const D: usize>(sources: &[SubmapSource<D>], owners: &[u32]) -> Vec<f32> {
    let mut sums = Vec::new();
    for scan in sources.iter().flat_map(|source| &source.scans).filter(|scan| !scan.intensities.is_empty()) {
        sums.resize(owners.len(), (0.0, 0.0));
        for (&place, &intensity) in scan.places.iter().zip(&scan.intensities) {
            let (sum, count) = &mut sums[owners[place as usize] as usize];
            (*sum, *count) = (*sum + f64::from(intensity), *count + 1.0);
        }
    }
    sums.into_iter().map(|(sum, count)| (sum / f64::max(count, 1.0)) as f32).collect()
}

/// As [`Backdrop::glass`].
fn glass<const D: usize>(sources: &[SubmapSource<D>], owners: &[u32]) -> FxHashMap<u32, f32> {
    let scans = sources.iter().flat_map(|source| &source.scans);
    scans
        .flat_map(|scan| {
            scan.on_glass.iter().map(|&(hit, cosine)| (owners[scan.places[hit] as usize], cosine))
        })
        .collect()
}

/// The passes of each cell, and each source's pieces. Neither depends on which thread drew what.
fn draw<const D: usize>(
    sources: &[SubmapSource<D>],
    backdrop: &Backdrop<D>,
) -> (Vec<u8>, Vec<Vec<PatchPiece<D>>>) {
    let next = AtomicUsize::new(0);
    let share = |_| {
        let (mut canvas, mut drawn) = (None, Vec::new());
        let places = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        for (place, source) in places.map_while(|place| Some((place, sources.get(place)?))) {
            let canvas = canvas.get_or_insert_with(|| Canvas::new(backdrop));
            drawn.push((
                place,
                widest(
                    #[inline(always)]
                    || canvas.draw(source),
                ),
            ));
        }
        canvas.map(|canvas| (canvas.cells, drawn))
    };
    let shares = (0..rayon::current_num_threads()).into_par_iter().with_max_len(1).filter_map(share);
    let summed = shares.reduce_with(|(mut cells, mut drawn), (others, more)| {
        for (cell, other) in cells.iter_mut().zip(others) {
            *cell = cell.saturating_add(other).min(MOST_PASSES).max(other);
        }
        drawn.extend(more);
        (cells, drawn)
    });
    let (cells, mut drawn) = summed.unwrap_or_default();
    drawn.sort_unstable_by_key(|&(place, _)| place);
    (cells, drawn.into_iter().map(|(_, pieces)| pieces).collect())
}
