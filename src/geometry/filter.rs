//! Thinning and cleaning of clouds.

use rustc_hash::FxHashMap;

use super::Vector;

/// The index of the voxel that holds `point`, for voxels of `1 / per_metre` metres.
#[inline]
pub fn voxel_of<const D: usize>(point: &Vector<D>, per_metre: f64) -> [i32; D] {
    // `floor` is a library call on baseline x86-64, and this is the hottest line of several loops.
    std::array::from_fn(|axis| {
        let scaled = point[axis] * per_metre;
        let whole = scaled as i32;
        whole.saturating_sub(i32::from(scaled < f64::from(whole)))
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
pub fn tagged_voxel_centroids<const D: usize, T>(
    points: impl Iterator<Item = (Vector<D>, T)>,
    size: f64,
) -> (Vec<Vector<D>>, Vec<T>) {
    voxel_sums(points, size).into_iter().map(|(sum, count, tag)| (sum / count, tag)).unzip()
}

/// The sum and the number of each occupied voxel's points and the tag of its first, in the order of first meeting.
/// It is quicker if `points` knows an upper bound of its length.
pub fn voxel_sums<const D: usize, T>(
    points: impl Iterator<Item = (Vector<D>, T)>,
    size: f64,
) -> Vec<(Vector<D>, f64, T)> {
    const MOST_RESERVED: usize = 1 << 16;
    let expected = points.size_hint().1.map_or(1024, |most| most.min(most / 2 + 1024).min(MOST_RESERVED));
    let mut slots = FxHashMap::with_capacity_and_hasher(expected, Default::default());
    let (mut sums, mut last): (Vec<(Vector<D>, f64, T)>, _) = (Vec::with_capacity(expected), None);
    points.for_each(|(point, tag)| {
        let voxel = voxel_of(&point, 1.0 / size);
        // A scan's next point is often in the same voxel.
        let slot = match last {
            Some((before, slot)) if before == voxel => slot,
            _ => *slots.entry(voxel).or_insert_with(|| {
                sums.push((Vector::zeros(), 0.0, tag));
                sums.len() as u32 - 1
            }),
        };
        last = Some((voxel, slot));
        sums[slot as usize].0 += point;
        sums[slot as usize].1 += 1.0;
    });
    sums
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
    use super::*;

    #[test]
    fn voxels_either_side_of_zero_stay_apart() {
        let points = [[-0.1, 0.0], [0.1, 0.0], [0.3, 0.2], [-1.0, 0.0]].map(Vector::<2>::from);
        let expected = [[-0.55, 0.0], [0.2, 0.1]].map(Vector::<2>::from);
        assert_eq!(voxel_centroids(points, 1.0), expected);
    }

    #[test]
    fn a_stray_point_is_an_outlier() {
        let mut spacings = vec![0.1; 30];
        spacings.push(4.0);
        assert_eq!(statistical_inliers(&spacings, 2.0).iter().position(|kept| !kept), Some(30));
    }
}
