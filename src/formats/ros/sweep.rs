//! The messages that carry scans.

use std::f64::consts::{PI, TAU};

use super::{Kind, Wire};
use crate::formats::cloud::{Column, Scalar, find_axes, find_intensity, gather};
use crate::geometry::{Point, Scan, Stamp};

const LONGEST_SWEEP: f64 = Scan::LONGEST_SWEEP;
/// A laser misses much near its stated range, so a beam with no return vouches only for this share of it.
const SURELY_SEEN: f32 = 0.9;
const TIME_FIELDS: [&str; 5] = ["t", "time", "timestamp", "time_stamp", "offset_time"];

/// A scan as the sensor sent it.
#[derive(Clone, Debug, Default)]
pub struct Sweep {
    pub stamp: Stamp,
    pub frame: String,
    pub points: Vec<Point>,
    /// How far a laser's beams with no return would have seen.
    pub no_returns: Vec<Point>,
    /// Seconds from `stamp` to each point. Empty if they are not known.
    pub offsets: Vec<f32>,
    /// Of a cloud's points, or none.
    pub intensities: Vec<f32>,
    /// Radians that a laser's beams span, whether or not they returned.
    fan: Option<f64>,
    /// Seconds from a laser's first beam to its last.
    duration: f32,
}

impl Sweep {
    pub fn empty(stamp: Stamp) -> Self {
        Self { stamp, ..Self::default() }
    }

    /// Fills in as much as can be read, so that a broken scan still has its stamp.
    pub fn decode(&mut self, kind: Kind, mut wire: Wire) -> Result<(), String> {
        (self.stamp, self.frame) = wire.header()?;
        match kind {
            Kind::PointCloud2 => self.decode_cloud(wire)?,
            Kind::Livox => self.decode_livox(wire)?,
            _ => self.decode_laser(kind, wire)?,
        }
        if self.points.is_empty() && self.no_returns.is_empty() {
            Err("no beam has a return".to_owned())
        } else {
            Ok(())
        }
    }

    /// Whether the offsets follow from the order of the beams, and so can be the wrong way round.
    pub fn is_timed_laser(&self) -> bool {
        self.duration != 0.0
    }

    #[cfg(feature = "ros2")]
    pub fn is_planar(&self) -> bool {
        crate::geometry::is_planar(&self.points)
    }

    /// Makes a laser's last beam its earliest.
    pub fn reverse(&mut self) {
        if self.is_timed_laser() {
            self.offsets.iter_mut().for_each(|offset| *offset = self.duration - *offset);
        }
    }

    /// With at most `most` points.
    pub fn thinned(&self, most: usize) -> Self {
        // An odd step does not pick the same ring of a 3D laser each time.
        let step = self.points.len().div_ceil(most) | 1;
        Self {
            frame: self.frame.clone(),
            points: self.points.iter().copied().step_by(step).collect(),
            no_returns: Vec::new(),
            intensities: Vec::new(),
            offsets: self.offsets.iter().copied().step_by(step).collect(),
            ..*self
        }
    }

    /// Radians of bearing that the sensor covers.
    pub fn field_of_view(&self) -> f64 {
        const SECTORS: f64 = 36.0;
        // A depth camera looks along its z axis.
        if self.fan.is_none() && self.points.iter().all(|point| point[2] > 0.0) {
            return PI / 2.0;
        }
        self.fan.unwrap_or_else(|| {
            let sector =
                |[x, y, _]: &Point| ((f64::from(y.atan2(*x)) + PI) / TAU * SECTORS).min(SECTORS - 1.0) as u32;
            f64::from(self.points.iter().fold(0u64, |seen, point| seen | 1 << sector(point)).count_ones())
                * TAU
                / SECTORS
        })
    }

    fn decode_laser(&mut self, kind: Kind, mut wire: Wire) -> Result<(), String> {
        let [first, _, step] = [wire.f32()?, wire.f32()?, wire.f32()?].map(f64::from);
        let [beam_time, _, nearest, farthest] = [wire.f32()?, wire.f32()?, wire.f32()?, wire.f32()?];
        // Old drivers write 0 or the maximum for no return.
        let is_return = |range: &f32| *range >= nearest && *range > 0.0 && *range < farthest;
        let ranges = if kind == Kind::LaserScan {
            wire.list(Wire::f32)?
        } else {
            // The last echo has passed through dust and rain.
            wire.structs(|wire| Ok(wire.list(Wire::f32)?.into_iter().filter(is_return).fold(0.0, f32::max)))?
        };
        if !(first + step).is_finite() {
            return Err("the beams' angles are not finite".to_owned());
        }
        self.fan = Some((step.abs() * ranges.len() as f64).min(TAU));
        let is_timed = beam_time != 0.0 && f64::from(beam_time.abs()) * (ranges.len() as f64) < LONGEST_SWEEP;
        self.duration = if is_timed { beam_time * ranges.len().saturating_sub(1) as f32 } else { 0.0 };
        for (beam, range) in ranges.iter().enumerate() {
            let (sin, cos) = (first + step * beam as f64).sin_cos();
            let end = |range: f32| [range * cos as f32, range * sin as f32, 0.0];
            if is_return(range) {
                self.points.push(end(*range));
                self.offsets.extend(is_timed.then_some(beam_time * beam as f32));
            } else if *range >= farthest && farthest > 0.0 {
                self.no_returns.push(end(SURELY_SEEN * farthest.min(1e3)));
            }
        }
        Ok(())
    }

    fn decode_livox(&mut self, mut wire: Wire) -> Result<(), String> {
        let (_first_time, _count, _lidar) = (wire.u64()?, wire.u32()?, wire.take(4)?);
        let point = |wire: &mut Wire| {
            let (nanoseconds, point) = (wire.u32()?, [wire.f32()?, wire.f32()?, wire.f32()?]);
            let (reflectivity, _tag_and_line) = (wire.u8()?, wire.take(2)?);
            Ok((point, (nanoseconds as f32 / 1e9, f32::from(reflectivity))))
        };
        (self.points, (self.offsets, self.intensities)) =
            wire.structs(point)?.into_iter().filter(|(point, _)| is_return(point)).unzip();
        if self.offsets.iter().any(|&offset| f64::from(offset) > LONGEST_SWEEP) {
            self.offsets.clear();
        }
        Ok(())
    }

    fn decode_cloud(&mut self, mut wire: Wire) -> Result<(), String> {
        let (height, width) = (wire.u32()? as usize, wire.u32()? as usize);
        let fields =
            wire.structs(|wire| Ok((wire.string()?, wire.u32()? as usize, wire.u8()?, wire.u32()?)))?;
        let (big_endian, stride, row_step) = (wire.u8()? != 0, wire.u32()? as usize, wire.u32()? as usize);
        let data = wire.bytes()?;
        let column = |field: usize| {
            let (name, offset, datatype, _) = &fields[field];
            let scalar = scalar_of(*datatype).filter(|scalar| offset + scalar.size() <= stride);
            let scalar = scalar.ok_or_else(|| format!("field {name} has a wrong type or offset"))?;
            Ok::<_, String>(Column { scalar, offset: *offset, stride, big_endian })
        };
        let [x, y, z] = find_axes(fields.iter().map(|field| field.0.as_str()))?;
        let axes = [column(x)?, column(y)?, column(z)?];
        let time = fields.iter().position(|field| TIME_FIELDS.contains(&field.0.as_str()));
        let time = time.and_then(|field| column(field).ok());
        let intensity =
            find_intensity(fields.iter().map(|field| field.0.as_str())).and_then(|field| column(field).ok());

        // Some drivers leave row_step at 0.
        let row_step = row_step.max(width * stride);
        let (mut points, mut times, mut intensities) = (Vec::new(), Vec::new(), Vec::new());
        for row in 0..if width == 0 { 0 } else { height } {
            let bytes = data.get(row * row_step..).unwrap_or_default();
            for (index, point) in gather::<f32, 3>(bytes, axes, width)?.into_iter().enumerate() {
                if is_return(&point) {
                    points.push(point);
                    times.extend(time.map(|column| column.get(bytes, index)));
                    intensities.extend(intensity.map(|column| column.get(bytes, index) as f32));
                }
            }
        }
        (self.points, self.intensities) = (points, intensities);
        self.offsets = time.and_then(|column| offsets(&times, column.scalar, self.stamp)).unwrap_or_default();
        Ok(())
    }
}

fn is_return(point: &Point) -> bool {
    point.iter().all(|value| value.is_finite()) && *point != [0.0; 3]
}

fn scalar_of(datatype: u8) -> Option<Scalar> {
    use Scalar::{F32, F64, Signed, Unsigned};
    let scalars = [
        Signed(1),
        Unsigned(1),
        Signed(2),
        Unsigned(2),
        Signed(4),
        Unsigned(4),
        F32,
        F64,
        Signed(8),
        Unsigned(8),
    ];
    scalars.get(usize::from(datatype).checked_sub(1)?).copied()
}

/// Point times come in any unit, and count from the stamp or from an epoch. `None` if they tell nothing.
fn offsets(times: &[f64], scalar: Scalar, stamp: Stamp) -> Option<Vec<f32>> {
    let first = times.iter().copied().reduce(f64::min)?;
    let span = times.iter().copied().reduce(f64::max)? - first;
    let is_too_coarse = scalar == Scalar::F32 && first > 1e9;
    if span == 0.0 || is_too_coarse || times.iter().any(|time| !time.is_finite()) {
        return None;
    }
    let unit = [1.0, 1e3, 1e6, 1e9].into_iter().find(|unit| span / unit < LONGEST_SWEEP)?;
    // On a clock of the sensor's own, the sweep is taken to start at the stamp.
    let zero =
        [0.0, stamp.seconds() * unit].into_iter().find(|zero| (first - zero).abs() / unit < LONGEST_SWEEP);
    Some(times.iter().map(|time| ((time - zero.unwrap_or(first)) / unit) as f32).collect())
}
