//! What the user of `merge` knows better than the scans.

use anyhow::{Context, ensure};
use fleetmap::internal::geometry::Pose;
use fleetmap::internal::merge::{Decision, Engine};
use fleetmap::internal::submap::RunId;

use super::values::pose;

#[derive(clap::Args)]
#[group(id = "overrule")]
pub struct Args {
    /// Roughly where a robot started, in the map of the first input: X,Y,YAW or X,Y,Z,ROLL,PITCH,YAW, in metres and degrees
    #[arg(long, value_name = "ROBOT=POSE", value_parser = hint)]
    hint: Vec<(String, Pose<3>)>,
    /// Use no loop between these two robots
    #[arg(long, value_name = "ROBOT,ROBOT", value_parser = pair)]
    separate: Vec<[String; 2]>,
}

fn hint(text: &str) -> Result<(String, Pose<3>), &'static str> {
    let (robot, start) = text.rsplit_once('=').ok_or("expected ROBOT=POSE, such as south=12,-3.5,180")?;
    Ok((robot.to_owned(), pose(start)?))
}

fn pair(text: &str) -> Result<[String; 2], &'static str> {
    let names = text.split_once(',').filter(|(a, b)| a != b);
    names.map(|(a, b)| [a.to_owned(), b.to_owned()]).ok_or("expected two robots, such as north,south")
}

/// `robots` are in the order of their runs' ids, which count from 1.
pub fn run_of(name: &str, robots: &[&str]) -> anyhow::Result<RunId> {
    let place = robots.iter().position(|robot| *robot == name);
    let place =
        place.with_context(|| format!("no input is called {name}; they are {}", robots.join(", ")))?;
    Ok(RunId(place as u64 + 1))
}

impl Args {
    pub fn separations(&self, robots: &[&str]) -> anyhow::Result<Vec<Decision>> {
        let separation =
            |[a, b]: &[String; 2]| Ok(Decision::Separate(run_of(a, robots)?, run_of(b, robots)?));
        self.separate.iter().map(separation).collect()
    }

    /// Each hinted run, and where it started.
    pub fn starts(&self, robots: &[&str]) -> anyhow::Result<Vec<(RunId, Pose<3>)>> {
        let start = |(name, start): &(String, Pose<3>)| {
            let run = run_of(name, robots)?;
            ensure!(run != RunId(1), "the first input's map is the frame of all hints, so it takes none");
            Ok((run, *start))
        };
        self.hint.iter().map(start).collect()
    }
}

/// Ties a run's start to the map as it is now. So it may lean on robots that earlier hints have placed.
pub fn hint_at(run: RunId, start: Pose<3>, engine: &Engine) -> Option<Decision> {
    let snapshot = engine.sketch();
    let map = snapshot.maps.iter().find(|map| map.id == RunId(1))?;
    let mut parts = snapshot.maps.iter().flat_map(|map| &map.runs).filter(|part| part.id == run);
    let first = &parts.find(|part| part.submaps[0].submap.id.sequence == 0)?.submaps[0].submap;
    map.hint(first, &(start * first.start().inverse()), &engine.archive())
}
