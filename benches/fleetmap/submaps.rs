//! Submaps as agents would send them, made before the clock starts.

use std::path::Path;

use anyhow::{Context, Result};
use fleetmap::internal::agent::mapping::{Finished, Finisher, Tracker};
use fleetmap::internal::geometry::{Dimension, Scan};
use fleetmap::internal::settings::Settings;
use fleetmap::internal::sim::Fleet;
use fleetmap::internal::submap::RunId;
use fleetmap::internal::wire::{self, pb};
use prost::Message;
use rayon::prelude::*;

pub const SEED: u64 = 1;

/// The cache file.
#[derive(Message)]
struct Cache {
    #[prost(message, repeated, tag = 1)]
    robots: Vec<Robot>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Robot {
    #[prost(string, tag = 1)]
    pub name: String,
    #[prost(uint64, tag = 2)]
    pub run: u64,
    /// By sequence number.
    #[prost(message, repeated, tag = 3)]
    pub submaps: Vec<Encoded>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Encoded {
    /// From the robot's first scan to this submap's last.
    #[prost(double, tag = 1)]
    pub seconds: f64,
    /// The last keyframe, in the odometry's frame.
    #[prost(message, required, tag = 2)]
    pub position: pb::Vector,
    #[prost(bytes = "vec", tag = 3)]
    pub bytes: Vec<u8>,
}

/// Does an agent's mapping, with the default settings.
pub fn of_scans(name: &str, run: RunId, dimension: Dimension, scans: Vec<Scan>) -> Vec<Finished> {
    let settings = Settings::default();
    let mut tracker = Tracker::new(dimension, &settings);
    let mut finisher = Finisher::new(name, run, dimension, &settings);
    let mut drafts: Vec<_> = scans.into_iter().filter_map(|scan| tracker.push(scan)).collect();
    drafts.extend(tracker.finish());
    drafts.into_iter().map(|draft| finisher.finish(draft)).collect()
}

pub fn simulate(fleet: &Fleet, index: usize, run: u64) -> Result<Robot> {
    let name = format!("robot-{index}");
    let start = fleet.scan(index, 0).stamp.seconds();
    let encode = |Finished { submap, candidates, .. }: Finished| {
        let (scan, keyframe) = submap.scans.last().zip(submap.keyframes.last()).context("an empty submap")?;
        Ok(Encoded {
            seconds: scan.stamp.seconds() - start,
            position: (submap.odom_from_submap * keyframe.submap_from_sensor).translation.into(),
            bytes: wire::encode(&submap, &candidates, Default::default())?,
        })
    };
    let finished = of_scans(&name, RunId(run), fleet.dimension(), fleet.scans(index));
    Ok(Robot { submaps: finished.into_iter().map(encode).collect::<Result<_>>()?, name, run })
}

pub fn of_warehouse(dimension: Dimension, count: usize) -> Result<Vec<Robot>> {
    of_fleet("warehouse", &Fleet::new(dimension, count, SEED))
}

/// The first robot is always mapped afresh; if it comes out as it was cached, the cache is taken to be current.
pub fn of_fleet(site: &str, fleet: &Fleet) -> Result<Vec<Robot>> {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    std::fs::create_dir_all(folder)?;
    let count = fleet.robots();
    let path = folder.join(format!("{site}-{count}-robots-{}.submaps", fleet.dimension()));
    let first = simulate(fleet, 0, 1)?;
    if let Some(Cache { robots }) = std::fs::read(&path).ok().and_then(|bytes| Cache::decode(&*bytes).ok())
        && robots.len() == count
        && robots[0] == first
    {
        return Ok(robots);
    }
    eprintln!("mapping {count} robots into {}", path.display());
    let others = (1..count).into_par_iter().map(|index| simulate(fleet, index, index as u64 + 1));
    let cache = Cache { robots: rayon::iter::once(Ok(first)).chain(others).collect::<Result<_>>()? };
    std::fs::write(&path, cache.encode_to_vec())
        .with_context(|| format!("cannot write {}", path.display()))?;
    Ok(cache.robots)
}
