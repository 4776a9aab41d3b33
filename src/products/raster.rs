//! Draws every submap that touches a tile, and fuses them.
//!
//! Beam ends are gathered into surfels first, so that a passing beam can be judged against the surface in a
//! cell rather than against the whole cell. A beam that goes through that surface is evidence against it; one
//! that grazes it says nothing. Each keyframe observes a cell at most once, and its hits come first.

use super::atlas::Sheet;
use super::resample::Resampled;
use super::surface::{evidence_against, thin};
use super::tile::Cells;
use super::{Atlas, Tile};
use crate::geometry::Vector;
use crate::grid::{
    Fusion, HIT, Index, MISS, Surfel, Surfels, Vertex, Walk, nearest_vertex, offset, position_of,
    vertices_between,
};

/// The number of keyframes that a finished grid counts as.
const GRID_WEIGHT: u32 = 8;
/// Marks a cell whose other bits are a surfel's place. Any other cell holds the number of the last sweep
/// that passed it, above a count of passes.
const SURFACE: u32 = 1 << 31;
const PASSES: u32 = (1 << 10) - 1;

/// The beam ends of one submap in one surfel.
#[derive(Clone, Copy)]
pub(super) struct Piece<const D: usize> {
    pub surfel: u32,
    pub count: f32,
    /// In cells, from the surfel's vertex.
    pub centre: [f32; D],
    /// Negative if the submap saw the side that the surfel's normal points away from.
    pub side: f32,
}

/// What the submaps have seen of one surfel.
#[derive(Clone, Copy, Default)]
struct Tally {
    last_sweep: u32,
    /// The evidence and the observations of the submap that is being drawn.
    sum: f32,
    weight: f32,
    /// One more than the place of that submap's piece; 0 for none.
    piece: u32,
    fusion: Fusion,
}

/// The fused evidence in and around one tile.
pub(super) struct Raster<const D: usize> {
    /// The tile's own cells.
    pub core: Cells<D>,
    pub surfels: Surfels<D>,
    /// For each submap, its part in the surfels.
    pub pieces: Vec<Vec<Piece<D>>>,
    drawn: Cells<D>,
    cells: Vec<u32>,
    /// For each surfel, the one that its beam ends count towards.
    owners: Vec<u32>,
    tallies: Vec<Tally>,
    touched: Vec<u32>,
    sweep: u32,
    clearing: f64,
}

impl<const D: usize> Raster<D> {
    /// How many cells from its surfel a piece of surface may write to the TSDF.
    pub const TSDF_REACH: i32 = if D == 2 { 5 } else { 3 };
    /// Evidence is gathered this far around the tile, and beam ends as much further as it takes for every
    /// surfel there to come out as it does in its own tile. That is why tiles meet without seams.
    const BEAM_MARGIN: i32 = Self::TSDF_REACH + 2;
    pub const END_MARGIN: i32 = Self::BEAM_MARGIN + 3 + Surfels::<D>::REACH;

    /// `None` if no submap is near.
    pub fn of(atlas: &Atlas, tile: Tile) -> Option<Self> {
        let (lattice, core) = (&atlas.lattice, atlas.lattice.cells::<D>(tile));
        let gathered = core.grown(Self::END_MARGIN);
        let region = lattice.region(&gathered);
        let sheets = Some(atlas.sheets_in(&region)).filter(|sheets| !sheets.is_empty())?;
        let resample =
            |sheet: &&Sheet| sheet.grid().map(|(grid, pose)| Resampled::of(grid, &pose, lattice, &gathered));
        let grids: Vec<_> = sheets.iter().map(resample).collect();

        let mut surfels = Surfels::default();
        for (sheet, grid) in sheets.iter().zip(&grids) {
            for (sensor, ends) in sheet.sweeps::<D>(&region, lattice) {
                ends.filter(|end| gathered.contains(nearest_vertex(end))).for_each(|end| {
                    surfels.push(&end, &(sensor - end).normalize());
                });
            }
            for (wall, open) in grid.iter().flat_map(|grid| &grid.walls) {
                surfels.push(wall, open);
            }
        }
        surfels.fit();

        let mut raster = Self::blank(core, surfels, atlas.settings.clearing);
        let (surfels, mut beams) = (std::mem::take(&mut raster.surfels), Vec::new());
        let mut find = surfels.finder();
        for (sheet, grid) in sheets.iter().zip(&grids) {
            let mut pieces = Vec::new();
            for (sensor, ends) in sheet.sweeps::<D>(&region, lattice) {
                raster.sweep += 1;
                beams.clear();
                ends.for_each(|end| {
                    let owner = find(nearest_vertex(&end)).map(|found| raster.owners[found]);
                    owner.inspect(|&owner| {
                        raster.hit(&surfels.all, owner, (&end, &(sensor - end)), &mut pieces)
                    });
                    beams.push((end, owner));
                });
                beams.iter().for_each(|(end, owner)| raster.pass(&surfels.all, &sensor, end, *owner));
            }
            if let Some(grid) = grid {
                raster.sweep += 1;
                for (wall, open) in &grid.walls {
                    let owner = find(nearest_vertex(wall)).map(|found| raster.owners[found]);
                    owner.inspect(|&owner| raster.hit(&surfels.all, owner, (wall, open), &mut pieces));
                }
                grid.free.iter().for_each(|&cell| raster.clear(cell));
            }
            raster.close_submap(pieces, if grid.is_some() { GRID_WEIGHT as f32 } else { 1.0 });
        }
        drop(find);
        raster.sweep_up(&surfels);
        raster.surfels = surfels;
        Some(raster)
    }

    fn blank(core: Cells<D>, mut surfels: Surfels<D>, clearing: f64) -> Self {
        let (drawn, owners) = (core.grown(Self::BEAM_MARGIN), thin(&mut surfels));
        let mut cells = vec![0; drawn.count()];
        for (place, surfel) in (0..).zip(&surfels.all) {
            if owners[place as usize] == place && drawn.contains(surfel.index) {
                cells[drawn.place(surfel.index)] = SURFACE | place;
            }
        }
        let tallies = vec![Tally::default(); owners.len()];
        Self {
            core,
            surfels,
            pieces: Vec::new(),
            drawn,
            cells,
            owners,
            tallies,
            touched: Vec::new(),
            sweep: 0,
            clearing,
        }
    }

    #[inline]
    fn observe(&mut self, surfel: u32, evidence: f64) {
        let tally = &mut self.tallies[surfel as usize];
        if tally.last_sweep != self.sweep {
            if tally.weight == 0.0 {
                self.touched.push(surfel);
            }
            tally.last_sweep = self.sweep;
            tally.sum += evidence as f32;
            tally.weight += 1.0;
        }
    }

    #[inline]
    fn hit(
        &mut self,
        surfels: &[Surfel<D>],
        owner: u32,
        (end, to_sensor): (&Vector<D>, &Vector<D>),
        pieces: &mut Vec<Piece<D>>,
    ) {
        self.observe(owner, HIT);
        let (surfel, slot) = (&surfels[owner as usize], &mut self.tallies[owner as usize].piece);
        if *slot == 0 {
            pieces.push(Piece { surfel: owner, count: 0.0, centre: [0.0; D], side: 0.0 });
            *slot = pieces.len() as u32;
        }
        let piece = &mut pieces[*slot as usize - 1];
        piece.count += 1.0;
        piece.side += surfel.normal.dot(to_sensor).signum() as f32;
        for (axis, mean) in piece.centre.iter_mut().enumerate() {
            *mean += ((end[axis] - f64::from(surfel.index[axis])) as f32 - *mean) / piece.count;
        }
    }

    /// Draws the free part of a beam.
    #[inline]
    fn pass(&mut self, surfels: &[Surfel<D>], sensor: &Vector<D>, end: &Vector<D>, owner: Option<u32>) {
        let (low, size) = (position_of(self.drawn.low), self.drawn.size());
        let Some(walk) = Walk::new(&(sensor - low), &(end - low), size) else { return };
        // Where the beam runs within the cells of the surface that it ends on, it frees nothing: those
        // cells may merely lie between two hits.
        let beam = end - sensor;
        let spared = owner.map_or(0, |owner| {
            let steps = 0.7 * beam.amax() / surfels[owner as usize].normal.dot(&beam).abs();
            (steps as usize).min(Self::BEAM_MARGIN as usize)
        });
        let (freeing, stamp) =
            (walk.len().saturating_sub(spared), (self.sweep << PASSES.count_ones()) & !SURFACE);
        for (step, index) in walk.enumerate() {
            let place = (0..D).rev().fold(0, |place, axis| place * size[axis] + index[axis]) as usize;
            let cell = self.cells[place];
            if cell & SURFACE == 0 {
                let fresh = u32::from((cell & !PASSES != stamp) & (cell & PASSES != PASSES));
                self.cells[place] = if step < freeing { stamp | ((cell & PASSES) + fresh) } else { cell };
            } else if self.tallies[(cell ^ SURFACE) as usize].last_sweep != self.sweep
                && let Some(evidence) =
                    evidence_against(&surfels[(cell ^ SURFACE) as usize], sensor, end, self.clearing)
            {
                self.observe(cell ^ SURFACE, evidence);
            }
        }
    }

    /// Draws a free cell of a finished grid.
    fn clear(&mut self, index: Index<D>) {
        if self.drawn.contains(index) {
            let place = self.drawn.place(index);
            match self.cells[place] {
                cell @ SURFACE.. => self.observe(cell ^ SURFACE, MISS),
                cell => self.cells[place] = ((cell & PASSES) + GRID_WEIGHT).min(PASSES),
            }
        }
    }

    fn close_submap(&mut self, pieces: Vec<Piece<D>>, weight: f32) {
        for surfel in self.touched.drain(..) {
            let tally = &mut self.tallies[surfel as usize];
            tally.fusion.add(tally.sum * weight, tally.weight * weight);
            (tally.sum, tally.weight, tally.piece) = (0.0, 0.0, 0);
        }
        self.pieces.push(pieces);
    }

    /// Beams are sparse, and miss a few cells of a thing that has gone. This removes the surfels that have
    /// little evidence of their own and lie mostly among removed ones.
    fn sweep_up(&mut self, surfels: &Surfels<D>) {
        let mut find = surfels.finder();
        let is_leftover = |&place: &usize| {
            let (own, index) = (self.tallies[place].fusion.fused(), surfels.all[place].index);
            let around = vertices_between([-1; D], [1; D]).filter(|&step| step != [0; D]);
            let others = around
                .filter_map(|step| find(offset(index, step)))
                .map(|other| self.tallies[other].fusion.fused());
            let vote = |other: Vertex| i32::from(other.value < 0.0) - i32::from(other.value > 0.0);
            own.value > 0.0
                && f64::from(own.value * own.weight) < 4.0 * self.clearing * HIT
                && others.map(vote).sum::<i32>() > 0
        };
        for place in (0..self.tallies.len()).filter(is_leftover).collect::<Vec<_>>() {
            self.tallies[place].fusion = Fusion::default();
            self.tallies[place].fusion.add(MISS as f32, 1.0);
        }
    }

    /// Mean evidence and the number of observations, for a cell in the tile or next to it.
    #[inline]
    pub fn evidence(&self, index: Index<D>) -> Vertex {
        match self.cells[self.drawn.place(index)] {
            cell @ SURFACE.. => self.tallies[(cell ^ SURFACE) as usize].fusion.fused(),
            // Every submap has the same mean here, so the closed form has it too.
            cell => Vertex { value: MISS as f32, weight: (cell & PASSES) as f32 },
        }
    }

    /// Whether a surfel is part of the map: in or near the tile, and not seen through.
    pub fn stands(&self, surfel: usize) -> bool {
        self.tallies[surfel].fusion.fused().value > 0.0 && self.drawn.contains(self.surfels.all[surfel].index)
    }

    /// The surfels that are part of the map.
    pub fn standing(&self) -> impl Iterator<Item = &Surfel<D>> {
        self.surfels.all.iter().enumerate().filter(|&(place, _)| self.stands(place)).map(|(_, surfel)| surfel)
    }
}
