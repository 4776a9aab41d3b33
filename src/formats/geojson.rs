//! Paths on the Earth as GeoJSON (RFC 7946).

use std::io::Write;
use std::path::Path;

use super::{FormatError, file};
use crate::geometry::{Geodetic, Vector};

/// Writes one LineString for each path, with its properties. The positions are Earth-centred.
pub fn write(
    path: &Path,
    paths: impl Iterator<Item = (serde_json::Value, impl Iterator<Item = Vector<3>>)>,
) -> Result<(), FormatError> {
    file::create(path, |out| {
        write!(out, r#"{{"type":"FeatureCollection","features":["#)?;
        for (number, (properties, positions)) in paths.enumerate() {
            let comma = if number > 0 { "," } else { "" };
            write!(out, "{comma}\n{{\"type\":\"Feature\",\"properties\":{properties},")?;
            write!(out, r#""geometry":{{"type":"LineString","coordinates":["#)?;
            let mut positions = positions.map(|position| Geodetic::of(&position)).peekable();
            let first = positions.next();
            // A line needs two positions.
            let again = first.filter(|_| positions.peek().is_none());
            for (index, at) in first.into_iter().chain(again).chain(positions).enumerate() {
                let comma = if index > 0 { "," } else { "" };
                write!(out, "{comma}[{:.8},{:.8},{:.3}]", at.longitude, at.latitude, at.altitude)?;
            }
            write!(out, "]}}}}")?;
        }
        writeln!(out, "\n]}}")
    })
}
