//! How sure each join is, and where the maps that stay apart might lie.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::{Georeference, Identities, Map};
use crate::geometry::Pose;
use crate::loops::LoopId;
use crate::merge::state::{Ban, Evidence, Findings, Layout, Nodes, PinFrame, Rulings};
use crate::submap::{RunId, SubmapId};

/// The most placements that are shown for one map.
const MOST_FITS: usize = 8;

/// Goes with a snapshot, whose released type has no room for it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Standing {
    /// Oldest first.
    pub joins: Vec<JoinMargin>,
    /// By map, the likeliest first.
    pub rivals: Vec<Rival>,
    pub georeferences: Vec<Georeference>,
    /// The maps whose frame users have set, each with the number of that pin.
    pub pinned: BTreeMap<RunId, u32>,
    /// The pin that holds in the site's map.
    pub pin: Option<PinFrame>,
    /// A datum has fixed the site.
    pub is_fixed: bool,
    pub bans: Vec<Ban>,
}

/// A loop in use that joined two maps.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct JoinMargin {
    pub id: LoopId,
    pub ends: [SubmapId; 2],
    /// The nats by which it then beat every other placement, and "somewhere not yet mapped".
    pub margin: f64,
}

/// A way in which a map might lie in the site's.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Rival {
    pub map: RunId,
    pub largest_from_map: Pose<3>,
    /// Over "somewhere not yet mapped".
    pub nats: f64,
}

/// The same, inside the engine.
pub struct Fit<const D: usize> {
    pub largest_from_map: Pose<D>,
    pub nats: f64,
}

/// The different placements of one map in the site's that the best of them does not beat by `margin`. Maps are named
/// by their roots.
pub fn fits<const D: usize, const N: usize>(
    [root, site]: [usize; 2],
    margin: f64,
    (nodes, rulings): (&Nodes<D>, &Rulings<D, N>),
    findings: &Findings<D>,
    layout: &Layout<D>,
) -> Vec<Fit<D>> {
    let (poses, allowed) =
        (layout.poses(), |(a, b): (usize, usize)| rulings.allows(nodes[a].run(), nodes[b].run()));
    let doubts = findings.doubts().iter().filter(|doubt| allowed(doubt.pair) && doubt.nats > -margin);
    let ways = doubts.flat_map(|doubt| {
        let (a, b) = doubt.pair;
        [(a, b, doubt.relative, doubt.nats), (b, a, doubt.relative.inverse(), doubt.nats)]
    });
    let mut all: Vec<_> =
        ways.filter(|&(there, own, ..)| layout.root(there) == site && layout.root(own) == root).collect();
    all.sort_by(|a, b| b.3.total_cmp(&a.3));
    let mut fits: Vec<Fit<D>> = Vec::new();
    for (there, own, relative, nats) in all {
        let placed = poses[there] * relative;
        let differs = |fit: &Fit<D>| {
            nodes[own].distance(&(fit.largest_from_map * poses[own]), &placed) > nodes[own].capture()
        };
        if fits.len() < MOST_FITS
            && fits.first().is_none_or(|best| best.nats - nats < margin)
            && fits.iter().all(differs)
        {
            fits.push(Fit { largest_from_map: placed * poses[own].inverse(), nats });
        }
    }
    fits
}

impl Standing {
    pub fn joins_in<'a>(&'a self, map: &'a Map) -> impl Iterator<Item = &'a JoinMargin> {
        self.joins.iter().filter(|join| map.submaps().any(|placed| placed.submap.id == join.ends[0]))
    }

    pub fn rivals_of(&self, map: &Map) -> impl Iterator<Item = &Rival> {
        let id = map.id;
        self.rivals.iter().filter(move |rival| rival.map == id)
    }

    /// `None` for a map without satellite fixes.
    pub fn georeference_of(&self, map: &Map) -> Option<&Georeference> {
        self.georeferences.iter().find(|found| found.map == map.id)
    }

    pub(in crate::merge) fn of<const D: usize, const N: usize>(
        nodes: &Nodes<D>,
        (evidence, findings): (&Evidence<D, N>, &Findings<D>),
        rulings: &Rulings<D, N>,
        (layout, identities): (&Layout<D>, &Identities),
        fits_of: impl Fn([usize; 2]) -> Vec<Fit<D>>,
    ) -> Self {
        let in_use = |(a, b): (usize, usize)| evidence.between(a, b).is_some_and(|found| rulings.uses(found));
        let joins = findings.joins().iter().filter(|join| !join.brought.is_empty() && in_use(join.pair)).map(
            |join| JoinMargin {
                id: join.id,
                ends: [join.pair.0, join.pair.1].map(|node| nodes[node].key().submap),
                margin: join.margin,
            },
        );
        let sizes = layout.sizes();
        let mut roots: Vec<_> = (0..nodes.len())
            .filter(|&node| layout.is_root(node) && !rulings.removes(nodes[node].run()))
            .collect();
        roots.sort_by_key(|&root| (Some(root) != identities.site(), Reverse(sizes[root])));
        let rivals = roots.iter().skip(1).flat_map(|&root| {
            let rival = move |Fit::<D> { largest_from_map, nats }| Rival {
                map: identities.id_of(root, nodes),
                largest_from_map: largest_from_map.convert(),
                nats,
            };
            fits_of([root, roots[0]]).into_iter().map(rival)
        });
        Self {
            joins: joins.collect(),
            rivals: rivals.collect(),
            is_fixed: identities.site().is_some_and(|site| identities.is_fixed_site(site)),
            bans: rulings.orders().bans.clone(),
            ..Self::default()
        }
    }
}
