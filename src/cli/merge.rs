//! `fleetmap merge`: recordings in, merged map out. It runs the agents' mapping and the engine in one process.

use std::collections::HashSet;
use std::io::Write;
use std::path::PathBuf;
use std::sync::mpsc;
use std::thread;

use anyhow::{Context, anyhow, bail, ensure};
use fleetmap::internal::agent::mapping::{Finished, Finisher, Tracker};
use fleetmap::internal::cache::Cache;
use fleetmap::internal::formats::{self, Content, Recording, ScanStream};
use fleetmap::internal::geometry::Dimension;
use fleetmap::internal::loops::AnyPlace;
use fleetmap::internal::merge::{Engine, EngineError, Stage};
use fleetmap::internal::output::{self, Report, StageTimes};
use fleetmap::internal::settings::Settings;
use fleetmap::internal::submap::{Candidate, Draft, RunId, Stored, Submap, TrackingCounts};
use fleetmap::internal::words::counted;
use rayon::prelude::*;

use super::pace::{Pace, Paced};
use super::{overrule, pin, progress};

/// Merge recordings or saved maps, one robot for each
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fleetmap merge north.bag south.mcap old_map.yaml --out merged")]
pub struct Args {
    /// CARMEN logs, ROS bags, folders of scans, nav2 maps, or the clouds of whole sites
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The output folder
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    overrule: overrule::Args,
    #[command(flatten)]
    pin: pin::Args,
}

struct Made {
    stored: Stored,
    place: Option<AnyPlace>,
    candidates: Vec<Candidate>,
}

/// One recording, as its agent would have sent it.
#[derive(Default)]
struct Mapped {
    name: String,
    submaps: Vec<Made>,
    notes: Vec<String>,
    counts: TrackingCounts,
}

impl Mapped {
    fn finished(submaps: Vec<Submap>, cache: &Cache) -> Self {
        let stored =
            |submap| Made { stored: Stored::new(submap, cache), place: None, candidates: Vec::new() };
        Self { submaps: submaps.into_iter().map(stored).collect(), ..Self::default() }
    }
}

pub fn run(args: Args, settings: &Settings) -> anyhow::Result<()> {
    let mut times = StageTimes::default();
    times.start("mapping");
    let mut recordings = Vec::new();
    for path in &args.inputs {
        recordings.extend(formats::open_all(path, &settings.input)?);
    }
    name_apart(&mut recordings);
    check_dimensions(&recordings)?;
    let names: Vec<_> = recordings.iter().map(|recording| &recording.name[..]).collect();
    let rigid = settings.merge.rigid.split(',').map(str::trim).filter(|name| !["", "*"].contains(name));
    for name in rigid.clone() {
        overrule::run_of(name, &names).context("merge.rigid")?;
    }
    let (mut decisions, starts) = (args.overrule.separations(&names)?, args.overrule.starts(&names)?);
    let pinned_to = args.pin.pin_to.as_ref().map(|name| overrule::run_of(name, &names)).transpose()?;
    // A drawn plan has no contents to tell it from a twin. To pin the site to one is to say that it is of this site.
    let mut merging = settings.clone();
    merging.loops.site_is_complete |=
        args.pin.pin_to.as_ref().is_some_and(|name| rigid.clone().any(|plan| plan == name));
    let read: Vec<_> = recordings.iter().flat_map(|recording| recording.files.clone()).collect();
    output::prepare_folder(&args.out, &read)?;
    let cache = Cache::in_folder(&args.out, settings.storage.passing_cache_mb());
    let mut robots = map_all(recordings, settings, &cache)?;

    let mut engine = Engine::new(&merging);
    for Made { stored, place, candidates } in
        robots.iter_mut().flat_map(|robot| std::mem::take(&mut robot.submaps))
    {
        engine.add_stored(stored, place)?;
        candidates.into_iter().for_each(|candidate| engine.add_candidate(candidate));
    }
    let progress = progress::spinner("merging");
    let mut on_stage = |stage: Stage| {
        progress.set_message(stage.name().replace('_', " "));
        times.follow(stage);
    };
    engine.set_decisions(decisions.clone());
    for (run, start) in starts {
        engine.update(&mut on_stage);
        decisions.extend(overrule::hint_at(run, start, &engine));
        engine.set_decisions(decisions.clone());
    }
    engine.optimise(&mut on_stage);
    // Bad control points are no reason to lose the merge.
    let pin = args.pin.pin(pinned_to, &engine.sketch());
    engine.set_pins(pin.iter().flatten().cloned().collect());
    engine.update(&mut on_stage);
    let (snapshot, archive) = (engine.sketch(), engine.archive());
    drop(engine);

    progress.set_message("writing");
    let mut report = Report::of(&snapshot, &archive, settings);
    for robot in robots {
        report.count_tracking(&robot.name, &robot.counts);
        report.notes.extend(output::tracking_notes(&robot.name, &robot.counts));
        report.notes.extend(robot.notes);
    }
    output::write_snapshot(&args.out, &snapshot, &archive, settings, &mut report, times)?;
    drop(progress);
    std::io::stdout().write_all(output::summary(&report).as_bytes())?;
    pin.map(drop).context("the map is written, but not pinned")
}

/// Inputs that share a file stem are different robots all the same: later ones get `-2`, `-3` and so on.
fn name_apart(recordings: &mut [Recording]) {
    let mut taken = HashSet::new();
    for Recording { name, .. } in recordings {
        let (stem, mut count) = (name.clone(), 1);
        while !taken.insert(name.clone()) {
            count += 1;
            *name = format!("{stem}-{count}");
        }
    }
}

/// Refuses a mix of 2D and 3D before any time is spent on mapping.
fn check_dimensions(recordings: &[Recording]) -> anyhow::Result<()> {
    let is_3d = |recording: &&Recording| match &recording.content {
        Content::Scans(scans) => scans.dimension() == Dimension::Three,
        Content::Grid(_) => false,
        Content::Cloud(_) => true,
    };
    let Some(odd) = recordings.iter().find(is_3d).filter(|_| !recordings.iter().all(|one| is_3d(&one)))
    else {
        return Ok(());
    };
    if let Some(cloud) = recordings.iter().find(|recording| matches!(recording.content, Content::Cloud(_))) {
        bail!("{} is a 3D map, but other inputs are 2D; merge it alone, and give that map.yaml", cloud.name);
    }
    Err(EngineError::WrongDimension {
        robot: odd.name.clone(),
        found: Dimension::Three,
        site: Dimension::Two,
    }
    .into())
}

fn map_all(recordings: Vec<Recording>, settings: &Settings, cache: &Cache) -> anyhow::Result<Vec<Mapped>> {
    // More threads than cores, so that three robots on two cores end together.
    let cores = rayon::current_num_threads();
    let (threads, pace) = (recordings.len().min(2 * cores), Pace::new(cores));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
    let map = |(index, recording): (usize, Recording)| {
        let (name, run) = (recording.name, RunId(index as u64 + 1));
        let mapped = match recording.content {
            Content::Scans(scans) => map_scans(&name, run, scans, pace.of(index), settings, cache)?,
            Content::Grid(grid) => Mapped::finished(vec![Submap::of_grid(&name, run, grid)], cache),
            Content::Cloud(cloud) => Mapped::finished(cloud.into_submaps(&name, run), cache),
        };
        ensure!(!mapped.submaps.is_empty(), "{name} holds no scans");
        Ok(Mapped { name, ..mapped })
    };
    pool.install(|| recordings.into_par_iter().with_max_len(1).enumerate().map(map).collect())
}

fn map_scans(
    name: &str,
    run: RunId,
    mut scans: ScanStream,
    mut paced: Paced,
    settings: &Settings,
    cache: &Cache,
) -> anyhow::Result<Mapped> {
    let progress = progress::bar(name);
    let mut tracker = Tracker::new(scans.dimension(), settings);
    let mut finisher = Finisher::new(name, run, scans.dimension(), settings);
    let submaps = thread::scope(|scope| {
        let (drafts, waiting) = mpsc::sync_channel(4);
        let finish = move |draft| {
            let (Finished { submap, candidates, note }, place) = finisher.finish_for_engine(draft, cache);
            let stored = Stored::new(submap, cache);
            stored.contents().put_aside();
            (Made { stored, place: Some(place), candidates }, note)
        };
        let finishing = scope.spawn(move || waiting.into_iter().map(finish).collect::<Vec<_>>());
        let mut track = || -> anyhow::Result<()> {
            // A send fails only if the other thread has died, which the join below reports.
            let send = |draft: Option<Draft>| draft.is_some_and(|draft| drafts.send(draft).is_ok());
            while let Some(scan) = scans.next() {
                send(tracker.push(scan?));
                if let Some(share) = scans.progress() {
                    progress::set(&progress, share);
                    paced.reach(share);
                }
            }
            send(tracker.finish());
            Ok(())
        };
        let tracked = track();
        drop((drafts, paced));
        tracked?;
        finishing.join().map_err(|_| anyhow!("mapping {name} failed"))
    })?;

    let (counts, mut notes) = (tracker.counts(), scans.warnings().to_vec());
    let mut unrefined = submaps.iter().filter_map(|(_, note)| note.as_ref());
    if let Some(first) = unrefined.next() {
        notes.push(format!(
            "{name}: refinement left {} of {} unchanged, the first because {first}",
            unrefined.count() + 1,
            counted(submaps.len(), "submap")
        ));
    }
    let submaps = submaps.into_iter().map(|(submap, _)| submap).collect();
    Ok(Mapped { submaps, notes, counts, ..Mapped::default() })
}
