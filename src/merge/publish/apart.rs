//! Why a map has not joined the site's.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::Rival;
use crate::loops::Outcome;
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::{Loop, PoseGraph, Steps};
use crate::merge::submaps::SubmapStore;

/// The share of changed contents that is worth a word.
const DIFFERENT: f64 = 0.25;

/// The maps are named by their roots. `fits` are the placements that are left, and `margin` is what one needs.
pub fn why_apart<const D: usize, const N: usize>(
    [root, site]: [NodeId; 2],
    fits: &[Rival],
    margin: f64,
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> String {
    let (layout, rulings) = (graph.layout(), graph.rulings());
    let lost =
        if submaps[root].rank > 0 { "the robot lost track of where it was, and since then " } else { "" };
    let crosses = |found: &&Loop<D, N>| {
        let roots = [found.from, found.to].map(|node| layout.root(node));
        roots == [root, site] || roots == [site, root]
    };
    let mut counts = BTreeMap::<_, usize>::new();
    for found in graph.all_loops().filter(crosses) {
        if let Outcome::Rejected(reason) = rulings.outcome_of(found) {
            *counts.entry(reason).or_default() += 1;
        }
    }
    let runs_of =
        |root| BTreeSet::from_iter(layout.members(root).into_iter().map(|node| submaps[node].run()));
    let (own, others) = (runs_of(root), runs_of(site));
    let is_separated = own.iter().any(|&own| others.iter().any(|&other| !rulings.allows(own, other)));
    if counts.is_empty() && is_separated {
        return format!("{lost}an operator keeps it apart from a run of the site's map");
    } else if counts.is_empty() {
        return format!("{lost}none of its places looks like one in the site's map");
    }
    let mut counts: Vec<_> = counts.into_iter().collect();
    counts.sort_by_key(|&(_, count)| Reverse(count));
    let reasons: Vec<_> = counts.iter().map(|(reason, count)| format!("{count}: {reason}")).collect();
    let centre = layout.pose(root).convert::<3>().translation;
    let apart = |other: &Rival| {
        (other.largest_from_map.apply(&centre) - fits[0].largest_from_map.apply(&centre)).norm()
    };
    let doubt = match fits {
        [] => String::new(),
        [only] if only.nats >= margin => "one place is possible, but too few loops agree on it; ".to_owned(),
        [only] => format!(
            "one place is possible: its structure agrees, but it may be a twin, as {}; ",
            match only.change {
                DIFFERENT.. => format!("about {:.0} % of the contents differ", 100.0 * only.change),
                _ => "too few contents were seen".to_owned(),
            }
        ),
        [_, others @ ..] => {
            let nearest = others.iter().map(apart).fold(f64::MAX, f64::min);
            format!(
                "{} places are possible: it fits them about equally, {nearest:.1} m or more apart; ",
                fits.len()
            )
        }
    };
    let is_vetoed = |found: &Loop<D, N>| submaps.fixes_rule_out(found.pair(), &found.relative.pose);
    let veto = if graph.tried().filter(crosses).all(is_vetoed) && graph.tried().any(|found| crosses(&found)) {
        "satellite fixes contradict each place where it fits; "
    } else {
        ""
    };
    format!("{lost}{veto}{doubt}every loop to the site's map was rejected ({})", reasons.join("; "))
}

/// A sentence on each step that was cut.
pub fn cuts<'a, const D: usize, const N: usize>(
    submaps: &'a SubmapStore<D>,
    steps: &'a Steps<D, N>,
) -> impl Iterator<Item = String> {
    steps.cuts(submaps).map(|node| {
        format!(
            "The path of {} is cut before submap {}: the places on its two sides do not lie as its tracking says.",
            node.robot(),
            node.key.submap
        )
    })
}
