//! An agent's mapping on one thread, from the scans of a large sensor to the bytes that it would send.

use anyhow::Result;
use fleetmap::internal::geometry::{Dimension, Scan, Stamp};
use fleetmap::internal::output::StageTimes;
use fleetmap::internal::settings::Settings;
use fleetmap::internal::sim::{Fleet, Sensor};
use fleetmap::internal::submap::RunId;
use fleetmap::internal::wire;
use fleetmap::{Draft, Finisher, Tracker};

use crate::measure::{self, Times, cpu_seconds, peak_megabytes, timed};
use crate::submaps::SEED;

/// Scans that are simulated at a time, between measurements. They count towards the peak memory.
const BATCH: usize = 20;

/// Map a simulated spinning sensor's scans on one thread
#[derive(clap::Args)]
pub struct Args {
    /// Rings, over 45 degrees
    #[arg(long, default_value_t = 64, value_parser = clap::value_parser!(u16).range(2..))]
    rings: u16,
    /// Beams in each ring
    #[arg(long, default_value_t = 1024, value_parser = clap::value_parser!(u16).range(1..))]
    beams: u16,
    /// Scans per second
    #[arg(long, default_value_t = 10.0, value_parser = measure::positive)]
    hertz: f64,
    /// Metres per second
    #[arg(long, default_value_t = 1.5, value_parser = measure::positive)]
    speed: f64,
}

struct Agent {
    tracker: Tracker,
    finisher: Finisher,
    stages: StageTimes,
    tracking: Vec<f64>,
    submap_bytes: Vec<usize>,
}

impl Agent {
    fn push(&mut self, scan: Scan) -> Result<()> {
        let (draft, seconds) = timed(|| self.tracker.push(scan));
        self.tracking.push(seconds);
        self.stages.add("tracking", seconds);
        self.send(draft)
    }

    fn send(&mut self, draft: Option<Draft>) -> Result<()> {
        let Some(draft) = draft else { return Ok(()) };
        self.stages.start("finishing");
        let finished = self.finisher.finish(draft);
        self.stages.start("encoding");
        self.submap_bytes
            .push(wire::encode(&finished.submap, &finished.candidates, Default::default())?.len());
        self.stages.stop();
        Ok(())
    }
}

pub fn run(args: &Args) -> Result<()> {
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global()?;
    let sensor =
        Sensor::spinning().rings(args.rings.into(), -22.5, 22.5).beams(args.beams.into()).range(100.0);
    let fleet =
        Fleet::warehouse(Dimension::Three, 1, SEED).sensor(sensor).step(args.speed / args.hertz).build();
    let scan = |index: usize| {
        let Scan { points, odom_from_sensor, .. } = fleet.scan(0, index);
        Scan::new(Stamp::from_seconds(index as f64 / args.hertz), points, odom_from_sensor)
    };

    let (settings, process, count) = (Settings::default(), std::process::id(), fleet.scan_count(0));
    let mut agent = Agent {
        tracker: Tracker::new(Dimension::Three, &settings),
        finisher: Finisher::new("robot", RunId(1), Dimension::Three, &settings),
        stages: StageTimes::default(),
        tracking: Vec::new(),
        submap_bytes: Vec::new(),
    };
    let (mut cpu, mut points) = (0.0, 0);
    for first in (0..count).step_by(BATCH) {
        let scans: Vec<_> = (first..count.min(first + BATCH)).map(scan).collect();
        points += scans.iter().map(|scan| scan.points.len()).sum::<usize>();
        let before = cpu_seconds(process)?;
        scans.into_iter().try_for_each(|scan| agent.push(scan))?;
        if first + BATCH >= count {
            let last = agent.tracker.finish();
            agent.send(last)?;
        }
        cpu += cpu_seconds(process)? - before;
    }

    let (seconds, bytes) = (count as f64 / args.hertz, agent.submap_bytes.iter().sum::<usize>() as f64);
    println!(
        "data: {seconds:.1} s, {count} scans of {} points, {} submaps",
        points / count,
        agent.submap_bytes.len()
    );
    println!("CPU: {:.3} s per second of data", cpu / seconds);
    for total in agent.stages.totals() {
        println!("  {}: {:.3} s of wall time per second", total.stage, total.seconds / seconds);
    }
    println!("tracking one scan: {}", Times::from_iter(agent.tracking));
    println!("peak memory: {:.0} MB", peak_megabytes(process)?);
    println!("up: {:.1} kB/s", bytes / 1e3 / seconds);
    Ok(())
}
