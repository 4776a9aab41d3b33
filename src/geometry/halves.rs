//! Groups of things that lie near each other.

use super::{Vector, bounds_of};

/// Halves `items` across their longest side until no group has more than `most`.
pub fn halves<T: Copy, const D: usize>(
    mut items: Vec<T>,
    most: usize,
    position: &impl Fn(T) -> Vector<D>,
) -> Vec<Vec<T>> {
    if items.len() <= most {
        return vec![items];
    }
    let [low, high] = bounds_of(items.iter().map(|&item| position(item)));
    let axis = (high - low).imax();
    items.sort_by(|&a, &b| position(a)[axis].total_cmp(&position(b)[axis]));
    let above = items.split_off(items.len() / 2);
    [items, above].into_iter().flat_map(|half| halves(half, most, position)).collect()
}
