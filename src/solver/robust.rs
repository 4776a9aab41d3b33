//! Robust losses. Each takes a squared residual and a squared scale, and gives (cost, weight), where the
//! weight is the cost's derivative by the squared residual.

/// Grows without bound, slowly: far residuals keep a little pull.
#[inline]
pub fn cauchy(square: f64, scale_square: f64) -> (f64, f64) {
    let ratio = 1.0 + square / scale_square;
    (scale_square * ratio.ln(), 1.0 / ratio)
}

/// Levels off at the squared scale: far residuals have no pull.
#[inline]
pub fn geman_mcclure(square: f64, scale_square: f64) -> (f64, f64) {
    let share = scale_square / (scale_square + square);
    (square * share, share * share)
}

#[cfg(test)]
mod tests {
    #[test]
    fn weights_are_the_derivatives_of_the_costs() {
        for loss in [super::cauchy, super::geman_mcclure] {
            for square in [0.0, 0.3, 40.0] {
                let slope = (loss(square + 1e-7, 2.0).0 - loss(square, 2.0).0) / 1e-7;
                assert!((slope - loss(square, 2.0).1).abs() < 1e-6);
            }
        }
    }
}
