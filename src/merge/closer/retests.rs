//! The joins and long loops that have new evidence.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::loops::LoopId;
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::{Join, PoseGraph};
use crate::merge::submaps::SubmapStore;
use crate::merge::validation::revise;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Retest {
    ByItsRuns,
    AgainstTheMap,
}

#[derive(Default)]
pub struct Retests {
    due: FxHashSet<(LoopId, Retest)>,
    /// For each narrow join, the size of the map that it was last set against.
    sizes: FxHashMap<LoopId, usize>,
}

impl Retests {
    /// Takes note of the nodes from `first_new` on. `wanted` is the margin that a join needs.
    pub fn follow<const D: usize, const N: usize>(
        &mut self,
        first_new: NodeId,
        wanted: f64,
        submaps: &SubmapStore<D>,
        graph: &PoseGraph<D, N>,
    ) {
        let (joins, layout) = (&graph.findings().joins, graph.layout());
        let seen_more = joins.iter().filter(|join| revise::is_due(join, first_new, submaps));
        self.due.extend(seen_more.map(|join| (join.id, Retest::ByItsRuns)));

        let (sizes, before) = (layout.sizes(), std::mem::take(&mut self.sizes));
        for join in joins.iter().filter(|join| revise::is_narrow(join, wanted)) {
            let now = sizes[&layout.root(join.pair.0)];
            let then = before.get(&join.id).copied().unwrap_or(now);
            let has_grown = 4 * now >= 5 * then;
            self.due.extend(has_grown.then_some((join.id, Retest::AgainstTheMap)));
            self.sizes.insert(join.id, if has_grown { now } else { then });
        }
    }

    pub fn is_empty(&self) -> bool {
        self.due.is_empty()
    }

    /// One of the newest join's.
    pub fn take<'a, const D: usize, const N: usize>(
        &mut self,
        graph: &'a PoseGraph<D, N>,
    ) -> Option<(&'a Join, Retest)> {
        let joins = graph.findings().joins.iter().rev();
        let mut tests = joins.flat_map(|join| [(join, Retest::ByItsRuns), (join, Retest::AgainstTheMap)]);
        let next = tests.find(|&(join, test)| self.due.remove(&(join.id, test)));
        if next.is_none() {
            // The others have left the graph.
            self.due.clear();
        }
        next
    }
}
