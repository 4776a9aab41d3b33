//! One thread's share of a raster: it draws submaps, one at a time, against patches that all threads share.
//!
//! A beam that goes through the surface in a cell is evidence against it; one that grazes it says nothing. Each
//! keyframe observes a surface at most once, and its hits come first.

use rustc_hash::FxHashMap;

use super::ranks::Ranks;
use super::source::{Hit, PlacedScan, SubmapSource};
use super::surface::evidence_against;
use super::tile::Cells;
use crate::geometry::prefetch;
use crate::grid::{HIT, Index, MISS, Patch, Ray, Short, Walk, nearest_whole};

/// Steps whose places are worked out side by side.
const LANES: usize = 8;
/// Steps that are worked out before they are taken. They stay in the nearest cache.
const QUEUED: usize = 2048;
/// How many steps before it is taken a cell is fetched.
const AHEAD: usize = 64;
/// Marks a step that frees nothing.
const SPARED: u32 = 1 << 31;
/// The number of keyframes that a saved grid counts as.
const GRID_WEIGHT: u8 = 8;
/// Marks a cell that holds a surface. Any other holds the number of beams that passed it, which stops where the
/// cell is surely free.
pub(super) const SURFACE: u8 = u8::MAX;
pub(super) const MOST_PASSES: u8 = 63;

/// What all threads draw against.
pub(super) struct Backdrop<const D: usize> {
    /// Numbers the patches. Its box is the canvas.
    pub ranks: Ranks<D>,
    pub patches: Vec<Patch<D>>,
    /// For each patch.
    pub owners: Vec<Owner<D>>,
    /// For the patches of glass, the cosine of the widest incidence at which they answer. A flatter beam says nothing.
    pub glass: FxHashMap<u32, f32>,
    /// Where beams are followed.
    pub drawn: Cells<D>,
    pub clearing: f32,
}

/// The patch that another's beam ends count towards. It has all that a hit needs, in half a patch's memory.
#[derive(Clone, Copy)]
pub(super) struct Owner<const D: usize> {
    number: u32,
    normal: Short<D>,
    /// From its vertex to the other's.
    shift: [i8; D],
}

impl<const D: usize> Owner<D> {
    pub fn of(patch: &Patch<D>, number: u32, patches: &[Patch<D>]) -> Self {
        let Patch { index, normal, .. } = patches[number as usize];
        Self { number, normal, shift: std::array::from_fn(|axis| (patch.index[axis] - index[axis]) as i8) }
    }
}

/// A beam's end, against the patch that it counts towards.
#[derive(Clone, Copy)]
struct OwnedHit<const D: usize> {
    owner: usize,
    /// How far the sensor stands before the patch.
    height: f32,
    offset: Short<D>,
}

/// What one submap saw of one patch.
#[derive(Clone, Copy)]
pub(super) struct PatchPiece<const D: usize> {
    pub patch: u32,
    /// The sum of the evidence, and the observations that gave it.
    pub evidence: f32,
    pub observations: f32,
    /// Beam ends. There are none if the submap only saw through the patch.
    pub count: f32,
    /// The sum of their offsets from the patch's vertex, in cells.
    pub offsets: Short<D>,
    /// Negative if the submap saw the side that the patch's normal points away from.
    pub side: f32,
    last_scan: u32,
}

pub(super) struct Canvas<'a, const D: usize> {
    backdrop: &'a Backdrop<D>,
    pub cells: Vec<u8>,
    /// Of the submap that is being drawn; and for each patch, one more than the place of its piece, or 0.
    pieces: Vec<PatchPiece<D>>,
    slots: Vec<u32>,
    scan: u32,
    /// For each beam of the scan, its steps in the box. Their `to_end` leaves out those that free nothing.
    walks: Vec<Walk<D>>,
    /// The places of the queued steps; and each beam among them, with the number of steps up to its end.
    steps: Vec<u32>,
    beams: Vec<(usize, usize)>,
    /// Those of the queued steps that meet a surface.
    met: Vec<usize>,
    /// For each hit of the scan.
    owned: Vec<OwnedHit<D>>,
}

impl<'a, const D: usize> Canvas<'a, D> {
    /// The most steps at the end of a beam that free nothing.
    const MOST_SPARED: f32 = if D == 2 { 7.0 } else { 5.0 };

    pub fn new(backdrop: &'a Backdrop<D>) -> Self {
        let Backdrop { ranks, patches, owners, .. } = backdrop;
        let mut cells = vec![0; ranks.cells.count()];
        for (_, (patch, _)) in
            (0..).zip(patches.iter().zip(owners)).filter(|(place, (_, owner))| *place == owner.number)
        {
            cells[ranks.cells.place(patch.index)] = SURFACE;
        }
        let room = QUEUED + ranks.cells.size().into_iter().fold(0, i32::max) as usize + LANES + AHEAD;
        Self {
            backdrop,
            cells,
            pieces: Vec::new(),
            slots: vec![0; owners.len()],
            scan: 0,
            walks: Vec::new(),
            steps: vec![0; room],
            beams: Vec::new(),
            met: Vec::new(),
            owned: Vec::new(),
        }
    }

    /// Draws one submap, and returns what it saw of the patches.
    #[inline(always)]
    pub fn draw(&mut self, source: &SubmapSource<D>) -> Vec<PatchPiece<D>> {
        for scan in source.scans() {
            self.scan(scan);
        }
        if source.scans.is_empty() {
            self.grid(source);
        }
        self.pieces.iter().for_each(|piece| self.slots[piece.patch as usize] = 0);
        let pieces = self.pieces.clone();
        self.pieces.clear();
        pieces
    }

    #[inline(always)]
    fn scan(&mut self, scan: &PlacedScan<D>) {
        self.scan += 1;
        let Backdrop { ranks, drawn, .. } = self.backdrop;
        let from_zero =
            |corner: Index<D>| Short::<D>::from_fn(|axis, _| (corner[axis] - scan.zero[axis]) as f32);
        let bounds = [from_zero(drawn.low), from_zero(drawn.high)];
        let zero = std::array::from_fn(|axis| scan.zero[axis] - ranks.cells.low[axis]);
        scan.places.iter().for_each(|&place| prefetch(&self.backdrop.owners, place as usize));
        self.walks.resize(scan.ends.len(), Walk::NONE);
        for (walk, &to) in self.walks.iter_mut().zip(&scan.ends) {
            *walk = Ray { from: scan.sensor, to }.within(&bounds, zero);
        }
        // Looking up and writing are separate loops, so that many look-ups can wait for memory at once.
        self.owned.resize(scan.places.len(), OwnedHit { owner: 0, height: 0.0, offset: Short::zeros() });
        for (beam, (owned, walk)) in self.owned.iter_mut().zip(&mut self.walks).enumerate() {
            let hit = scan.hit(beam);
            *owned = self.backdrop.owned(&hit);
            prefetch(&self.slots, owned.owner);
            // Where the beam runs within the cells of the surface that it ends on, it frees nothing: those
            // cells may merely lie between two hits.
            let longest = (0..D).fold(0.0, |most, axis| {
                if hit.to_sensor[axis].abs() > most { hit.to_sensor[axis].abs() } else { most }
            });
            let spared = 0.7 * longest / owned.height.abs();
            walk.to_end -=
                nearest_whole(if spared < Self::MOST_SPARED { spared } else { Self::MOST_SPARED } - 0.499);
        }
        for beam in 0..self.owned.len() {
            self.hit(self.owned[beam]);
        }
        let (size, mut queued) = (ranks.cells.size(), 0);
        for &to in &scan.open {
            let walk = Ray { from: scan.sensor, to }.within(&bounds, zero);
            for step in 0..walk.count {
                let cell = &mut self.cells[walk.place(step, size) as usize];
                *cell += u8::from(*cell < MOST_PASSES);
            }
        }
        for beam in 0..self.walks.len() {
            let walk = self.walks[beam];
            let count = walk.count.max(0) as usize;
            let (lanes, _) = self.steps[queued..][..count.next_multiple_of(LANES)].as_chunks_mut::<LANES>();
            for (first, places) in (0..).step_by(LANES).zip(lanes) {
                for (lane, place) in places.iter_mut().enumerate() {
                    let step = first + lane as i32;
                    *place = walk.place(step, size) | if step < walk.to_end { 0 } else { SPARED };
                }
            }
            queued += count;
            self.beams.push((beam, queued));
            if queued >= QUEUED || beam + 1 == self.walks.len() {
                self.take_steps(scan, std::mem::take(&mut queued));
            }
        }
    }

    /// Counts a pass in each queued cell, and weighs each beam against the surfaces that it meets.
    #[inline(always)]
    fn take_steps(&mut self, scan: &PlacedScan<D>, queued: usize) {
        let (cells, mut met) = (&mut self.cells[..], std::mem::take(&mut self.met));
        for (step, (&place, &later)) in self.steps[..queued].iter().zip(&self.steps[AHEAD..]).enumerate() {
            prefetch(cells, (later & !SPARED) as usize);
            let cell = &mut cells[(place & !SPARED) as usize];
            let before = *cell;
            *cell = before + u8::from(place & SPARED | u32::from(before) < u32::from(MOST_PASSES));
            if before == SURFACE {
                met.push(step);
            }
        }
        let (Backdrop { ranks, patches, glass, clearing, .. }, mut next) = (self.backdrop, 0);
        for step in met.drain(..) {
            while self.beams[next].1 <= step {
                next += 1;
            }
            let (end, number) =
                (scan.ends[self.beams[next].0], ranks.before((self.steps[step] & !SPARED) as usize));
            let beyond = end - patches[number].centre_from(scan.zero);
            if let Some(evidence) =
                evidence_against(&patches[number], &(end - scan.sensor), &beyond, *clearing)
                && glass.get(&(number as u32)).is_none_or(|cosine| {
                    patches[number].normal.dot(&(end - scan.sensor).normalize()).abs() > *cosine
                })
            {
                self.observe(number, evidence);
            }
        }
        self.met = met;
        self.beams.clear();
    }

    fn grid(&mut self, source: &SubmapSource<D>) {
        self.scan += 1;
        for wall in &source.walls {
            self.hit(self.backdrop.owned(wall));
        }
        for &place in &source.free {
            match self.cells[place] {
                SURFACE => _ = self.observe(self.backdrop.ranks.before(place), MISS as f32),
                passes => self.cells[place] = (passes + GRID_WEIGHT).min(MOST_PASSES),
            }
        }
        for piece in &mut self.pieces {
            piece.evidence *= f32::from(GRID_WEIGHT);
            piece.observations *= f32::from(GRID_WEIGHT);
        }
    }

    #[inline(always)]
    fn observe(&mut self, patch: usize, evidence: f32) -> &mut PatchPiece<D> {
        let slot = &mut self.slots[patch];
        if *slot == 0 {
            let (patch, offsets) = (patch as u32, Short::zeros());
            self.pieces.push(PatchPiece {
                patch,
                evidence: 0.0,
                observations: 0.0,
                count: 0.0,
                offsets,
                side: 0.0,
                last_scan: 0,
            });
            *slot = self.pieces.len() as u32;
        }
        let piece = &mut self.pieces[*slot as usize - 1];
        let fresh = f32::from(u8::from(std::mem::replace(&mut piece.last_scan, self.scan) != self.scan));
        piece.evidence += fresh * evidence;
        piece.observations += fresh;
        piece
    }

    /// Draws the end of a beam.
    #[inline(always)]
    fn hit(&mut self, OwnedHit { owner, height, offset }: OwnedHit<D>) {
        let piece = self.observe(owner, HIT as f32);
        piece.count += 1.0;
        piece.side += 1f32.copysign(height);
        piece.offsets += offset;
    }
}

impl<const D: usize> Backdrop<D> {
    #[inline(always)]
    fn owned(&self, hit: &Hit<D>) -> OwnedHit<D> {
        let (owner, mut offset) = (&self.owners[hit.place], hit.offset);
        (0..D).for_each(|axis| offset[axis] += f32::from(owner.shift[axis]));
        OwnedHit { owner: owner.number as usize, height: owner.normal.dot(&hit.to_sensor), offset }
    }
}
