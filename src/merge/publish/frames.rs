//! The frames that users have set. The stages work in the frame of each map's oldest run, and only what is published is
//! moved.

use std::collections::BTreeMap;

use super::GivenPoint;
use super::pin::{fit, span, tolerance};
use crate::geometry::{Pose, Vector};
use crate::merge::state::{KeyframePoses, Layout, Node, NodeKey, Nodes, Pin};
use crate::submap::RunId;

/// Metres. A frame follows its pin only by more than this, since each move has the whole map drawn again.
const STILL: f64 = 0.005;
/// Metres from a run's start at which its own frame is compared.
const LEVER: f64 = 50.0;

#[derive(Default)]
pub struct Frames<const D: usize> {
    pins: Vec<Pin>,
    /// `site_from_map`, by the map's id.
    by_map: BTreeMap<RunId, Pose<D>>,
    pinned: Vec<RunId>,
    pub notes: Vec<String>,
}

/// What one pin asks of the map with this root, and the places in that map where it matters.
struct Wish<const D: usize> {
    root: usize,
    site_from_map: Pose<D>,
    places: Vec<Vector<3>>,
    note: Option<String>,
}

impl<const D: usize> Wish<D> {
    /// Its `site_from_map`, unless the `earlier` one will do.
    fn granted(&self, earlier: Option<&Pose<D>>) -> Pose<D> {
        let holds = |old: &&Pose<D>| {
            let moved = old.between(&self.site_from_map).convert::<3>();
            self.places.iter().all(|place| (moved.apply(place) - place).norm() < STILL)
        };
        *earlier.filter(holds).unwrap_or(&self.site_from_map)
    }
}

impl<const D: usize> Frames<D> {
    /// Says whether the pins have changed.
    pub fn follow(&mut self, pins: &[Pin]) -> bool {
        let has_changed = self.pins != pins;
        if has_changed {
            *self = Self { pins: pins.to_vec(), ..Self::default() };
        }
        has_changed
    }

    pub fn refresh(&mut self, nodes: &Nodes<D>, layout: &Layout<D>, keyframes: &KeyframePoses<D>) {
        let earlier = std::mem::take(&mut self.by_map);
        self.notes.clear();
        for (age, pin) in self.pins.iter().rev().enumerate() {
            let Some(wish) = wish_of(pin, nodes, layout, keyframes) else {
                let note = "No two of the control points are in one map any more, so they set no frame.";
                self.notes.extend((age == 0 && !pin.points().is_empty()).then(|| note.to_owned()));
                continue;
            };
            let map = nodes[wish.root].map_id();
            let site_from_map = wish.granted(earlier.get(&map));
            self.by_map.entry(map).or_insert_with(|| {
                self.notes.extend(wish.note);
                site_from_map
            });
        }
        self.pinned = self.by_map.keys().copied().collect();
        // A grid that bends keeps its frame as a whole, and not at its first piece.
        for root in (0..nodes.len()).filter(|&node| nodes[node].is_grid() && layout.is_root(node)) {
            let map = nodes[root].map_id();
            if let Some(wish) = wish_of(&Pin::Run(nodes[root].run()), nodes, layout, keyframes) {
                self.by_map.entry(map).or_insert(wish.granted(earlier.get(&map).or(Some(&Pose::identity()))));
            }
        }
    }

    /// `site_from_map` of the map with this root.
    pub fn of(&self, root: &Node<D>) -> Pose<D> {
        self.by_map.get(&root.map_id()).copied().unwrap_or_default()
    }

    /// A node's pose in the layout, in the frame that is published.
    pub fn pose_of(&self, node: usize, nodes: &Nodes<D>, layout: &Layout<D>) -> Pose<D> {
        let frame = self.by_map.get(&nodes[layout.root(node)].map_id());
        frame.map_or(layout.poses()[node], |frame| *frame * layout.poses()[node])
    }

    pub fn pinned(&self) -> Vec<RunId> {
        self.pinned.clone()
    }
}

fn wish_of<const D: usize>(
    pin: &Pin,
    nodes: &Nodes<D>,
    layout: &Layout<D>,
    keyframes: &KeyframePoses<D>,
) -> Option<Wish<D>> {
    if let Pin::Run(run) = pin {
        let node = nodes.submaps_of(*run).next()?;
        let map_from_place = keyframes.map_from_submap(nodes, layout, node) * nodes[node].submap_from_place();
        let places =
            (0..3).map(|axis| map_from_place.convert::<3>().apply(&Vector::ith(axis, LEVER))).collect();
        let site_from_map = nodes[node].home() * map_from_place.inverse();
        return Some(Wish { root: layout.root(node), site_from_map, places, note: None });
    }
    let mut by_root = BTreeMap::<usize, Vec<GivenPoint>>::new();
    for point in pin.points() {
        let Some(node) = nodes.find(NodeKey { submap: point.submap, part: 0 }) else { continue };
        let in_map = keyframes.map_from_submap(nodes, layout, node).convert::<3>().apply(&point.in_submap);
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
