//! Thinning and cleaning of clouds.

use super::numbering::Numbering;
use super::{Vector, widest};

/// The index of the voxel that holds `point`, for voxels of `1 / per_metre` metres.
#[inline(always)]
pub fn voxel_of<const D: usize>(point: &Vector<D>, per_metre: f64) -> [i32; D] {
    // `floor` is a library call on baseline x86-64, and casts do not vectorise. Adding this leaves the nearest whole
    // number in the low bits.
    const SHIFT: f64 = 1.5 * (1u64 << 52) as f64;
    std::array::from_fn(|axis| {
        let scaled = (point[axis] * per_metre).clamp(i32::MIN.into(), i32::MAX.into());
        let nearest = scaled + SHIFT;
        (if nearest - SHIFT > scaled { nearest - 1.0 } else { nearest }).to_bits() as i32
    })
}

/// The centroid of each occupied voxel, in the order in which the voxels were first met.
pub fn voxel_centroids<const D: usize>(
    points: impl IntoIterator<Item = Vector<D>>,
    size: f64,
) -> Vec<Vector<D>> {
    tagged_voxel_centroids(points.into_iter().map(|point| (point, ())), size).0
}

/// As [`voxel_centroids`], with the tag of each voxel's first point.
pub fn tagged_voxel_centroids<const D: usize, T: Copy + Default>(
    points: impl Iterator<Item = (Vector<D>, T)>,
    size: f64,
) -> (Vec<Vector<D>>, Vec<T>) {
    voxel_sums(points, size).into_iter().map(|(sum, count, tag)| (sum / count, tag)).unzip()
}

/// The sum and the number of each occupied voxel's points and the tag of its first, in the order of first meeting.
/// It is quicker if `points` knows an upper bound of its length.
pub fn voxel_sums<const D: usize, T: Copy + Default>(
    points: impl Iterator<Item = (Vector<D>, T)>,
    size: f64,
) -> Vec<(Vector<D>, f64, T)> {
    const MOST_RESERVED: usize = 1 << 16;
    let expected = points.size_hint().1.map_or(1024, |most| most.min(most / 2 + 1024).min(MOST_RESERVED));
    let mut sums = Sums {
        per_metre: 1.0 / size,
        numbering: Numbering::with_capacity(expected),
        sums: Vec::with_capacity(expected),
    };
    let (mut batch, mut tags, mut count) = ([Vector::zeros(); BATCH], [T::default(); BATCH], 0);
    points.for_each(|(point, tag)| {
        (batch[count], tags[count]) = (point, tag);
        count += 1;
        if count == BATCH {
            sums.add(&batch, &tags);
            count = 0;
        }
    });
    sums.add(&batch[..count], &tags);
    sums.sums
}

/// Points go through each step in batches of this many, so that no step waits for the one before.
const BATCH: usize = 256;

struct Sums<const D: usize, T> {
    per_metre: f64,
    numbering: Numbering<D>,
    sums: Vec<(Vector<D>, f64, T)>,
}

impl<const D: usize, T: Copy + Default> Sums<D, T> {
    #[inline(never)]
    fn add(&mut self, points: &[Vector<D>], tags: &[T]) {
        let (mut voxels, mut numbers) = ([[0; D]; BATCH], [0; BATCH]);
        widest(
            #[inline(always)]
            || {
                for (voxel, point) in voxels.iter_mut().zip(points) {
                    *voxel = voxel_of(point, self.per_metre);
                }
            },
        );
        self.numbering.number(&voxels[..points.len()], &mut numbers);
        self.sums.resize(self.numbering.len(), (Vector::zeros(), 0.0, T::default()));
        for ((point, &tag), &number) in points.iter().zip(tags).zip(&numbers) {
            let (sum, count, first) = &mut self.sums[number as usize];
            *first = std::hint::select_unpredictable(count.to_bits() == 0, tag, *first);
            *sum += point;
            *count += 1.0;
        }
    }
}

/// Statistical outlier removal: given each point's mean distance to its neighbours, says which points lie
/// within `deviations` standard deviations of the cloud's mean.
pub fn statistical_inliers(spacings: &[f64], deviations: f64) -> Vec<bool> {
    let count = spacings.len() as f64;
    let mean = spacings.iter().sum::<f64>() / count;
    let variance = spacings.iter().map(|spacing| (spacing - mean).powi(2)).sum::<f64>() / count;
    spacings.iter().map(|&spacing| spacing <= mean + deviations * variance.sqrt() + 1e-9).collect()
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};

    #[test]
    fn voxels_either_side_of_zero_stay_apart() {
        let points = [[-0.1, 0.0], [0.1, 0.0], [0.3, 0.2], [-1.0, 0.0]].map(Vector::<2>::from);
        let expected = [[-0.55, 0.0], [0.2, 0.1]].map(Vector::<2>::from);
        assert_eq!(voxel_centroids(points, 1.0), expected);
    }

    #[test]
    fn a_voxel_is_the_floor_and_saturates() {
        for value in [
            0.0,
            -0.0,
            0.5,
            1.5,
            -0.5,
            -1.0,
            -1e-300,
            3f64.next_down(),
            3.0,
            -2e9,
            1e10,
            -1e300,
            f64::INFINITY,
        ] {
            assert_eq!(voxel_of(&Vector::<1>::new(value), 1.0), [value.floor() as i32], "{value}");
        }
    }

    fn sums_agree_with_a_hash_map<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(N as u64);
        for count in [0, 1, BATCH, 20_000] {
            let points: Vec<_> =
                (0..count).map(|_| random_vector::<D>(&mut random, [25.0, 5.0][D - 2])).collect();
            let (mut places, mut expected) = (HashMap::new(), Vec::new());
            for (tag, point) in points.iter().enumerate() {
                let place = *places.entry(voxel_of(point, 2.0)).or_insert_with(|| {
                    expected.push((Vector::zeros(), 0.0, tag));
                    expected.len() - 1
                });
                expected[place].0 += point;
                expected[place].1 += 1.0;
            }
            let mut tagged = points.iter().copied().zip(0..);
            assert_eq!(voxel_sums(tagged.clone(), 0.5), expected);
            // With no bound on the length, the table has to grow.
            assert_eq!(voxel_sums(std::iter::from_fn(|| tagged.next()), 0.5), expected);
        }
    }

    in_both_dimensions!(sums_agree_with_a_hash_map);

    #[test]
    fn a_stray_point_is_an_outlier() {
        let mut spacings = vec![0.1; 30];
        spacings.push(4.0);
        assert_eq!(statistical_inliers(&spacings, 2.0).iter().position(|kept| !kept), Some(30));
    }
}
