//! False and missed merges on generated sites that repeat.

use std::sync::Arc;

use anyhow::Result;
use fleetmap::internal::geometry::Pose;
use fleetmap::internal::merge::{Engine, PlacedRun, Snapshot};
use fleetmap::internal::settings::Settings;
use fleetmap::internal::sim::{Fleet, Repeating};
use fleetmap::internal::submap::RunId;
use rayon::prelude::*;

use crate::submaps;

const ROBOTS: usize = 3;
/// Metres. No site repeats at under 2.4 m, so a map with a pose this far off is wrong by a whole period.
const WRONG: f64 = 1.0;
/// Two robots have met if this many metres of one's path lie within a metre of the other's.
const MET: f64 = 15.0;

/// Count false and missed merges on generated sites that repeat
#[derive(clap::Args)]
pub struct Args {
    /// Sites of each kind
    #[arg(long, default_value = "50")]
    sites: u64,
    /// The seed of the first site
    #[arg(long, default_value = "1000")]
    seed: u64,
    /// The values of `loops.margin` to merge each site with
    #[arg(long, value_delimiter = ',', default_value = "5")]
    margins: Vec<f64>,
}

#[derive(Clone, Default)]
struct Count {
    joins: usize,
    /// The seeds of the sites with a wrong map.
    wrong: Vec<u64>,
    /// Pairs of robots that met, and those of them that are in different maps.
    met: usize,
    missed: usize,
}

impl Count {
    fn of(snapshot: &Snapshot, fleet: &Fleet, seed: u64) -> Self {
        let rows =
            |run: &PlacedRun| (run.id.0 as usize, run.trajectory().map(|row| row.1).collect::<Vec<_>>());
        let is_wrong = snapshot.maps.iter().any(|map| fleet.error(map.runs.iter().map(rows)).worst > WRONG);
        let map_of = |robot: usize| snapshot.run(RunId(robot as u64)).map(|(map, _)| map.id);
        let pairs = (0..ROBOTS).flat_map(|a| (0..a).map(move |b| (a, b)));
        let met: Vec<_> =
            pairs.filter(|&(a, b)| shared_metres(&fleet.truth(a), &fleet.truth(b)) > MET).collect();
        Self {
            joins: ROBOTS.saturating_sub(snapshot.maps.len()),
            wrong: is_wrong.then_some(seed).into_iter().collect(),
            met: met.len(),
            missed: met.iter().filter(|&&(a, b)| map_of(a) != map_of(b)).count(),
        }
    }

    fn add(&mut self, other: &Self) {
        self.joins += other.joins;
        self.wrong.extend(&other.wrong);
        self.met += other.met;
        self.missed += other.missed;
    }

    fn print(&self, name: &str, margin: f64) {
        let Self { joins, wrong, met, missed } = self;
        println!(
            "{name}, margin {margin}: {joins} joins; {} wrong sites {wrong:?}; {missed} missed of {met} pairs that met",
            wrong.len()
        );
    }
}

fn shared_metres(path: &[Pose<3>], other: &[Pose<3>]) -> f64 {
    let is_shared =
        |pose: &Pose<3>| other.iter().any(|near| (near.translation - pose.translation).norm() < 1.0);
    let steps = path.windows(2).filter(|step| is_shared(&step[0]));
    steps.map(|step| (step[1].translation - step[0].translation).norm()).sum()
}

/// One count for each margin.
fn merge_site(kind: Repeating, seed: u64, margins: &[f64]) -> Result<Vec<Count>> {
    let fleet = kind.fleet(ROBOTS, seed);
    let run = |robot: usize| {
        submaps::of_scans(&robot.to_string(), RunId(robot as u64), fleet.dimension(), fleet.scans(robot))
    };
    let submaps: Vec<_> = (0..ROBOTS).flat_map(run).map(|finished| Arc::new(finished.submap)).collect();
    let merge = |&margin: &f64| {
        let mut settings = Settings::default();
        settings.loops.margin = margin;
        let mut engine = Engine::new(&settings);
        for submap in &submaps {
            engine.add_submap(submap.clone())?;
        }
        // What a live robot is told first, before any refinement.
        engine.update(&mut |_| {});
        Ok(Count::of(&engine.snapshot(), &fleet, seed))
    };
    margins.iter().map(merge).collect()
}

pub fn run(args: &Args) -> Result<()> {
    let mut totals = vec![Count::default(); args.margins.len()];
    for kind in Repeating::ALL {
        let site = |number| merge_site(kind, args.seed.wrapping_add(number), &args.margins);
        let sites: Vec<_> = (0..args.sites).into_par_iter().map(site).collect::<Result<_>>()?;
        for (index, total) in totals.iter_mut().enumerate() {
            let mut count = Count::default();
            sites.iter().for_each(|site| count.add(&site[index]));
            count.print(&format!("{kind:?}"), args.margins[index]);
            total.add(&count);
        }
    }
    totals.iter().zip(&args.margins).for_each(|(total, &margin)| total.print("All", margin));
    Ok(())
}
