//! The order in which a window's poses are adjusted: by diffusion round an isolated loop (section V-A), and
//! by a hierarchy for a cluster of loops (section V-B).

use super::adjust::Adjuster;
use super::features::Features;
use super::{Adjusted, Bundle, View};
use crate::geometry::{Eigen, Moments, Pose, tagged_voxel_centroids, vector_of};
use crate::registration::{Gicp, Surface};

/// Views in a ring, and bodies in a group of the hierarchy.
const GROUP: usize = 16;
/// Times that features are found afresh, each time from better poses.
const ROUNDS: usize = 2;

impl<const D: usize, const N: usize> Bundle<'_, D, N> {
    /// Aligns the passes, then adjusts ring after ring outwards from the loop, with the inner ones frozen.
    pub fn diffuse(mut self) -> Option<Adjusted<D, N>> {
        self.align_passes();
        let order = self.ordered_by(|pose| pose.translation.norm());
        self.in_rounds(|adjuster| {
            for ring in order.chunks(GROUP) {
                adjuster.include(ring);
                adjuster.adjust(&ring.chunks(1).collect::<Vec<_>>(), 3);
            }
        })
    }

    /// Orders the views along their principal axis. Neighbours in that order form groups, groups form
    /// larger ones, and so on. Each group's members are adjusted as rigid bodies: bottom up, then top down.
    pub fn climb_hierarchy(self) -> Option<Adjusted<D, N>> {
        let positions: Moments<D> = self.poses.iter().map(|pose| pose.translation).collect();
        let axis = Eigen::of(&positions.scatter()).vector(D - 1);
        let order = self.ordered_by(|pose| axis.dot(&pose.translation));
        let sizes: Vec<_> = std::iter::successors(Some(1), |size| Some(size * GROUP))
            .take_while(|&size| size < order.len())
            .collect();
        self.in_rounds(|adjuster| {
            adjuster.include(&order);
            for &size in sizes.iter().chain(sizes.iter().rev().skip(1)) {
                order
                    .chunks(size * GROUP)
                    .for_each(|group| adjuster.adjust(&group.chunks(size).collect::<Vec<_>>(), 1));
            }
        })
    }

    fn ordered_by(&self, key: impl Fn(&Pose<D>) -> f64) -> Vec<usize> {
        let mut order: Vec<_> = (0..self.poses.len()).collect();
        order.sort_by(|&a, &b| key(&self.poses[a]).total_cmp(&key(&self.poses[b])));
        order
    }

    /// `None` if the views share no planes, or if the result strays from what the loops measured.
    fn in_rounds(mut self, schedule: impl Fn(&mut Adjuster<D, N>)) -> Option<Adjusted<D, N>> {
        let mut last = None;
        for round in 0..ROUNDS {
            let features = Features::find(&self.views, &self.poses, &self.scale, round);
            let mut adjuster = Adjuster::new(&features, &self.steps, &mut self.poses);
            schedule(&mut adjuster);
            last = (round + 1 == ROUNDS).then(|| adjuster.normals()).map(|normals| (features, normals));
        }
        let (features, normals) = last.filter(|(features, _)| features.count > 0)?;
        let poses: Vec<_> = self.poses.iter().map(|pose| self.map_from_window * *pose).collect();
        let near = |(pose, view): (&Pose<D>, &View<D>)| {
            (pose.translation - view.pose.translation).norm() < 20.0 * self.scale.voxel
        };
        poses
            .iter()
            .zip(&self.views)
            .all(near)
            .then(|| Adjusted { constraints: self.constraints(&features, &normals), poses })
    }

    /// Coarse GICP of each pass onto the first, so that one wall is not taken for two.
    fn align_passes(&mut self) {
        let mut order: Vec<_> = (0..self.views.len()).collect();
        order.sort_by_key(|&view| (self.views[view].run, self.views[view].rank));
        let views = &self.views;
        let passes: Vec<_> = order
            .chunk_by(|&a, &b| views[a].run == views[b].run && views[b].rank <= views[a].rank + 1)
            .collect();
        let surface_of = |pass: &[usize], poses: &[Pose<D>]| {
            let seen = pass.iter().flat_map(|&view| {
                views[view].points.iter().map(move |point| (poses[view].apply(&vector_of(point)), view))
            });
            let (points, seen_from) = tagged_voxel_centroids(seen, 3.0 * self.scale.voxel);
            Surface::new(&points, |index| poses[seen_from[index]].translation)
        };
        let target = surface_of(passes[0], &self.poses);
        let gicp = Gicp {
            first_reach: 8.0 * self.scale.voxel,
            last_reach: 4.0 * self.scale.voxel,
            noise: self.scale.noise,
        };
        for pass in &passes[1..] {
            let found =
                gicp.register::<D, N>(&surface_of(pass, &self.poses).sample(2000), &target, Pose::identity());
            // Along a corridor registration slides freely, so it is followed only as far as it is informed.
            let damped = found.information + crate::geometry::Matrix::identity() / self.scale.voxel.powi(2);
            if let Some(factor) = damped.cholesky().filter(|_| found.converged) {
                let shift =
                    Pose::exp(&factor.solve(&(found.information * found.target_from_source.log::<N>())));
                pass.iter().for_each(|&view| self.poses[view] = shift * self.poses[view]);
            }
        }
    }
}
