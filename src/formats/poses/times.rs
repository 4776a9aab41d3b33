//! Lists of times, and the unit of stamps.

use std::path::Path;

use crate::formats::FormatError;
use crate::formats::text::{TextReader, number};
use crate::geometry::Stamp;

/// The stamps of one recording, from numbers in a unit that is not stated.
pub(in crate::formats) fn stamps_of(values: &[f64]) -> Vec<Stamp> {
    let unit = ticks_per_second(values);
    values.iter().map(|value| Stamp::from_seconds(value / unit)).collect()
}

/// Tells seconds from milli-, micro- and nanoseconds: by which gives a date of our time, else by the steps.
fn ticks_per_second(stamps: &[f64]) -> f64 {
    let mut steps: Vec<f64> = stamps.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
    steps.sort_by(f64::total_cmp);
    let step = steps.get(steps.len() / 2).copied().unwrap_or(0.0);
    let largest = stamps.iter().fold(0.0, |largest, stamp| stamp.abs().max(largest));
    let is_date = |unit: &f64| (5e8..5e9).contains(&(largest / unit)) && step / unit < 1e3;
    let otherwise = if step >= 1e6 || largest >= 9e9 { 1e9 } else { 1.0 };
    [1.0, 1e3, 1e6, 1e9].into_iter().find(is_date).unwrap_or(otherwise)
}

/// Seconds since 1970 of `2011-09-26 13:02:25.05` or `2011-09-26T13:02:25.05Z`, taken as UTC.
pub(in crate::formats) fn date<'a>(fields: impl Iterator<Item = &'a str>) -> Option<f64> {
    let parts = fields.flat_map(|field| field.trim_end_matches('Z').split(['-', ':', 'T']));
    let [year, month, day, hour, minute, second] = parts.collect::<Vec<_>>()[..] else { return None };
    let month = time::Month::try_from(month.parse::<u8>().ok()?).ok()?;
    let day = time::Date::from_calendar_date(year.parse().ok()?, month, day.parse().ok()?).ok()?;
    let minute = day.with_hms(hour.parse().ok()?, minute.parse().ok()?, 0).ok()?.assume_utc();
    let second = Stamp::from_seconds(number(second).filter(|second| (0.0..61.0).contains(second))?);
    Some(minute.unix_timestamp() as f64 + second.seconds())
}

/// Reads one stamp or date a row.
pub fn read_times(path: &Path) -> Result<Vec<Stamp>, FormatError> {
    let (mut reader, mut times) = (TextReader::open(path)?, Vec::new());
    while let Some(line) = reader.next_line()? {
        if let Some(seconds) = date(line.fields()) {
            times.push(seconds);
        } else if !(times.is_empty() && line.is_heading()) {
            let row = line.finite_numbers(0)?;
            let [time] = row[..] else {
                let expected = "expected one stamp (with a decimal point, not a comma)";
                return Err(line.error(format_args!("{expected}, found {} numbers", row.len())));
            };
            times.push(time);
        }
    }
    reader.expect_whole()?;
    if times.is_empty() { Err(FormatError::new(path, "holds no stamp")) } else { Ok(stamps_of(&times)) }
}
