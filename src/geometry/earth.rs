//! Places on the WGS 84 ellipsoid, and satellite fixes. The `earth` frame is Earth-centred and Earth-fixed.

use geodesy::prelude::{Coor4D, Ellipsoid, GeoCart};

use super::{Matrix, Pose, Stamp, Vector};

/// Metres. It stands for a fix that has no altitude.
const NO_ALTITUDE: f64 = 1e4;

fn wgs84() -> Ellipsoid {
    Ellipsoid::new(6_378_137.0, 1.0 / 298.257_223_563)
}

/// Degrees, and metres above the ellipsoid.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Geodetic {
    pub latitude: f64,
    pub longitude: f64,
    pub altitude: f64,
}

impl Geodetic {
    pub fn of(in_earth: &Vector<3>) -> Self {
        let Coor4D([longitude, latitude, altitude, _]) =
            wgs84().geographic(&Coor4D([in_earth.x, in_earth.y, in_earth.z, 0.0]));
        Self { latitude: latitude.to_degrees(), longitude: longitude.to_degrees(), altitude }
    }

    pub fn in_earth(&self) -> Vector<3> {
        let radians = Coor4D([self.longitude.to_radians(), self.latitude.to_radians(), self.altitude, 0.0]);
        let Coor4D([x, y, z, _]) = wgs84().cartesian(&radians);
        Vector::from([x, y, z])
    }

    /// The frame here whose axes point east, north and up.
    pub fn earth_from_local(&self) -> Pose<3> {
        let [(north, out), (sin, cos)] =
            [self.latitude, self.longitude].map(|degrees| degrees.to_radians().sin_cos());
        let (east, up) = (Vector::from([-sin, cos, 0.0]), Vector::from([out * cos, out * sin, north]));
        Pose { rotation: Matrix::from_columns(&[east, up.cross(&east), up]), translation: self.in_earth() }
    }
}

/// Where a satellite receiver's antenna was.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fix {
    /// On the clock of the scans.
    pub stamp: Stamp,
    pub position: Geodetic,
    /// Standard deviations in metres: along each level axis, and upwards.
    pub sigma: [f64; 2],
    /// In the sensor's frame.
    pub antenna: Vector<3>,
}

impl Fix {
    /// An altitude of NaN is unknown. The error says what is wrong.
    pub fn new(
        stamp: Stamp,
        mut position: Geodetic,
        mut sigma: [f64; 2],
        antenna: Vector<3>,
    ) -> Result<Self, &'static str> {
        if position.altitude.is_nan() {
            (position.altitude, sigma[1]) = (0.0, NO_ALTITUDE);
        }
        let Geodetic { latitude, longitude, altitude } = position;
        let checks = [
            (latitude.abs() <= 90.0, "the latitude is not within ±90°"),
            ((-180.0..=360.0).contains(&longitude), "the longitude is not within ±180°"),
            ([latitude, longitude] != [0.0; 2], "it is at 0°, 0°, as from a receiver that has no fix"),
            (altitude.abs() <= 1e5, "the altitude is not within ±100 km"),
            (sigma.iter().all(|sigma| *sigma > 0.0 && *sigma <= 1e6), "sigma is not a length above 0"),
            (antenna.iter().all(|metres| metres.abs() <= 1e4), "the antenna's offset is absurd"),
        ];
        checks
            .iter()
            .find(|check| !check.0)
            .map_or(Ok(Self { stamp, position, sigma, antenna }), |check| Err(check.1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_axes_of_the_ellipsoid_and_a_place_between_them_convert_both_ways() {
        let at = |latitude, longitude, altitude| Geodetic { latitude, longitude, altitude };
        assert!((at(0.0, 90.0, 10.0).in_earth() - Vector::from([0.0, 6_378_147.0, 0.0])).norm() < 1e-6);
        assert!((at(90.0, 0.0, 0.0).in_earth().z - 6_356_752.314_245).abs() < 1e-5);
        let south = at(-33.9, -70.6, 520.0);
        let above = Geodetic::of(&south.earth_from_local().apply(&Vector::from([0.0, 0.0, 80.0])));
        assert!(
            (above.latitude + 33.9).abs() + (above.longitude + 70.6).abs() < 1e-9
                && (above.altitude - 600.0).abs() < 1e-5
        );
        let onward = Geodetic::of(&south.earth_from_local().apply(&Vector::from([1.0, 1.0, 0.0])));
        assert!(onward.latitude > south.latitude && onward.longitude > south.longitude);
    }
}
