//! Keeps what snapshots share, and puts them together.

use std::cmp::Reverse;

use super::apart::{cuts, why_apart};
use super::frames::Frames;
use super::georeference::Georeferences;
use super::loops::LoopReports;
use super::rivals::{joins, rivals};
use super::runs::placed_runs;
use super::unknowns::unknowns;
use super::{Archive, Identities, Map, PlacedRun, PublishedPoses, Rival, SiteLocalisationMap, Snapshot};
use crate::locate::{AnyLocalisationMap, LocalisationMap};
use crate::merge::ids::NodeId;
use crate::merge::input::Framing;
use crate::merge::pose_graph::{Layout, PoseGraph};
use crate::merge::submaps::SubmapStore;

/// All but [`Self::refresh`] want the submaps and the graph as that last saw them.
#[derive(Default)]
pub struct Publisher<const D: usize> {
    identities: Identities,
    frames: Frames<D>,
    poses: PublishedPoses<D>,
    georeferences: Georeferences,
    reports: LoopReports<D>,
}

impl<const D: usize> Publisher<D> {
    pub fn refresh<const N: usize>(
        &mut self,
        framing: &Framing,
        submaps: &SubmapStore<D>,
        graph: &PoseGraph<D, N>,
    ) {
        self.identities = Identities::of(framing, submaps, graph);
        self.frames.refresh(framing, &self.identities, submaps, graph);
        self.poses.refresh(&self.frames, submaps, graph);
        self.georeferences = Georeferences::of(&self.poses, submaps, graph);
        self.reports.refresh(submaps, graph);
    }

    /// `margin` is what a join needs.
    pub fn sketch<const N: usize>(
        &self,
        margin: f64,
        submaps: &SubmapStore<D>,
        graph: &PoseGraph<D, N>,
    ) -> Snapshot {
        let (mut maps, sizes) =
            (Vec::from_iter(placed_runs(&self.poses, submaps, graph)), graph.layout().sizes());
        maps.sort_by_key(|(root, _)| (Some(*root) != self.identities.site, Reverse(sizes[root])));
        let site = maps.first().map(|map| map.0).unwrap_or_default();
        let map = |(root, runs): (NodeId, Vec<PlacedRun>)| {
            let rivals = if root == site { Vec::new() } else { rivals(root, site, margin, submaps, graph) };
            let [from, to] = [root, site].map(|root| self.frames.of(&submaps[root]).convert());
            let framed = |rival: &Rival| Rival {
                largest_from_map: to * rival.largest_from_map * from.inverse(),
                ..*rival
            };
            Map {
                id: self.identities.id_of(root, submaps),
                runs,
                apart_because: (root != site)
                    .then(|| why_apart([root, site], &rivals, margin, submaps, graph)),
                joins: joins(root, submaps, graph),
                rivals: rivals.iter().map(framed).collect(),
                georeference: self.georeferences.by_root.get(&root).copied(),
                pin: self.frames.pin_of(&submaps[root]),
            }
        };
        Snapshot {
            maps: maps.into_iter().map(map).collect(),
            loops: self.reports.shared(),
            notes: cuts(submaps, graph.steps())
                .chain(self.frames.notes.iter().chain(&self.georeferences.notes).cloned())
                .chain(unknowns(&self.poses, submaps, graph))
                .collect(),
            is_fixed: self.identities.is_fixed_site(site),
            bans: graph.rulings().orders.bans.clone(),
            ..Snapshot::default()
        }
    }

    pub fn archive(&self, submaps: &SubmapStore<D>) -> Archive {
        Archive::new(submaps, &self.poses)
    }

    /// The site's map, for robots to find themselves in. `wrap` hides the dimension.
    pub fn localisation_map(
        &self,
        wrap: fn(LocalisationMap<D>) -> AnyLocalisationMap,
        submaps: &SubmapStore<D>,
        layout: &Layout<D>,
    ) -> Option<SiteLocalisationMap> {
        let site = self.identities.site?;
        let members = layout.members(site).into_iter().map(|node| &submaps[node]);
        Some(SiteLocalisationMap::of(self.identities.id_of(site, submaps), members, &self.poses, wrap))
    }
}
