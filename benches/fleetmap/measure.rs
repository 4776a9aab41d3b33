//! Clocks, memory, quantiles, and the options that the jobs share.

use std::fmt;
use std::time::Instant;

use anyhow::{Context, Result};
use fleetmap::internal::geometry::Dimension;

/// The result of `work`, and its wall time in seconds.
pub fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let began = Instant::now();
    (work(), began.elapsed().as_secs_f64())
}

fn read_proc(process: u32, file: &str) -> Result<String> {
    let path = format!("/proc/{process}/{file}");
    std::fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))
}

/// User and system time of all of a process's threads.
pub fn cpu_seconds(process: u32) -> Result<f64> {
    const TICKS_PER_SECOND: f64 = 100.0;
    let stat = read_proc(process, "stat")?;
    let (_, after_name) = stat.rsplit_once(')').context("the process has no name")?;
    let ticks = after_name.split_whitespace().skip(11).take(2).map(str::parse::<f64>);
    Ok(ticks.sum::<Result<f64, _>>()? / TICKS_PER_SECOND)
}

/// The most memory that a process has had resident.
pub fn peak_megabytes(process: u32) -> Result<f64> {
    megabytes(process, "VmHWM:")
}

pub fn resident_megabytes(process: u32) -> Result<f64> {
    megabytes(process, "VmRSS:")
}

fn megabytes(process: u32, key: &str) -> Result<f64> {
    let status = read_proc(process, "status")?;
    let size = status.split(key).nth(1).and_then(|rest| rest.split_whitespace().next());
    Ok(size.context("the process has ended")?.parse::<f64>()? * 1024.0 / 1e6)
}

/// Times in seconds, shown in milliseconds.
pub struct Times(Vec<f64>);

impl FromIterator<f64> for Times {
    fn from_iter<I: IntoIterator<Item = f64>>(seconds: I) -> Self {
        let mut seconds = Vec::from_iter(seconds);
        seconds.sort_by(f64::total_cmp);
        Self(seconds)
    }
}

impl Times {
    /// The quantile by nearest rank; NaN if there are no times.
    pub fn milliseconds(&self, share: f64) -> f64 {
        let rank = (share * self.0.len() as f64).ceil() as usize;
        1e3 * self.0.get(rank.saturating_sub(1)).unwrap_or(&f64::NAN)
    }
}

impl fmt::Display for Times {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [median, high, most] = [0.5, 0.99, 1.0].map(|share| self.milliseconds(share));
        write!(f, "p50 {median:.2} ms, p99 {high:.2} ms, max {most:.2} ms, of {}", self.0.len())
    }
}

pub fn dimension(text: &str) -> Result<Dimension, &'static str> {
    match text {
        "2" => Ok(Dimension::Two),
        "3" => Ok(Dimension::Three),
        _ => Err("must be 2 or 3"),
    }
}

pub fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|value| (1e-3..=1e6).contains(value)).ok_or("must be from 0.001 to 1000000")
}
