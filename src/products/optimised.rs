//! The field of joint refinement, for the poses that a map has.

use super::origin_of;
use crate::cache::Pile;
use crate::geometry::{Dimension, KdTree, Point, Pose, halves, point_of};
use crate::merge::{Archive, Map};
use crate::refine::{KeyframeTile, tile_size};
use crate::settings::Settings;

/// Each vertex near a surface, from the map's origin and with its value, by the method of `products.field`. Saved grids have no part in it.
pub fn optimised_field(map: &Map, archive: &Archive, settings: &Settings) -> Pile<(Point, f32)> {
    match map.submaps().next().map(|placed| placed.submap.dimension) {
        Some(Dimension::Three) => by_tiles::<3, 6>(map, archive, settings),
        _ => by_tiles::<2, 3>(map, archive, settings),
    }
}

fn by_tiles<const D: usize, const N: usize>(
    map: &Map,
    archive: &Archive,
    settings: &Settings,
) -> Pile<(Point, f32)> {
    let origin = origin_of(map).fixed_rows::<D>(0).into_owned();
    let (mut keyframes, mut poses) = (Vec::new(), Vec::<Pose<D>>::new());
    for (placed, stored) in
        map.submaps().filter_map(|placed| Some((placed, archive.current(placed.submap.id)?.1)))
    {
        keyframes.extend((0..placed.map_from_keyframes.len()).map(|keyframe| (stored, keyframe)));
        poses.extend(placed.map_from_keyframes.iter().map(Pose::convert::<D>));
    }
    let (tree, mut field) = (
        KdTree::new(&Vec::from_iter(poses.iter().map(|pose| pose.translation))),
        Pile::of([], &archive.cache()),
    );
    for mut tile in
        halves((0..poses.len()).collect(), tile_size::<D>() / 2, &|number| poses[number].translation)
    {
        tile.sort_unstable();
        let held: Vec<_> =
            tile.iter().map(|&number| (keyframes[number].0.contents().get(), keyframes[number].1)).collect();
        let scans: Vec<_> =
            held.iter().map(|(contents, keyframe)| &contents.keyframes[*keyframe].points[..]).collect();
        let own: Vec<_> = tile.iter().map(|&number| poses[number]).collect();
        let vertices =
            KeyframeTile { scans: &scans, poses: &own }.field::<N>(settings.products.field, &settings.refine);
        // Tiles see into each other. A vertex belongs to that of the nearest keyframe.
        let is_own = |at: &_| {
            tree.nearest(at, f64::INFINITY).is_some_and(|nearest| tile.binary_search(&nearest).is_ok())
        };
        field.extend(
            vertices
                .into_iter()
                .flatten()
                .filter(|(at, _)| is_own(at))
                .map(|(at, value)| (point_of(&(at - origin)), value as f32)),
        );
    }
    field
}
