//! Which nodes are connected.

/// A union-find whose representative is always a set's lowest node.
#[derive(Clone, Debug, Default)]
pub struct Components(Vec<usize>);

impl Components {
    pub fn of(nodes: usize, pairs: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut parents: Vec<usize> = (0..nodes).collect();
        for (a, b) in pairs {
            let [a, b] = [a, b].map(|mut node| {
                while parents[node] != node {
                    parents[node] = parents[parents[node]];
                    node = parents[node];
                }
                node
            });
            parents[a.max(b)] = a.min(b);
        }
        for node in 0..nodes {
            parents[node] = parents[parents[node]];
        }
        Self(parents)
    }

    /// The lowest node that `node` is connected to.
    pub fn root(&self, node: usize) -> usize {
        self.0[node]
    }
}
