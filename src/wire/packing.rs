//! The packed encoding of keyframes and scan rows: integers, differences, varints, then zstd.
//!
//! Like values lie together, so that each column gets statistics of its own. docs/grpc.md has the layout.

use std::io::{self, Read};

use nalgebra::Rotation3;
use prost::encoding::{decode_varint, encode_varint};

use super::convert::{axes, ensure};
use super::{Invalid, limits};
use crate::geometry::{Dimension, Matrix, Pose, Stamp, Vector};
use crate::submap::{Keyframe, POINT_QUANTUM, ScanPose, intensity_code, intensity_of};

const VERSION: u64 = 1;
const ZSTD_LEVEL: i32 = 6;
/// Steps per metre and per radian. A keyframe's error moves all its points, a row's only itself.
const KEYFRAME_STEPS: [f64; 2] = [65_536.0, 1_048_576.0];
const ROW_STEPS: [f64; 2] = [4096.0, 16_384.0];

/// Which of (x, y, z, roll, pitch, yaw) a dimension has.
pub(super) fn freedoms(dimension: Dimension) -> &'static [usize] {
    if dimension == Dimension::Two { &[0, 1, 5] } else { &[0, 1, 2, 3, 4, 5] }
}

pub(super) fn pack(keyframes: &[Keyframe], scans: &[ScanPose], dimension: Dimension) -> Vec<u8> {
    let mut out = Vec::new();
    let stamp_unit = if scans.iter().all(|scan| scan.stamp.0 % 1000 == 0) { 1000 } else { 1 };
    for header in [VERSION, keyframes.len() as u64, scans.len() as u64, stamp_unit as u64] {
        encode_varint(header, &mut out);
    }
    put_column(&mut out, keyframes.iter().map(|keyframe| keyframe.points.len() as i64));
    put_poses(
        &mut out,
        keyframes.iter().map(|keyframe| &keyframe.submap_from_sensor),
        KEYFRAME_STEPS,
        dimension,
    );
    for keyframe in keyframes {
        // A matrix with no factor says nothing usable, so the step counts as an ordinary one.
        let root = keyframe.step_information.and_then(|information| factor(&information, dimension));
        out.push(u8::from(root.is_some()));
        if let Some(root) = root {
            out.extend(lower_triangle(dimension).flat_map(|entry| (root[entry] as f32).to_le_bytes()));
        }
    }
    put_column(&mut out, scans.iter().map(|scan| scan.stamp.0 / stamp_unit));
    put_column(&mut out, scans.iter().map(|scan| i64::from(scan.keyframe)));
    put_poses(&mut out, scans.iter().map(|scan| &scan.keyframe_from_sensor), ROW_STEPS, dimension);
    for axis in 0..axes(dimension) {
        let points = keyframes.iter().flat_map(|keyframe| &keyframe.points);
        put_column(&mut out, points.map(|point| (point[axis] / POINT_QUANTUM).round() as i64));
    }
    compress(&out)
}

pub(super) fn unpack(packed: &[u8], dimension: Dimension) -> Result<(Vec<Keyframe>, Vec<ScanPose>), Invalid> {
    let bytes = decompress(packed, limits::UNPACKED_BYTES)?;
    let mut input = Reader(&bytes);
    let version = input.unsigned()?;
    ensure!(version == VERSION, "packed encoding {version} is unknown; this program reads {VERSION}");
    let keyframe_count = input.count(limits::KEYFRAMES, "keyframes")?;
    let scan_count = input.count(limits::SCANS, "scans")?;
    let stamp_unit = input.unsigned()? as i64;
    let sizes = input.column(keyframe_count)?;
    let total = sizes.iter().fold(0u64, |sum, &size| sum.saturating_add(size as u64));
    ensure!(total <= limits::POINTS as u64, "more than {} points", limits::POINTS);

    let mut keyframes = Vec::with_capacity(keyframe_count);
    for submap_from_sensor in input.poses(keyframe_count, KEYFRAME_STEPS, dimension)? {
        let step_information = input.information(dimension)?;
        keyframes.push(Keyframe { submap_from_sensor, step_information, ..Keyframe::default() });
    }
    let (stamps, indices) = (input.column(scan_count)?, input.column(scan_count)?);
    let poses = input.poses(scan_count, ROW_STEPS, dimension)?;
    let row = |((stamp, index), pose): ((i64, i64), Pose<3>)| ScanPose {
        stamp: Stamp(stamp.saturating_mul(stamp_unit)),
        keyframe: u32::try_from(index).unwrap_or(u32::MAX),
        keyframe_from_sensor: pose,
    };
    let scans = stamps.into_iter().zip(indices).zip(poses).map(row).collect();

    ensure!(total as usize * axes(dimension) <= input.0.len(), "the packed data ends early");
    for (keyframe, size) in keyframes.iter_mut().zip(sizes) {
        keyframe.points = vec![[0.0; 3]; size as usize];
    }
    for axis in 0..axes(dimension) {
        let mut value = 0i64;
        for point in keyframes.iter_mut().flat_map(|keyframe| &mut keyframe.points) {
            value = value.wrapping_add(input.signed()?);
            point[axis] = value as f32 * POINT_QUANTUM;
        }
    }
    ensure!(input.0.is_empty(), "the packed data is longer than its counts say");
    Ok((keyframes, scans))
}

/// Empty if no keyframe has any.
pub(super) fn pack_intensities(keyframes: &[Keyframe]) -> Vec<u8> {
    if keyframes.iter().all(|keyframe| keyframe.intensities.is_empty()) {
        return Vec::new();
    }
    let mut out = Vec::new();
    put_column(&mut out, keyframes.iter().map(|keyframe| i64::from(!keyframe.intensities.is_empty())));
    let values = keyframes.iter().flat_map(|keyframe| &keyframe.intensities);
    put_column(&mut out, values.map(|&value| intensity_code(value).into()));
    compress(&out)
}

pub(super) fn unpack_intensities(packed: &[u8], keyframes: &mut [Keyframe]) -> Result<(), Invalid> {
    if packed.is_empty() {
        return Ok(());
    }
    let bytes = decompress(packed, 3 * (limits::POINTS + limits::KEYFRAMES))?;
    let mut input = Reader(&bytes);
    let flags = input.column(keyframes.len())?;
    let mut having: Vec<_> = keyframes.iter_mut().zip(flags).filter(|(_, flag)| *flag != 0).collect();
    let mut codes = input.column(having.iter().map(|(keyframe, _)| keyframe.points.len()).sum())?.into_iter();
    ensure!(input.0.is_empty(), "there are more packed intensities than points");
    for (keyframe, _) in &mut having {
        keyframe.intensities =
            codes.by_ref().take(keyframe.points.len()).map(|code| intensity_of(code as u16)).collect();
    }
    Ok(())
}

pub(super) fn compress(bytes: &[u8]) -> Vec<u8> {
    zstd::bulk::compress(bytes, ZSTD_LEVEL).expect("compressing into memory cannot fail")
}

/// Stops at `limit` bytes, whatever size the frame claims.
pub(super) fn decompress(packed: &[u8], limit: usize) -> Result<Vec<u8>, Invalid> {
    /// More than this is counted before it is kept: a growing buffer would take several times its size.
    const UNCOUNTED: usize = 8 << 20;
    let up_to = |most: usize| zstd::Decoder::with_buffer(packed).map(|decoder| decoder.take(most as u64 + 1));
    let not_zstd = |error| Invalid(format!("the packed data is not zstd: {error}"));
    let mut bytes = Vec::new();
    let mut size =
        up_to(limit.min(UNCOUNTED)).and_then(|mut start| start.read_to_end(&mut bytes)).map_err(not_zstd)?;
    if size > UNCOUNTED {
        size =
            up_to(limit).and_then(|mut all| io::copy(&mut all, &mut io::sink())).map_err(not_zstd)? as usize;
    }
    ensure!(size <= limit, "the packed data unpacks to more than {limit} bytes");
    if size > bytes.len() {
        bytes = vec![0; size];
        up_to(limit).and_then(|mut all| all.read_exact(&mut bytes)).map_err(not_zstd)?;
    }
    Ok(bytes)
}

/// The lower Cholesky factor. Rounding it cannot make the product indefinite, as rounding the matrix could.
/// A direction with no information gets a trace of it. `None` if the matrix is clearly indefinite.
pub(super) fn factor(information: &Matrix<6>, dimension: Dimension) -> Option<Matrix<6>> {
    let mut padded = Matrix::<6>::identity();
    for (row, column) in lower_triangle(dimension) {
        padded[(row, column)] = (information[(row, column)] + information[(column, row)]) / 2.0;
    }
    if !padded.iter().all(|value| value.abs() < 1e30) {
        return None;
    }
    let largest = freedoms(dimension).iter().map(|&axis| padded[(axis, axis)]).fold(1e-6, f64::max);
    let damped = |share: f64| (padded + Matrix::identity() * largest * share).cholesky();
    damped(1e-13).or_else(|| damped(1e-6)).map(|cholesky| cholesky.l())
}

/// The matrix that `root` is the factor of. Rows that the dimension lacks are zero.
pub(super) fn product(root: &Matrix<6>, dimension: Dimension) -> Matrix<6> {
    let mut kept = Matrix::<6>::zeros();
    lower_triangle(dimension).for_each(|entry| kept[entry] = root[entry]);
    kept * kept.transpose()
}

fn lower_triangle(dimension: Dimension) -> impl Iterator<Item = (usize, usize)> {
    let axes = freedoms(dimension);
    axes.iter()
        .enumerate()
        .flat_map(move |(index, &row)| axes[..=index].iter().map(move |&column| (row, column)))
}

fn put_column(out: &mut Vec<u8>, values: impl Iterator<Item = i64>) {
    let mut previous = 0i64;
    for value in values {
        let step = value.wrapping_sub(std::mem::replace(&mut previous, value));
        encode_varint(((step << 1) ^ (step >> 63)) as u64, out);
    }
}

fn put_poses<'a>(
    out: &mut Vec<u8>,
    poses: impl Iterator<Item = &'a Pose<3>>,
    steps: [f64; 2],
    dimension: Dimension,
) {
    let coordinates = |pose: &Pose<3>| {
        let mut coordinates = pose.log::<6>();
        coordinates.fixed_rows_mut::<3>(0).copy_from(&pose.translation);
        coordinates
    };
    let rows: Vec<Vector<6>> = poses.map(coordinates).collect();
    for &axis in freedoms(dimension) {
        put_column(out, rows.iter().map(|row| (row[axis] * steps[axis / 3]).round() as i64));
    }
}

struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    #[inline]
    fn unsigned(&mut self) -> Result<u64, Invalid> {
        // Nearly all have one or two bytes, and which of the two cannot be predicted.
        if let [low, high, ..] = *self.0
            && low & high < 0x80
        {
            let more = low >> 7;
            self.0 = &self.0[1 + usize::from(more)..];
            return Ok(u64::from(low & 0x7f) | u64::from(high * more) << 7);
        }
        self.long()
    }

    #[cold]
    fn long(&mut self) -> Result<u64, Invalid> {
        decode_varint(&mut self.0).map_err(|_| Invalid("the packed data ends early".to_owned()))
    }

    #[inline]
    fn signed(&mut self) -> Result<i64, Invalid> {
        self.unsigned().map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    fn count(&mut self, limit: usize, what: &str) -> Result<usize, Invalid> {
        let count = self.unsigned()?;
        ensure!(count <= limit as u64, "more than {limit} {what}");
        Ok(count as usize)
    }

    fn column(&mut self, count: usize) -> Result<Vec<i64>, Invalid> {
        let mut value = 0i64;
        let next = |_| {
            value = value.wrapping_add(self.signed()?);
            Ok(value)
        };
        (0..count).map(next).collect()
    }

    fn poses(
        &mut self,
        count: usize,
        steps: [f64; 2],
        dimension: Dimension,
    ) -> Result<Vec<Pose<3>>, Invalid> {
        let mut rows = vec![Vector::<6>::zeros(); count];
        for &axis in freedoms(dimension) {
            for (row, value) in rows.iter_mut().zip(self.column(count)?) {
                row[axis] = value as f64 / steps[axis / 3];
            }
        }
        let pose = |row: &Vector<6>| Pose {
            rotation: Rotation3::new(row.fixed_rows::<3>(3).into_owned()).into_inner(),
            translation: row.fixed_rows::<3>(0).into_owned(),
        };
        Ok(rows.iter().map(pose).collect())
    }

    fn information(&mut self, dimension: Dimension) -> Result<Option<Matrix<6>>, Invalid> {
        if self.unsigned()? == 0 {
            return Ok(None);
        }
        let mut root = Matrix::<6>::zeros();
        for entry in lower_triangle(dimension) {
            let (bytes, rest) = super::required(self.0.split_first_chunk(), "a step's information")?;
            (root[entry], self.0) = (f64::from(f32::from_le_bytes(*bytes)), rest);
            let sound = root[entry].abs() < 1e15 && (entry.0 != entry.1 || root[entry] > 0.0);
            ensure!(sound, "a step's information is not positive definite");
        }
        Ok(Some(product(&root, dimension)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_of_every_length_are_read_up_to_the_last_byte() {
        let numbers: Vec<u64> = (0..64).rev().flat_map(|bits| [1 << bits, (1 << bits) - 1]).collect();
        let mut bytes = Vec::new();
        numbers.iter().for_each(|&number| encode_varint(number, &mut bytes));
        let mut reader = Reader(&bytes);
        let read: Vec<_> = std::iter::from_fn(|| reader.unsigned().ok()).collect();
        assert_eq!(read, numbers);
        assert!(Reader(&[0x80]).unsigned().is_err());
    }
}
