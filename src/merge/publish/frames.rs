//! The frames that are published. The stages work in the frame of each map's oldest run. A datum gives a map a frame of its
//! own, and a pin moves that.

use std::collections::BTreeMap;

use super::datum::{self, slack};
use super::pin::{fit, span, tolerance};
use super::{GivenPoint, Identities};
use crate::geometry::{Pose, Vector};
use crate::merge::ids::NodeId;
use crate::merge::input::{Framing, Pin, PinFrame, PinInForce};
use crate::merge::pose_graph::{Layout, PoseGraph};
use crate::merge::submaps::{Node, SubmapStore};
use crate::submap::RunId;

/// Metres. A frame follows its pin only by more than this, since each move has the whole map drawn again.
const STILL: f64 = 0.005;
/// Metres from a run's start at which its own frame is compared.
const LEVER: f64 = 50.0;

/// Both take the frame that the stages work in to another.
#[derive(Clone, Copy, Default)]
struct MapFrame<const D: usize> {
    own: Pose<D>,
    /// With the pin's number.
    pinned: Option<(u32, Pose<D>)>,
}

impl<const D: usize> MapFrame<D> {
    fn published(&self) -> Pose<D> {
        self.pinned.map_or(self.own, |(_, pinned)| pinned)
    }
}

#[derive(Default)]
pub struct Frames<const D: usize> {
    /// By the id that the map's root gives it.
    by_map: BTreeMap<RunId, MapFrame<D>>,
    pub notes: Vec<String>,
}

/// What a pin or a datum asks of the map with this root, and the places in that map where it matters.
struct Wish<const D: usize> {
    root: NodeId,
    site_from_map: Pose<D>,
    places: Vec<Vector<3>>,
    note: Option<String>,
}

impl<const D: usize> Wish<D> {
    /// The farthest that it would move one of its places from where `old` has it.
    fn moves_from(&self, old: &Pose<D>) -> f64 {
        let motion = old.between(&self.site_from_map).convert::<3>();
        self.places.iter().map(|place| (motion.apply(place) - place).norm()).fold(0.0, f64::max)
    }

    /// Its `site_from_map`, unless the `earlier` one will do.
    fn granted(&self, earlier: Pose<D>) -> Pose<D> {
        if self.moves_from(&earlier) < STILL { earlier } else { self.site_from_map }
    }
}

impl<const D: usize> Frames<D> {
    pub fn refresh<const N: usize>(
        &mut self,
        framing: &Framing,
        identities: &Identities,
        submaps: &SubmapStore<D>,
        graph: &PoseGraph<D, N>,
    ) {
        let earlier = std::mem::take(self).by_map;
        let earlier = |root: NodeId| earlier.get(&submaps[root].map_id()).copied().unwrap_or_default();
        let mut owns = BTreeMap::new();
        for (&root, &site) in &identities.kept {
            let mut datums = framing.datums_of(site).rev();
            let found = datums.find_map(|held| datum::fit(&held.datum, root, submaps, graph));
            owns.extend(
                found.map(|(site_from_map, places)| (root, Wish { root, site_from_map, places, note: None })),
            );
        }
        // A grid that bends keeps its frame as a whole, and not at its first piece.
        for root in graph.layout().roots().filter(|&root| submaps[root].is_grid()) {
            if let Some(wish) = wish_of(&Pin::Run(submaps[root].run()), submaps, graph) {
                owns.entry(root).or_insert(wish);
            }
        }
        for (&root, own) in &owns {
            self.by_map.insert(
                submaps[root].map_id(),
                MapFrame { own: own.granted(earlier(root).own), pinned: None },
            );
        }
        for (age, held) in framing.pins.iter().rev().enumerate() {
            let live = wish_of(&held.pin, submaps, graph).filter(|_| !held.is_detached);
            let wish = match identities.kept.iter().find(|&(_, &site)| held.site == Some(site)) {
                Some((root, _)) => owns.get(root).and_then(|own| wish_for_site(held, live, own, framing)),
                None => live.filter(|wish| held.site.is_none() && !identities.is_fixed_site(wish.root)),
            };
            let Some(wish) = wish else {
                let note = "The latest control points are no longer in the map that they were for, so they set no frame.";
                self.notes.extend((age == 0 && !held.pin.points().is_empty()).then(|| note.to_owned()));
                continue;
            };
            let frame = self.by_map.entry(submaps[wish.root].map_id()).or_default();
            if frame.pinned.is_none() {
                frame.pinned = Some((held.number, wish.granted(earlier(wish.root).published())));
                self.notes.extend(wish.note);
            }
        }
    }

    /// `site_from_map` of the map with this root.
    pub fn of(&self, root: &Node<D>) -> Pose<D> {
        self.by_map.get(&root.map_id()).map(MapFrame::published).unwrap_or_default()
    }

    /// A node's pose in the layout, in the frame that is published.
    pub fn pose_of(&self, node: NodeId, submaps: &SubmapStore<D>, layout: &Layout<D>) -> Pose<D> {
        let frame = self.by_map.get(&submaps[layout.root(node)].map_id());
        frame.map_or(layout.pose(node), |frame| frame.published() * layout.pose(node))
    }

    /// The one that holds in the map with this root.
    pub fn pin_of(&self, root: &Node<D>) -> Option<PinFrame> {
        let MapFrame { own, pinned } = *self.by_map.get(&root.map_id())?;
        pinned
            .map(|(number, pinned)| PinFrame { number, pinned_from_own: (pinned * own.inverse()).convert() })
    }
}

/// A site follows the submaps that its pin hangs on only while they lie in it, about where they did.
fn wish_for_site<const D: usize>(
    held: &PinInForce,
    live: Option<Wish<D>>,
    own: &Wish<D>,
    framing: &Framing,
) -> Option<Wish<D>> {
    let live = live.filter(|wish| wish.root == own.root);
    let Some(pinned_from_own) = framing.measured(held.site?, held.number) else { return live };
    let site_from_map = pinned_from_own.convert() * own.site_from_map;
    let stored = Wish { root: own.root, site_from_map, places: own.places.clone(), note: None };
    let extent = own.places.iter().map(|place| (place - own.places[0]).norm()).fold(0.0, f64::max);
    let Some(live) = live else { return Some(stored) };
    let metres = stored.moves_from(&live.site_from_map);
    let note = || {
        format!(
            "To follow pin {} would now move the site by {metres:.1} m, so it keeps its frame. Pin it again to move it.",
            held.number
        )
    };
    Some(if metres < slack(extent) { live } else { Wish { note: Some(note()), ..stored } })
}

fn wish_of<const D: usize, const N: usize>(
    pin: &Pin,
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> Option<Wish<D>> {
    let layout = graph.layout();
    if let Pin::Run(run) = pin {
        let node = submaps.submaps_of(*run).next()?;
        let map_from_place = graph.map_from_submap(node, submaps) * submaps[node].submap_from_place;
        let places =
            (0..3).map(|axis| map_from_place.convert::<3>().apply(&Vector::ith(axis, LEVER))).collect();
        let site_from_map = submaps[node].home * map_from_place.inverse();
        return Some(Wish { root: layout.root(node), site_from_map, places, note: None });
    }
    let mut by_root = BTreeMap::<NodeId, Vec<GivenPoint>>::new();
    for point in pin.points() {
        let Some(node) = submaps.node_of(point.submap) else { continue };
        let in_map = graph.map_from_submap(node, submaps).convert::<3>().apply(&point.in_submap);
        by_root.entry(layout.root(node)).or_default().push(GivenPoint {
            in_map,
            in_site: point.in_site,
            height: point.height,
        });
    }
    let (root, points) = by_root
        .into_iter()
        .filter(|(_, points)| span(points) > 0.0)
        .max_by_key(|(_, points)| points.len())?;
    let (site_from_map, errors) = fit(&points);
    let worst = errors.into_iter().fold(0.0, f64::max);
    Some(Wish {
        root,
        site_from_map: site_from_map.convert(),
        places: points.iter().map(|point| point.in_map).collect(),
        note: (worst > tolerance(span(&points))).then(|| {
            format!("The map has changed since its control points were set, and one is now {worst:.2} m off.")
        }),
    })
}
