//! RANSAC over correspondences.

use crate::geometry::{Pose, Vector};

const TRIALS: usize = 24;

/// The most `pairs` that one rigid transform brings within `tolerance` metres of each other. The trials
/// are seeded, so the answer depends on the input alone.
pub fn rigid_consensus<const D: usize>(
    pairs: &[(Vector<D>, Vector<D>)],
    tolerance: f64,
) -> Vec<(Vector<D>, Vector<D>)> {
    if pairs.len() < D {
        return Vec::new();
    }
    let inliers = |pose: Pose<D>| {
        pairs.iter().filter(move |(from, to)| (pose.apply(from) - to).norm_squared() <= tolerance * tolerance)
    };
    let mut random = fastrand::Rng::with_seed(pairs.len() as u64);
    let trials = (0..TRIALS).map(|_| Pose::fit(&[(); D].map(|()| pairs[random.usize(..pairs.len())])));
    let best = trials.max_by_key(|&pose| inliers(pose).count()).unwrap_or_default();
    let refitted = Pose::fit(&inliers(best).copied().collect::<Vec<_>>());
    inliers(refitted).copied().collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};

    fn keeps_the_rigid_pairs_only<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(1);
        let pose = Pose::<D>::exp(&random_vector::<N>(&mut random, 1.0));
        let mut pairs: Vec<_> =
            (0..100).map(|_| random_vector(&mut random, 9.0)).map(|p| (p, pose.apply(&p))).collect();
        pairs[70..].iter_mut().for_each(|pair| pair.1 += random_vector::<D>(&mut random, 1.0).normalize());
        assert_eq!(rigid_consensus(&pairs, 0.05), pairs[..70]);
    }

    in_both_dimensions!(keeps_the_rigid_pairs_only);
}
