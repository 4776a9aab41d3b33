//! Puts operators' orders into force.
//!
//! The maps are a function of the input and the orders in force. An order that only adds to what the maps say is obeyed on
//! the spot. Any other, and the withdrawal of any, would leave behind what followed from the old state. It takes a new merge.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::quick::Quick;
use crate::geometry::Pose;
use crate::loops::LoopOrigin;
use crate::merge::believe::overrule;
use crate::merge::find;
use crate::merge::state::{Decision, Inbox, Orders};
use crate::submap::{RunId, SubmapId};

/// Adds to `obeyed` the orders that need no new merge, and obeys those whose submaps have been taken in. Says whether
/// that changed anything.
pub(super) fn obey<const D: usize, const N: usize>(
    quick: &mut Quick<D, N>,
    obeyed: &mut Orders,
    inbox: &mut Inbox,
) -> bool {
    let mut added = inbox.orders().decisions;
    added.retain(|decision| !obeyed.decisions.contains(decision) && only_adds(decision, quick));
    obeyed.decisions.extend(&added);
    let decided = enforce(quick, obeyed, inbox);

    inbox.add_bans(overrule::bans(&added, quick.verifier(), &quick.evidence, &quick.layout));
    let mut bans = inbox.orders().bans;
    bans.retain(|ban| {
        let ends = quick.nodes.closest(ban.from, ban.to, &ban.relative);
        !obeyed.bans.contains(ban) && ends.is_some_and(|((a, b), _)| !quick.layout.share_a_map(a, b))
    });
    let is_banning = !bans.is_empty();
    obeyed.bans.extend(bans);
    (is_banning && enforce(quick, obeyed, inbox)) || decided
}

fn only_adds<const D: usize, const N: usize>(decision: &Decision, quick: &Quick<D, N>) -> bool {
    let Quick { nodes, points, evidence, rulings, layout, .. } = quick;
    let maps_of = |run: RunId| BTreeSet::from_iter(nodes.submaps_of(run).map(|node| layout.root(node)));
    let joins_or_agrees = |from: SubmapId, to: SubmapId, relative: &Pose<3>| {
        nodes.closest(from, to, relative).is_some_and(|((a, b), a_from_b)| {
            let agrees = nodes[b].distance(&layout.relative(a, b), &a_from_b) < nodes[b].capture();
            !points.is_released(a) && !points.is_released(b) && (agrees || !layout.share_a_map(a, b))
        })
    };
    match *decision {
        // What followed from a found loop would be found without it too, but not what followed from an operator's.
        Decision::Reject(id) => !evidence
            .loops_in_use(rulings)
            .any(|found| found.id == id && found.origin == LoopOrigin::Operator),
        Decision::Accept { from, to, relative, .. }
        | Decision::Add { from, to, relative }
        | Decision::Hint { from, to, relative } => joins_or_agrees(from, to, &relative),
        Decision::Separate(a, b) => {
            let [a, b] = [a, b].map(maps_of);
            !a.is_empty() && !b.is_empty() && a.is_disjoint(&b)
        }
        Decision::RemoveRun(run) => {
            let own = maps_of(run);
            let is_alone =
                (0..nodes.len()).all(|node| nodes[node].run() == run || !own.contains(&layout.root(node)));
            !own.is_empty() && is_alone
        }
    }
}

fn enforce<const D: usize, const N: usize>(quick: &mut Quick<D, N>, orders: &Orders, inbox: &Inbox) -> bool {
    let before = Arc::clone(&quick.rulings);
    let (now, held) = overrule::applicable(orders, &quick.nodes, |submap| inbox.is_waiting(submap));
    if (&now, &held) == (before.orders(), before.held()) {
        return false;
    }
    for node in 0..quick.nodes.len() {
        let run = quick.nodes[node].run();
        if before.held().contains(&run) && !held.contains(&run) {
            quick.agenda.reopen(node);
        }
    }
    for (rank, new) in
        now.decisions.iter().enumerate().filter(|(_, new)| !before.orders().decisions.contains(new))
    {
        find::hint(new, rank, &quick.nodes).into_iter().for_each(|hint| quick.agenda.plant(hint));
    }
    quick.rulings = Arc::new(overrule::rule(now, held, quick.verifier()));
    quick.agenda.follow(overrule::join(&quick.evidence, &quick.rulings, &mut quick.layout));
    quick.reconnect();
    quick.solve();
    true
}
