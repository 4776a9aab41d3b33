//! Numbers voxels in the order in which they are first met.
//!
//! Whether a voxel is new cannot be predicted, and a general hash map branches on it. This table does the same work
//! for a new voxel as for a known one, and is kept mostly empty, so that few want the same place.

use super::prefetch;

/// Places in the table for each expected voxel. It grows once half are taken.
const ROOM: usize = 4;

pub struct Numbering<const D: usize> {
    /// One more than a voxel's number, or 0. Its length is a power of two.
    table: Vec<u32>,
    voxels: Vec<[i32; D]>,
}

impl<const D: usize> Numbering<D> {
    pub fn with_capacity(count: usize) -> Self {
        Self { table: vec![0; (ROOM * count).next_power_of_two()], voxels: Vec::with_capacity(count) }
    }

    pub fn len(&self) -> usize {
        self.voxels.len()
    }

    /// Writes the number of each of `voxels` to the start of `numbers`.
    pub fn number(&mut self, voxels: &[[i32; D]], numbers: &mut [u32]) {
        let most = self.len() + voxels.len();
        if 2 * most > self.table.len() {
            let known = std::mem::replace(self, Self::with_capacity(2 * most)).voxels;
            self.number(&known, &mut vec![0; known.len()]);
        }
        let (mut count, mask) = (self.len(), self.table.len() - 1);
        for (voxel, place) in voxels.iter().zip(&mut *numbers) {
            *place = hash(voxel) & mask as u32;
            prefetch(&self.table, *place as usize);
        }
        self.voxels.resize(most, [0; D]);
        let (table, known) = (&mut self.table[..], &mut self.voxels[..]);
        for (voxel, number) in voxels.iter().zip(numbers) {
            // An empty place leads to the next free number, where the voxel is then found like any other.
            known[count] = *voxel;
            let mut place = *number as usize;
            loop {
                *number = table[place].wrapping_sub(1).min(count as u32);
                let other = &known[*number as usize];
                if (0..D).fold(0, |differs, axis| differs | other[axis] ^ voxel[axis]) == 0 {
                    break;
                }
                place = (place + 1) & mask;
            }
            table[place] = *number + 1;
            count += usize::from(*number as usize == count);
        }
        self.voxels.truncate(count);
    }
}

#[inline]
fn hash<const D: usize>(voxel: &[i32; D]) -> u32 {
    const FACTORS: [u64; 3] = [0x9e37_79b9_7f4a_7c15, 0xc2b2_ae3d_27d4_eb4f, 0x1656_67b1_9e37_79f9];
    let mixed =
        (0..D).fold(0u64, |sum, axis| sum.wrapping_add((voxel[axis] as u64).wrapping_mul(FACTORS[axis])));
    (mixed >> 32) as u32
}
