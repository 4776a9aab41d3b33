//! Order statistics.

use super::Vector;

/// The value that a `share` of them lie below, for a share under 1. `None` if there are none.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values = Vec::from_iter(values);
    let rank = (values.len() as f64 * share) as usize;
    (rank < values.len()).then(|| *values.select_nth_unstable_by(rank, f64::total_cmp).1)
}

/// Of an even number, the upper of the middle two.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}

/// The lowest and the highest corner of the box round some points. Zero if there are none.
pub fn bounds_of<const D: usize>(points: impl IntoIterator<Item = Vector<D>>) -> [Vector<D>; 2] {
    let mut points = points.into_iter();
    let first = points.next().unwrap_or_else(Vector::zeros);
    points.fold([first; 2], |[low, high], point| [low.inf(&point), high.sup(&point)])
}
