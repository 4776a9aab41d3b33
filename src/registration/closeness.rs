//! How well points lie on surfaces, and whether they do so better from one pose than from another.

use std::ops::{Add, Div};

/// For each point, its [`closeness`], if there is a surface near it.
pub(super) type Closeness = Vec<Option<f64>>;

/// 1 for a point on its surface, and a half at twice the noise.
pub(super) fn closeness(residual: f64, noise: f64) -> f64 {
    closeness_of_squares(residual * residual, noise * noise)
}

#[inline(always)]
pub(super) fn closeness_of_squares<T: Copy + Add<Output = T> + Div<Output = T>>(residual: T, noise: T) -> T {
    let width = (noise + noise) + (noise + noise);
    width / (width + residual)
}

/// A fitted pose against a predicted one, on the points that have a surface near them from both. On all points,
/// sliding back to more overlap would pass for a better fit.
#[derive(Clone, Copy, Debug)]
pub(super) struct Contrast {
    fitted: f64,
    predicted: f64,
}

impl Contrast {
    pub fn of(fitted: &Closeness, predicted: &Closeness) -> Self {
        let both = fitted.iter().zip(predicted).filter_map(|(fitted, predicted)| fitted.zip(*predicted));
        let (fitted, predicted) = both.fold((0.0, 0.0), |sums, point| (sums.0 + point.0, sums.1 + point.1));
        Self { fitted, predicted }
    }

    /// About how many points it rests on.
    pub fn points(&self) -> f64 {
        self.fitted
    }

    /// The logarithm of how many more of them the fit brings onto their surfaces. An error that moves them by their
    /// noise costs about 0.1. Each of a pose's `freedoms` wins half a point by chance, which does not count.
    pub fn gain(&self, freedoms: usize) -> f64 {
        (self.fitted.max(1e-3) / (self.predicted + 0.5 * freedoms as f64)).ln()
    }
}
