//! Where the surface in each patch lies, by all the submaps that saw it from one side.
//!
//! They are fused here, by the closed form of submap joining, so that the TSDF is written once for a face and not once
//! for each submap.

use super::canvas::PatchPiece;
use crate::grid::Short;

/// One side of a patch.
pub(super) struct PatchSide<const D: usize> {
    pub patch: u32,
    /// 1 for the side that the patch's normal points to, and -1 for the other.
    pub side: f32,
    /// The beam ends on it, and where they put it, in cells from the patch's vertex.
    pub count: f32,
    pub offset: Short<D>,
}

/// Those of the `wanted` patches, in their order. `pieces` are by submap.
pub(super) fn faces<const D: usize>(
    pieces: &[Vec<PatchPiece<D>>],
    patches: usize,
    wanted: impl Fn(usize) -> bool,
) -> Vec<PatchSide<D>> {
    // The counts, their squares, and the offsets weighted by those.
    let mut sums = vec![(0.0, 0.0, Short::<D>::zeros()); 2 * patches];
    for piece in pieces.iter().flatten() {
        let (count, squares, offsets) = &mut sums[2 * piece.patch as usize + usize::from(piece.side < 0.0)];
        *count += piece.count;
        *squares += piece.count * piece.count;
        *offsets += piece.offsets * piece.count;
    }
    let seen = sums.into_iter().enumerate().filter(|&(slot, (count, ..))| count > 0.0 && wanted(slot / 2));
    seen.map(|(slot, (count, squares, offsets))| PatchSide {
        patch: (slot / 2) as u32,
        side: [1.0, -1.0][slot % 2],
        count,
        offset: offsets / squares,
    })
    .collect()
}
