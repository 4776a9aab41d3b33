//! What the lines above a table of fixes say of its columns.

use crate::formats::text::quoted;

const NAMES: &str = "name the columns stamp, latitude, longitude, altitude and sigma";

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Stamp,
    /// A time that gives way to a stamp, as that of a message's arrival does.
    Time,
    Latitude,
    Longitude,
    Altitude,
    Sigma,
    /// The accuracy of something else than the position on the ground.
    OtherSigma,
}

fn role(name: &str) -> Option<Role> {
    let name = name.to_lowercase();
    let words: Vec<_> = name.split(|letter: char| !letter.is_alphabetic()).collect();
    // Short words must stand alone, or a latency would be a latitude.
    let says = |short: &[&str], long: &[&str]| {
        words.iter().any(|word| short.contains(word)) || long.iter().any(|part| name.contains(part))
    };
    let is_altitude = says(&["alt", "z", "up"], &["altitude", "height", "elevation"]);
    if says(&["sd", "acc", "hacc", "eph", "err"], &["sigma", "std", "accuracy", "error"]) {
        let is_other = is_altitude || says(&["v"], &["vertical", "speed", "heading", "time"]);
        return Some(if is_other { Role::OtherSigma } else { Role::Sigma });
    }
    let roles = [
        (Role::Latitude, says(&["lat"], &["latitude", "latdeg"])),
        (Role::Longitude, says(&["lon", "long", "lng"], &["longitude", "londeg"])),
        (Role::Altitude, is_altitude),
        (Role::Stamp, says(&[], &["stamp"])),
        (Role::Time, says(&["t", "ts", "utc"], &["time"])),
    ];
    roles.into_iter().find_map(|(role, fits)| fits.then_some(role))
}

/// Where each part of a fix is in a row.
pub struct Columns {
    pub width: usize,
    pub stamp: usize,
    pub latitude: usize,
    pub longitude: usize,
    pub altitude: Option<usize>,
    pub sigma: Option<usize>,
}

impl Columns {
    /// `headings` and `comments` are the cells of the lines above the rows, the nearest first.
    pub fn of(headings: &[Vec<String>], comments: &[Vec<String>]) -> Result<Self, String> {
        const PLAIN: Columns =
            Columns { width: 5, stamp: 0, latitude: 1, longitude: 2, altitude: Some(3), sigma: Some(4) };
        let place = |cells: &[String], wanted| cells.iter().position(|cell| role(cell) == Some(wanted));
        let position = |cells: &[String]| [Role::Latitude, Role::Longitude].map(|role| place(cells, role));
        // Anything else is a title or a remark.
        let names_columns = |cells: &&Vec<String>| {
            position(cells) != [None; 2]
                && 2 * cells.iter().filter_map(|cell| role(cell)).count() > cells.len().min(5)
        };
        if let Some(names) = headings.iter().chain(comments).find(names_columns) {
            return Self::named(names);
        }
        let is_swapped = |cells: &Vec<String>| matches!(position(cells), [Some(lat), Some(lon)] if lon < lat);
        let is_unknown =
            |cells: &Vec<String>| cells.len() == PLAIN.width && position(cells) != [Some(1), Some(2)];
        if headings.iter().chain(comments).any(is_swapped) || headings.iter().any(is_unknown) {
            return Err(format!("the heading does not say which column is which; {NAMES}"));
        }
        Ok(PLAIN)
    }

    fn named(cells: &[String]) -> Result<Self, String> {
        // A first cell with no name heads the rows' numbers. A unit belongs to the name before it.
        let is_name =
            |&(at, cell): &(usize, &String)| (at == 0 || !cell.is_empty()) && !cell.starts_with(['[', '(']);
        let names: Vec<_> = cells.iter().enumerate().filter(is_name).map(|(_, name)| name).collect();
        let place = |wanted| names.iter().position(|name| role(name) == Some(wanted));
        let (altitude, sigma) = (place(Role::Altitude), place(Role::Sigma));
        // If all else is named, the last column can be only one thing.
        let unknown: Vec<_> = (0..names.len()).filter(|&at| role(names[at]).is_none()).collect();
        let mut spare = unknown.first().copied().filter(|_| names.len() == 5 && unknown.len() == 1);
        let mut needed = |found: Option<usize>, what: &str| {
            found.or_else(|| spare.take()).ok_or_else(|| {
                let others = Vec::from_iter(unknown.iter().map(|&at| quoted(names[at]))).join(", ");
                format!("no column is named as the {what} (unknown names: {others}); {NAMES}")
            })
        };
        Ok(Self {
            width: names.len(),
            stamp: needed(place(Role::Stamp).or(place(Role::Time)), "stamp")?,
            latitude: needed(place(Role::Latitude), "latitude")?,
            longitude: needed(place(Role::Longitude), "longitude")?,
            altitude,
            sigma,
        })
    }
}
