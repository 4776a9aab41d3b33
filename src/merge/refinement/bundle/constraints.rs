//! Sparsifies an adjusted window into a few relative poses per view (LEMON-Mapping, section VI-B). Their
//! information is point-to-plane, from the features that the two views share.

use rustc_hash::FxHashMap;

use super::Bundle;
use super::adjust::cluster_rows;
use super::features::Features;
use crate::geometry::{Eigen, Matrix, Vector};
use crate::solver::Edge;

/// Views of other places that one view is tied to.
const PARTNERS: usize = 3;
/// The descriptor similarity that two robots' places need.
const ALIKE: f64 = 0.1;
/// Within a robot, the most that a pair may leave open in its weakest direction, in voxels.
const SLACK: f64 = 2.0;
/// Each view's points take part in several constraints, which must not count them several times.
const SHARE: f64 = 0.3;

impl<const D: usize, const N: usize> Bundle<'_, D, N> {
    /// For each view, the number of features that it shares with each other one.
    fn shared_counts(&self, features: &Features<D>) -> impl Iterator<Item = Vec<u32>> {
        let words = features.count.div_ceil(64);
        let bits_of = |clusters: &Vec<super::features::Cluster<D>>| {
            let mut bits = vec![0u64; words];
            clusters.iter().for_each(|cluster| bits[cluster.feature / 64] |= 1 << (cluster.feature % 64));
            bits
        };
        let bits: Vec<_> = features.clusters.iter().map(bits_of).collect();
        let shared = |a: &[u64], b: &[u64]| a.iter().zip(b).map(|(a, b)| (a & b).count_ones()).sum();
        (0..bits.len()).map(move |view| bits.iter().map(|other| shared(&bits[view], other)).collect())
    }

    fn edge(&self, from: usize, to: usize, features: &Features<D>, normals: &[Vector<D>]) -> Edge<D, N> {
        let (mut information, mut others) = (Matrix::<N>::zeros(), features.clusters[from].iter().peekable());
        for cluster in &features.clusters[to] {
            while others.next_if(|other| other.feature < cluster.feature).is_some() {}
            if let Some(other) = others.next_if(|other| other.feature == cluster.feature) {
                let normal = self.poses[to].rotation.tr_mul(&normals[cluster.feature]);
                let share = other.moments.count / (other.moments.count + cluster.moments.count);
                information += cluster_rows::<D, N>(&cluster.moments, &normal).0 * (SHARE * share);
            }
        }
        Edge { from, to, measured: self.poses[from].between(&self.poses[to]), information }
    }

    pub(super) fn constraints(&self, features: &Features<D>, normals: &[Vector<D>]) -> Vec<Edge<D, N>> {
        let mut edges: Vec<_> =
            self.steps.iter().map(|step| self.edge(step.from, step.to, features, normals)).collect();
        let mut similarities = FxHashMap::default();
        for (index, shared) in self.shared_counts(features).enumerate() {
            let view = &self.views[index];
            let mut others: Vec<_> = (0..shared.len())
                .filter(|&other| shared[other] as usize >= 2 * N && other.abs_diff(index) > 4)
                .collect();
            others.sort_by_key(|&other| std::cmp::Reverse(shared[other]));
            let mut tried: Vec<&super::View<D>> = Vec::new();
            let enough = edges.len() + PARTNERS;
            for other in others {
                let partner = &self.views[other];
                // One partner from each pass ties more together than three from the best.
                if tried
                    .iter()
                    .any(|earlier| earlier.run == partner.run && earlier.rank.abs_diff(partner.rank) <= 1)
                {
                    continue;
                }
                tried.push(partner);
                let edge = self.edge(other, index, features, normals);
                let keep = if partner.run == view.run {
                    Eigen::of(&edge.information).values[0] > (SLACK * self.scale.voxel).powi(-2)
                } else {
                    let similarity =
                        || view.place.outline.descriptor.similarity(&partner.place.outline.descriptor);
                    *similarities
                        .entry((view.run, view.rank, partner.run, partner.rank))
                        .or_insert_with(similarity)
                        > ALIKE
                };
                edges.extend(keep.then_some(edge));
                if edges.len() == enough {
                    break;
                }
            }
        }
        edges
    }
}
