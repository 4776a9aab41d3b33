//! Tells the cloud of a whole site from one scan.

use std::path::Path;

use rustc_hash::FxHashMap;

use super::{FormatError, cloud};
use crate::geometry::{KdTree, Vector, median, voxel_of};
use crate::settings::InputSettings;
use crate::submap::WholeCloud;

/// No more than this share of a scan's points lie well behind others, as seen from its origin.
const HIDDEN: f64 = 0.25;
/// The points that it takes to tell.
const FEWEST: usize = 1000;
/// Metres: no sensor is this far from all that it sees; no site is this wide; no frame's origin is this far off.
const UNSEEN: f64 = 30.0;
const WIDEST: f64 = 20_000.0;
const FARTHEST: f64 = 1e8;
/// Metres between neighbouring points, beyond which no wall can be told from a door.
const SPARSEST: f64 = 1.0;
/// Metres. Few sites are this tall all over, and no room is lower in centimetres.
const TALLEST: f64 = 150.0;

fn could_be_one_scan(points: &[Vector<3>]) -> bool {
    // About 2° across.
    let pixel = |point: &Vector<3>| voxel_of(point, 30.0 / point.norm());
    let (beams, mut nearest) = (points.iter().filter(|point| point.norm() > 0.0), FxHashMap::default());
    for point in beams.clone() {
        nearest
            .entry(pixel(point))
            .and_modify(|range| *range = point.norm().min(*range))
            .or_insert(point.norm());
    }
    let hidden = beams.filter(|point| point.norm() > 1.5 * nearest[&pixel(point)] + 1.0).count();
    nearest.values().any(|&range| range < UNSEEN) && hidden as f64 <= HIDDEN * points.len() as f64
}

/// The usual distance from a point to the next.
fn spacing(points: &[Vector<3>], corner: &Vector<3>) -> f64 {
    let points: Vec<_> = points.iter().map(|point| point - corner).collect();
    let tree = KdTree::new(&points);
    let gap = |point| tree.nearest_n::<2>(point).map(|found| found.1).fold(0.0, f64::max).sqrt();
    median(points.iter().step_by(points.len().div_ceil(FEWEST).max(1)).map(gap)).unwrap_or(0.0)
}

/// The usual height of what stands on one square of a chessboard that covers the cloud.
fn height(points: &[Vector<3>], corner: &Vector<3>, width: f64) -> f64 {
    let mut squares = FxHashMap::<_, [f64; 2]>::default();
    for point in points {
        let [low, high] =
            squares.entry(voxel_of(&(point - corner).xy(), 8.0 / width)).or_insert([point.z; 2]);
        (*low, *high) = (low.min(point.z), high.max(point.z));
    }
    median(squares.into_values().map(|[low, high]| high - low)).unwrap_or(0.0)
}

/// `None` if the file holds one scan, or lies in a plane.
pub(super) fn read(path: &Path, settings: &InputSettings) -> Result<Option<WholeCloud>, FormatError> {
    let cloud::Loaded { points, shortfall, .. } = cloud::load::<f64>(path)?;
    let points: Vec<_> = points.into_iter().map(Vector::from).collect();
    let is_whole = settings.whole || (points.len() >= FEWEST && !could_be_one_scan(&points));
    if !is_whole || points.iter().all(|point| point.z.abs() < 1e-3) {
        return Ok(None);
    }
    shortfall.map_or(Ok(()), Err)?;
    let cloud = WholeCloud { points };
    let [low, high] = cloud.bounds();
    let width = (high - low).xy().max();
    let fault = if (high - low).max() > WIDEST {
        format!("its points span more than {WIDEST} m; are they in metres, and is one a stray?")
    } else if low.amax().max(high.amax()) > FARTHEST {
        format!("its points lie more than {FARTHEST} m from the origin")
    } else if let spacing = spacing(&cloud.points, &low)
        && spacing > SPARSEST
    {
        format!("its points lie {spacing:.1} m apart, too far to show a wall; are they in metres?")
    } else if !settings.whole && width > TALLEST && height(&cloud.points, &low, width) > TALLEST {
        format!("most of it is over {TALLEST} m tall; if its points are in metres, set input.whole=true")
    } else if settings.flatten {
        "it is a whole map, and only scans can be flattened; merge it alone, and give that map.yaml"
            .to_owned()
    } else {
        return Ok(Some(cloud));
    };
    Err(FormatError::new(path, fault))
}
