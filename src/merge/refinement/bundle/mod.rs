//! Spatial bundle adjustment of one window (LEMON-Mapping, section V), for lines in 2D and planes in 3D.

mod adjust;
mod constraints;
mod features;
mod strategies;

use crate::geometry::{Point, Pose, Scale, Vector};
use crate::loops::Place;
use crate::solver::Edge;
use crate::submap::RunId;

/// A keyframe in a window.
pub(super) struct View<'a, const D: usize> {
    pub points: &'a [Point],
    /// `map_from_sensor` before the adjustment.
    pub pose: Pose<D>,
    pub run: RunId,
    /// Of its place in the run.
    pub rank: usize,
    pub place: &'a Place<D>,
}

/// What a window's adjustment found. Both lists index its views.
#[derive(Default)]
pub(super) struct Adjusted<const D: usize, const N: usize> {
    pub poses: Vec<Pose<D>>,
    pub constraints: Vec<Edge<D, N>>,
}

/// A window's problem.
pub(super) struct Bundle<'a, const D: usize, const N: usize> {
    views: Vec<View<'a, D>>,
    /// The odometry between views, which holds what no plane does.
    steps: Vec<Edge<D, N>>,
    map_from_window: Pose<D>,
    /// `window_from_sensor` of each view.
    poses: Vec<Pose<D>>,
    scale: Scale,
}

impl<'a, const D: usize, const N: usize> Bundle<'a, D, N> {
    /// `views` must not be empty. `centre` is the middle of the window's first loop.
    pub fn new(views: Vec<View<'a, D>>, steps: Vec<Edge<D, N>>, centre: &Vector<D>) -> Self {
        let map_from_window = Pose::from_translation(*centre);
        let poses = views.iter().map(|view| map_from_window.between(&view.pose)).collect();
        let mean = |of: fn(&Scale) -> f64| {
            views.iter().map(|view| of(&view.place.scale)).sum::<f64>() / views.len() as f64
        };
        let scale = Scale { noise: mean(|scale| scale.noise), ..Scale::new::<D>(mean(|scale| scale.reach)) };
        Self { views, steps, map_from_window, poses, scale }
    }
}
