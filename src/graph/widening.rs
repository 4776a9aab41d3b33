//! Ever wider neighbourhoods, in which a change to a graph can be tried before the whole is solved.

use std::hash::Hash;

use rustc_hash::FxHashSet;

use super::Network;

/// The nodes that are best known from some centres, four times as many at each turn.
pub struct Widening<K> {
    centres: Vec<K>,
    /// Nodes round each centre.
    size: usize,
    last_count: Option<usize>,
}

impl<K: Copy + Ord + Hash> Widening<K> {
    pub fn new(centres: Vec<K>, size: usize) -> Self {
        Self { centres, size, last_count: None }
    }

    /// The nodes of the next neighbourhood. There is none that holds most of the graph, and none after the one
    /// that holds all that the centres are connected to.
    pub fn next<const D: usize, const N: usize>(
        &mut self,
        network: &Network<D, N, K>,
    ) -> Option<FxHashSet<K>> {
        let nodes: FxHashSet<_> =
            self.centres.iter().flat_map(|&centre| network.around(centre, self.size).reached).collect();
        self.size = (4 * self.size).min(network.nodes());
        (2 * nodes.len() <= network.nodes() && self.last_count.replace(nodes.len()) != Some(nodes.len()))
            .then_some(nodes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Matrix, Pose};
    use crate::solver::Edge;

    /// The sizes of the neighbourhoods of node 0, in a graph of 100 nodes whose first `chained` are connected.
    fn sizes(chained: usize) -> Vec<usize> {
        let step = |to| Edge::<2, 3> {
            from: to - 1,
            to,
            measured: Pose::identity(),
            information: Matrix::identity(),
        };
        let network = Network::new(0..100, 1.0, &(1..chained).map(step).collect::<Vec<_>>());
        let mut widening = Widening::new(vec![0], 2);
        let neighbourhoods = std::iter::from_fn(|| widening.next(&network)).take(50);
        neighbourhoods.map(|nodes| nodes.len()).collect()
    }

    #[test]
    fn it_ends_short_of_most_of_the_graph() {
        assert_eq!(sizes(100), [2, 8, 32]);
    }

    #[test]
    fn it_ends_once_it_holds_the_whole_of_a_small_map() {
        assert_eq!(sizes(10), [2, 8, 10]);
        assert_eq!(sizes(1), [1]);
    }
}
