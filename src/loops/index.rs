//! Finds similar places without comparing all pairs: a k-d tree over the descriptors' keys makes a shortlist,
//! and the whole descriptors rank it.

use super::Descriptor;
use super::descriptor::KEY;
use crate::geometry::KdTree;

pub struct DescriptorIndex<'a, K> {
    entries: Vec<(K, &'a Descriptor)>,
    tree: KdTree<KEY>,
}

impl<'a, K: Copy + Ord> DescriptorIndex<'a, K> {
    /// Each descriptor comes with the caller's name for it.
    pub fn new(entries: impl Iterator<Item = (K, &'a Descriptor)>) -> Self {
        let entries: Vec<_> = entries.collect();
        let tree = KdTree::new(&entries.iter().map(|entry| entry.1.key).collect::<Vec<_>>());
        Self { entries, tree }
    }

    /// Of the `SHORTLIST` nearest keys, those that are `wanted`, with their similarity, best first.
    pub fn similar_places<const SHORTLIST: usize>(
        &self,
        query: &Descriptor,
        wanted: impl Fn(K) -> bool,
    ) -> Vec<(K, f64)> {
        let near = self.tree.nearest_n::<SHORTLIST>(&query.key).map(|(index, _)| self.entries[index]);
        let mut found: Vec<_> = near
            .filter(|entry| wanted(entry.0))
            .map(|(number, other)| (number, query.similarity(other)))
            .collect();
        found.sort_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
        found
    }
}
