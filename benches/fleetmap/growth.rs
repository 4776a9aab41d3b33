//! What one new submap costs the engine, against the size of the site.

use std::num::NonZero;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use fleetmap::internal::geometry::Dimension;
use fleetmap::internal::merge::{Engine, Scope, Stage};
use fleetmap::internal::output::StageTimes;
use fleetmap::internal::settings::Settings;
use fleetmap::internal::submap::Candidate;
use fleetmap::internal::wire::{self, End};

use crate::measure::{self, Times, timed};
use crate::plot::{self, Line};
use crate::submaps::{self, Encoded, Robot};

/// In the order in which they run: the quick stages, the heavy ones on what changed, and the pass over the whole
/// site that follows a pause in the input.
const CALLS: [&str; 3] = ["correction", "heavy stages", "whole site"];

/// Time the engine's calls for one new submap, at sites of several sizes
#[derive(clap::Args)]
pub struct Args {
    /// 2 or 3
    #[arg(long, default_value = "2", value_parser = measure::dimension)]
    dimension: Dimension,
    /// The sites' sizes; their area grows with them
    #[arg(long, value_delimiter = ',', default_value = "10,30,100,400")]
    robots: Vec<NonZero<usize>>,
    /// New submaps to time at each site, each from another robot
    #[arg(long, default_value = "9")]
    samples: NonZero<usize>,
    /// Where to write the plot
    #[arg(long, value_name = "FILE.svg", default_value = concat!(env!("CARGO_TARGET_TMPDIR"), "/growth.svg"))]
    plot: PathBuf,
}

/// One of the engine's calls, over the samples of one site.
#[derive(Default)]
struct Cost {
    seconds: Vec<f64>,
    stages: StageTimes,
}

impl Cost {
    fn time(&mut self, call: impl FnOnce(&mut dyn FnMut(Stage))) {
        self.seconds.push(timed(|| call(&mut |stage| self.stages.follow(stage))).1);
    }

    /// Prints the figures, and returns the median in milliseconds.
    fn report(&self, name: &str) -> f64 {
        let times = Times::from_iter(self.seconds.iter().copied());
        println!("  {name}: {times}");
        for total in self.stages.totals() {
            println!("    {}: mean {:.2} ms", total.stage, 1e3 * total.seconds / self.seconds.len() as f64);
        }
        times.milliseconds(0.5)
    }
}

fn add(engine: &mut Engine, robot: &Robot, encoded: &Encoded) -> Result<()> {
    let upload = wire::decode(&encoded.bytes, &robot.name)?;
    engine.add_submap(Arc::new(upload.submap))?;
    for guess in upload.guesses {
        if let [End::Submap(from), End::Submap(to)] = guess.ends {
            engine.add_candidate(Candidate { from, to, relative: guess.relative });
        }
    }
    Ok(())
}

/// The median milliseconds of each of [`CALLS`]. Those of `update` include the snapshot that publishes it.
fn measure_site(robots: &[Robot], samples: usize) -> Result<Vec<f64>> {
    let (mut engine, mut held_back, mut count) = (Engine::new(&Settings::default()), Vec::new(), 0);
    for (index, robot) in robots.iter().enumerate() {
        // A route's last submap is cut short, so the one before it is the sample.
        let [earlier @ .., sample, _] = &robot.submaps[..] else { continue };
        earlier.iter().try_for_each(|encoded| add(&mut engine, robot, encoded))?;
        count += earlier.len();
        if index * samples % robots.len() < samples {
            held_back.push((robot, sample));
        } else {
            add(&mut engine, robot, sample)?;
            count += 1;
        }
    }
    let ((), seconds) = timed(|| engine.optimise(&mut |_| {}));
    let maps = engine.snapshot().maps.len();
    println!("robots {}, submaps {count}, maps {maps}: merged in {seconds:.1} s", robots.len());

    let [mut update, mut changes, mut whole] = CALLS.map(|_| Cost::default());
    for (robot, sample) in held_back {
        add(&mut engine, robot, sample)?;
        let mut snapshot_seconds = 0.0;
        update.time(|on_stage| {
            engine.update(on_stage);
            snapshot_seconds = timed(|| engine.snapshot()).1;
        });
        update.stages.add("snapshot", snapshot_seconds);
        changes.time(|on_stage| {
            if let Some(mut pass) = engine.begin_pass(Scope::Changes) {
                pass.run(on_stage);
                engine.end_pass(pass);
            }
        });
        whole.time(|on_stage| engine.optimise(on_stage));
    }
    Ok([update, changes, whole].iter().zip(CALLS).map(|(cost, name)| cost.report(name)).collect())
}

pub fn run(args: &Args) -> Result<()> {
    let mut lines = CALLS.map(|name| Line { name, points: Vec::new() });
    for count in args.robots.iter().map(|count| count.get()) {
        let medians = measure_site(&submaps::of_warehouse(args.dimension, count)?, args.samples.get())?;
        lines.iter_mut().zip(medians).for_each(|(line, median)| line.points.push([count as f64, median]));
    }
    let title = format!("Milliseconds for one new {} submap (median)", args.dimension);
    let svg = plot::log_log(&title, "Robots at the site", &lines);
    std::fs::write(&args.plot, svg).with_context(|| format!("cannot write {}", args.plot.display()))?;
    println!("plot: {}", args.plot.display());
    Ok(())
}
