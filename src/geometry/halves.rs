//! Groups of things that lie near each other.

use super::Vector;

/// Halves `items` across their longest side until no group has more than `most`.
pub fn halves<T: Copy, const D: usize>(
    mut items: Vec<T>,
    most: usize,
    position: &impl Fn(T) -> Vector<D>,
) -> Vec<Vec<T>> {
    if items.len() <= most {
        return vec![items];
    }
    let first = position(items[0]);
    let [low, high] = items
        .iter()
        .map(|&item| position(item))
        .fold([first; 2], |[low, high], at| [low.inf(&at), high.sup(&at)]);
    let axis = (high - low).imax();
    items.sort_by(|&a, &b| position(a)[axis].total_cmp(&position(b)[axis]));
    let above = items.split_off(items.len() / 2);
    [items, above].into_iter().flat_map(|half| halves(half, most, position)).collect()
}
