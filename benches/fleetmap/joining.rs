//! The time of one iteration of submap joining: sampling the grids, the normal equations, their solution and
//! the cost at the new poses. Building the grids comes before it, and is counted only in the whole stage.

use std::num::NonZero;
use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::Instant;

use anyhow::{Result, bail, ensure};
use fleetmap::internal::formats::{self, Content};
use fleetmap::internal::merge::{Engine, Stage};
use fleetmap::internal::settings::{Method, Settings};
use fleetmap::internal::submap::RunId;
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::measure::Times;
use crate::submaps;

/// Time one iteration of submap joining on a recording
#[derive(clap::Args)]
pub struct Args {
    /// A log, a bag or a folder of scans
    recording: PathBuf,
    /// How often to merge it
    #[arg(long, default_value = "3")]
    repeats: NonZero<usize>,
}

#[derive(Clone, Copy, PartialEq)]
enum Mark {
    StageStarts,
    IterationStarts,
    LastIterationEnds,
}

/// Notes the times of the solver's `iteration` events, and of the event that reports joining's progress.
struct Marker(mpsc::Sender<(Mark, Instant)>);

impl<S: Subscriber> Layer<S> for Marker {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let has = |field| event.metadata().fields().field(field).is_some();
        let mark = match event.metadata().target() {
            "fleetmap::solver::levenberg" if has("iteration") => Mark::IterationStarts,
            "fleetmap::merge::refinement::joining" if has("progress") => Mark::LastIterationEnds,
            _ => return,
        };
        let _ = self.0.send((mark, Instant::now()));
    }
}

/// Optimises, and returns the seconds of the joining stage and of each of its iterations.
fn time_joining(engine: &mut Engine) -> Result<(f64, Vec<f64>)> {
    let (sender, marks) = mpsc::channel();
    tracing::subscriber::with_default(tracing_subscriber::registry().with(Marker(sender.clone())), || {
        engine.optimise(&mut |stage| {
            if stage == Stage::Joining {
                let _ = sender.send((Mark::StageStarts, Instant::now()));
            }
        })
    });
    let marks: Vec<_> = marks.try_iter().skip_while(|mark| mark.0 != Mark::StageStarts).collect();
    let end = marks.iter().position(|mark| mark.0 == Mark::LastIterationEnds).unwrap_or(0);
    ensure!(end > 1, "the engine logged no iteration of joining");
    let iterations = marks[1..=end].windows(2).map(|pair| (pair[1].1 - pair[0].1).as_secs_f64());
    Ok(((marks[end].1 - marks[0].1).as_secs_f64(), iterations.collect()))
}

pub fn run(args: &Args) -> Result<()> {
    let mut settings = Settings::default();
    // Otherwise it would join a few large tiles, or hold the submaps that have been adjusted.
    settings.refine.fleet_2d = Method::None;
    settings.merge.bundle_adjustment = false;
    let recording = formats::open(&args.recording, &settings.input)?;
    let Content::Scans(scans) = recording.content else {
        bail!("{} holds no scans", args.recording.display())
    };
    let finished =
        submaps::of_scans(&recording.name, RunId(1), scans.dimension(), scans.collect::<Result<_, _>>()?);
    let keyframes: usize = finished.iter().map(|finished| finished.submap.keyframes.len()).sum();
    println!("recording: {} submaps, {keyframes} keyframes", finished.len());

    let (mut stages, mut iterations) = (Vec::new(), Vec::new());
    for _ in 0..args.repeats.get() {
        let mut engine = Engine::new(&settings);
        for finished in &finished {
            engine.add_submap(Arc::new(finished.submap.clone()))?;
            finished.candidates.iter().for_each(|&candidate| engine.add_candidate(candidate));
        }
        let (stage, its_iterations) = time_joining(&mut engine)?;
        stages.push(stage);
        iterations.extend(its_iterations);
    }
    println!("one iteration: {}", Times::from_iter(iterations));
    println!("the whole stage, with building the grids: {}", Times::from_iter(stages));
    Ok(())
}
