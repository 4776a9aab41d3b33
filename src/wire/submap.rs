//! Submaps to and from bytes, and what makes one valid.

use prost::Message;
use prost::encoding::{DecodeContext, decode_key, skip_field};

use super::convert::ensure;
use super::{Guess, Invalid, is_planar, limits, packing, pb, pose, required};
use crate::geometry::{Dimension, Matrix, Pose, Stamp, Vector};
use crate::submap::{
    Candidate, FinishedGrid, Keyframe, Opening, POINT_QUANTUM, ScanPose, Submap, SubmapId, TiedFix,
    intensity_code, intensity_of,
};

/// A submap and what travels with it.
#[derive(Clone, Debug)]
pub struct Upload {
    pub submap: Submap,
    pub guesses: Vec<Guess>,
    pub counts: pb::InputCounts,
}

/// Packs a submap. It is refused here if a coordinator would refuse it.
pub fn encode(
    submap: &Submap,
    candidates: &[Candidate],
    counts: pb::InputCounts,
) -> Result<Vec<u8>, Invalid> {
    validate(submap)?;
    let openings = &submap.openings[..submap.openings.len().min(limits::OPENINGS)];
    validate_openings(openings, submap)?;
    let opening =
        |&Opening { keyframe, bearing, width, range }| pb::Opening { keyframe, bearing, width, range };
    let grid = submap.grid.as_ref().map(|grid| {
        let cells: Vec<u8> = grid.cells.iter().map(|&cell| cell as u8).collect();
        pb::FinishedGrid {
            submap_from_grid: Some(grid.submap_from_grid.into()),
            resolution: grid.resolution,
            width: grid.width,
            height: grid.height,
            encoding: Some(pb::finished_grid::Encoding::PackedCells(packing::compress(&cells))),
        }
    });
    let pack = || packing::pack(&submap.keyframes, &submap.scans, submap.dimension);
    let candidates = candidates.iter().map(|&candidate| pb::LoopCandidate::from(candidate));
    let usable = candidates.filter(|candidate| Guess::read(candidate, &submap.robot).is_ok());
    let message = pb::Submap {
        id: Some(submap.id.into()),
        dimension: pb::Dimension::from(submap.dimension).into(),
        local_from_submap: Some(submap.local_from_submap.into()),
        odom_from_submap: Some(submap.odom_from_submap.into()),
        packed: if grid.is_none() { pack() } else { Vec::new() },
        packed_intensities: packing::pack_intensities(&submap.keyframes),
        up: submap.up.map(Into::into),
        grid,
        candidates: usable.take(limits::CANDIDATES).collect(),
        counts: Some(counts),
        openings: openings.iter().map(opening).collect(),
        fixes: submap
            .fixes
            .iter()
            .take(limits::FIXES)
            .map(|tied| pb::TiedFix { keyframe: tied.keyframe, fix: Some(tied.fix.into()) })
            .collect(),
        ..Default::default()
    };
    ensure!(message.encoded_len() <= limits::SUBMAP_BYTES, "more than {} bytes", limits::SUBMAP_BYTES);
    Ok(message.encode_to_vec())
}

/// Reads and checks a submap that `robot` sent, packed or plain.
pub fn decode(bytes: &[u8], robot: &str) -> Result<Upload, Invalid> {
    count_fields(bytes)?;
    let message = pb::Submap::decode(bytes).map_err(|error| Invalid(error.to_string()))?;
    let id: SubmapId = required(message.id, "id")?.into();
    let dimension = super::dimension(message.dimension)?;
    let (keyframes, scans) = if message.packed.is_empty() {
        let keyframes = message.keyframes.into_iter().map(|keyframe| plain_keyframe(keyframe, dimension));
        (each("keyframe", keyframes)?, each("scan", message.scans.into_iter().map(plain_row))?)
    } else {
        ensure!(message.keyframes.is_empty() && message.scans.is_empty(), "both packed and plain data");
        let (mut keyframes, scans) = packing::unpack(&message.packed, dimension)?;
        packing::unpack_intensities(&message.packed_intensities, &mut keyframes)?;
        (keyframes, scans)
    };
    let mut submap = Submap {
        local_from_submap: pose(message.local_from_submap, "local_from_submap")?,
        odom_from_submap: pose(message.odom_from_submap.or(message.local_from_submap), "odom_from_submap")?,
        keyframes,
        scans,
        grid: message.grid.map(read_grid).transpose()?,
        up: message.up.map(Into::into),
        ..Submap::new(id, robot, dimension)
    };
    validate(&submap)?;
    let guesses =
        each("candidate", message.candidates.iter().map(|candidate| Guess::read(candidate, robot)))?;
    let opening =
        |pb::Opening { keyframe, bearing, width, range }| Opening { keyframe, bearing, width, range };
    submap.openings = message.openings.into_iter().map(opening).collect();
    validate_openings(&submap.openings, &submap)?;
    let tied = |pb::TiedFix { keyframe, fix }| {
        ensure!((keyframe as usize) < submap.keyframes.len(), "there is no keyframe {keyframe}");
        Ok(TiedFix { keyframe, fix: super::fix(&required(fix, "fix")?, Vector::zeros())? })
    };
    submap.fixes = each("fix", message.fixes.into_iter().map(tied))?;
    Ok(Upload { submap, guesses, counts: message.counts.unwrap_or_default() })
}

fn each<T>(what: &str, items: impl Iterator<Item = Result<T, Invalid>>) -> Result<Vec<T>, Invalid> {
    items.enumerate().map(|(index, item)| item.map_err(|fault| fault.at(format!("{what} {index}")))).collect()
}

/// An empty keyframe takes two bytes on the wire and a hundred in memory, so count before decoding.
fn count_fields(mut bytes: &[u8]) -> Result<(), Invalid> {
    let mut counted = [
        (5, limits::KEYFRAMES, "keyframes", 0),
        (6, limits::SCANS, "scans", 0),
        (9, limits::CANDIDATES, "candidates", 0),
        (11, limits::OPENINGS, "openings", 0),
        (12, limits::FIXES, "fixes", 0),
    ];
    while !bytes.is_empty() {
        let tag = decode_key(&mut bytes)
            .and_then(|(tag, kind)| skip_field(kind, tag, &mut bytes, DecodeContext::default()).map(|()| tag))
            .map_err(|error| Invalid(error.to_string()))?;
        if let Some((_, limit, what, count)) = counted.iter_mut().find(|field| field.0 == tag) {
            *count += 1;
            ensure!(count <= limit, "more than {limit} {what}");
        }
    }
    Ok(())
}

fn plain_keyframe(keyframe: pb::Keyframe, dimension: Dimension) -> Result<Keyframe, Invalid> {
    let mut points = super::points(&keyframe.points, dimension)?;
    points
        .as_flattened_mut()
        .iter_mut()
        .for_each(|value| *value = (*value / POINT_QUANTUM).round() * POINT_QUANTUM);
    let (given, axes) = (&keyframe.step_information, packing::freedoms(dimension));
    let mut step_information = None;
    if !given.is_empty() {
        ensure!(given.len() == axes.len().pow(2), "step_information needs {} numbers", axes.len().pow(2));
        let mut matrix = Matrix::<6>::zeros();
        for (index, &value) in given.iter().enumerate() {
            matrix[(axes[index / axes.len()], axes[index % axes.len()])] = value;
        }
        let root = packing::factor(&matrix, dimension)
            .ok_or_else(|| Invalid("step_information is not positive definite".to_owned()))?;
        step_information = Some(packing::product(&root, dimension));
    }
    let submap_from_sensor = pose(keyframe.submap_from_sensor, "submap_from_sensor")?;
    let intensities = keyframe.intensities.iter().map(|&value| intensity_of(intensity_code(value))).collect();
    Ok(Keyframe { submap_from_sensor, points, intensities, step_information })
}

fn plain_row(row: pb::ScanPose) -> Result<ScanPose, Invalid> {
    let given =
        row.keyframe_from_sensor.map(|field| pose(Some(field), "keyframe_from_sensor")).transpose()?;
    Ok(ScanPose {
        stamp: Stamp(row.stamp_ns),
        keyframe: row.keyframe,
        keyframe_from_sensor: given.unwrap_or_default(),
    })
}

fn read_grid(grid: pb::FinishedGrid) -> Result<FinishedGrid, Invalid> {
    let size = u64::from(grid.width) * u64::from(grid.height);
    ensure!(size <= limits::UNPACKED_BYTES as u64, "the grid has more than {} cells", limits::UNPACKED_BYTES);
    let cells = match required(grid.encoding, "the grid's cells")? {
        pb::finished_grid::Encoding::Cells(cells) => cells,
        pb::finished_grid::Encoding::PackedCells(packed) => packing::decompress(&packed, size as usize)?,
    };
    Ok(FinishedGrid {
        submap_from_grid: pose(grid.submap_from_grid, "submap_from_grid")?,
        resolution: grid.resolution,
        width: grid.width,
        height: grid.height,
        cells: cells.into_iter().map(|cell| cell as i8).collect(),
    })
}

fn validate(submap: &Submap) -> Result<(), Invalid> {
    let flat = submap.dimension == Dimension::Two;
    let check = |pose: &Pose<3>, name: &str, reach: f64| {
        ensure!(pose.is_finite(), "{name} is not finite");
        ensure!(pose.translation.amax() <= reach, "{name} lies more than {reach} m away");
        ensure!(!flat || is_planar(pose), "{name} leaves the plane, but the submap is 2D");
        Ok(())
    };
    ensure!(submap.id.run.0 != 0, "the run's id is 0");
    ensure!(submap.id.sequence < u32::MAX, "the sequence number is too high");
    check(&submap.local_from_submap, "local_from_submap", limits::POSITION)?;
    check(&submap.odom_from_submap, "odom_from_submap", limits::POSITION)?;
    ensure!(
        submap.up.is_none_or(|up| !flat && (up.norm() - 1.0).abs() < 0.01),
        "up must be a unit vector, and is for 3D"
    );
    let Submap { keyframes, scans, .. } = submap;
    if let Some(grid) = &submap.grid {
        ensure!(flat && keyframes.is_empty() && scans.is_empty(), "a saved grid is 2D and has no keyframes");
        check(&grid.submap_from_grid, "submap_from_grid", limits::POSITION)?;
        return validate_grid(grid);
    }
    ensure!((1..=limits::KEYFRAMES).contains(&keyframes.len()), "needs 1 to {} keyframes", limits::KEYFRAMES);
    ensure!(
        submap.is_of_a_cloud() || (1..=limits::SCANS).contains(&scans.len()),
        "needs 1 to {} scans",
        limits::SCANS
    );
    let points: usize = keyframes.iter().map(|keyframe| keyframe.points.len()).sum();
    ensure!(points <= limits::POINTS, "more than {} points", limits::POINTS);
    let sound_keyframe = |keyframe: &Keyframe| {
        let near = keyframe.points.as_flattened().iter().all(|value| value.abs() <= limits::RANGE as f32);
        ensure!(near, "a point is not finite, or more than {} m from the sensor", limits::RANGE);
        ensure!(
            [0, keyframe.points.len()].contains(&keyframe.intensities.len()),
            "needs an intensity for each point, or none"
        );
        check(&keyframe.submap_from_sensor, "submap_from_sensor", limits::EXTENT)
    };
    let sound_row = |scan: &ScanPose| {
        ensure!((scan.keyframe as usize) < keyframes.len(), "there is no keyframe {}", scan.keyframe);
        check(&scan.keyframe_from_sensor, "keyframe_from_sensor", limits::EXTENT)
    };
    each("keyframe", keyframes.iter().map(sound_keyframe))?;
    each("scan", scans.iter().map(sound_row)).map(drop)
}

fn validate_openings(openings: &[Opening], submap: &Submap) -> Result<(), Invalid> {
    let mut spans = vec![0.0; submap.keyframes.len()];
    let sound = |&Opening { keyframe, bearing, width, range }: &Opening| {
        ensure!(submap.dimension == Dimension::Two, "only a 2D submap has openings");
        let span = spans
            .get_mut(keyframe as usize)
            .ok_or_else(|| Invalid(format!("there is no keyframe {keyframe}")))?;
        *span += width;
        ensure!(bearing.abs() < 10.0 && width >= 0.0 && *span < 6.3, "the angles are not those of one turn");
        ensure!(
            (0.0..=limits::OPENING_RANGE).contains(&range),
            "the range must be 0 to {} m",
            limits::OPENING_RANGE
        );
        Ok(())
    };
    each("opening", openings.iter().map(sound))?;
    let arcs: f32 = openings.iter().map(|opening| opening.width * opening.range).sum();
    ensure!(arcs <= limits::OPENING_ARCS, "the openings span more than {} m", limits::OPENING_ARCS);
    Ok(())
}

fn validate_grid(grid: &FinishedGrid) -> Result<(), Invalid> {
    let FinishedGrid { width, height, resolution, cells, .. } = grid;
    ensure!((0.001..=10.0).contains(resolution), "the grid's resolution must be from 0.001 to 10 m");
    ensure!(
        (1..=limits::UNPACKED_BYTES).contains(&cells.len()),
        "needs 1 to {} cells",
        limits::UNPACKED_BYTES
    );
    let size = u64::from(*width) * u64::from(*height);
    ensure!(cells.len() as u64 == size, "the grid is {width} by {height} but has {} cells", cells.len());
    let side = f64::from(*width.max(height)) * resolution;
    ensure!(side <= limits::EXTENT, "the grid spans more than {} m", limits::EXTENT);
    ensure!(cells.iter().all(|cell| (-1..=100).contains(cell)), "a cell is outside -1 to 100");
    Ok(())
}

#[cfg(test)]
mod tests;
