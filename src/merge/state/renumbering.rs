//! The numbers that nodes and keyframes have once some nodes have left.

pub struct Renumbering {
    nodes: Vec<Option<usize>>,
    keyframes: Vec<Option<usize>>,
}

fn numbered(stays: impl Iterator<Item = bool>) -> Vec<Option<usize>> {
    let mut next = 0..;
    stays.map(|stays| stays.then(|| next.next()).flatten()).collect()
}

impl Renumbering {
    /// `leaves` has an entry for each node.
    pub fn of(keyframes_of_each: impl Iterator<Item = usize>, leaves: &[bool]) -> Self {
        let keyframes = keyframes_of_each.zip(leaves).flat_map(|(count, &leaves)| vec![!leaves; count]);
        Self { nodes: numbered(leaves.iter().map(|leaves| !leaves)), keyframes: numbered(keyframes) }
    }

    pub fn node(&self, old: usize) -> Option<usize> {
        self.nodes[old]
    }

    pub fn pair(&self, (a, b): (usize, usize)) -> Option<(usize, usize)> {
        self.nodes[a].zip(self.nodes[b])
    }

    pub fn keyframes(&self, (a, b): (usize, usize)) -> Option<(usize, usize)> {
        self.keyframes[a].zip(self.keyframes[b])
    }

    /// Takes the entries of the nodes that leave out of a list by node. The list may be short.
    pub fn apply<T>(&self, by_node: &mut Vec<T>) {
        let mut numbers = self.nodes.iter();
        by_node.retain(|_| numbers.next().is_some_and(Option::is_some));
    }
}
