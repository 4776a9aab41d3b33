//! What the user of `merge` knows better than the scans.

use anyhow::Context;
use fleetmap::geometry::Pose;
use fleetmap::merge::{Decision, Engine};
use fleetmap::submap::RunId;

use super::admin::pose;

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
    names
        .map(|names| <[&str; 2]>::from(names).map(str::to_owned))
        .ok_or("expected two robots, such as north,south")
}

/// The same, with each robot's run.
pub struct Overruling {
    pub separations: Vec<Decision>,
    hints: Vec<(RunId, Pose<3>)>,
}

/// `robots` are in the order of their runs' ids, which count from 1.
pub fn run_of(name: &str, robots: &[&str]) -> anyhow::Result<RunId> {
    let found = (1..).zip(robots).find(|(_, robot)| **robot == name);
    found
        .map(|(id, _)| RunId(id))
        .with_context(|| format!("no input is called {name}; they are {}", robots.join(", ")))
}

impl Args {
    pub fn resolve(&self, robots: &[&str]) -> anyhow::Result<Overruling> {
        let run = |name: &String| run_of(name, robots);
        let hinted = |name| {
            Some(run(name)?)
                .filter(|&run| run != RunId(1))
                .context("the first input's map is the frame of all hints, so it takes none")
        };
        Ok(Overruling {
            separations: self
                .separate
                .iter()
                .map(|[a, b]| Ok(Decision::Separate(run(a)?, run(b)?)))
                .collect::<anyhow::Result<_>>()?,
            hints: self
                .hint
                .iter()
                .map(|(name, start)| Ok((hinted(name)?, *start)))
                .collect::<anyhow::Result<_>>()?,
        })
    }
}

impl Overruling {
    pub fn hints(&self) -> usize {
        self.hints.len()
    }

    /// One of the hints, tied to the map as it is now. So it may lean on robots that earlier hints have placed.
    pub fn hint(&self, index: usize, engine: &Engine) -> Option<Decision> {
        let ((run, start), snapshot) = (&self.hints[index], engine.sketch());
        let map = snapshot.maps.iter().find(|map| map.id == RunId(1))?;
        let mut parts = snapshot.maps.iter().flat_map(|map| &map.runs);
        let first =
            &parts.find(|part| part.id == *run && part.submaps[0].submap.id.sequence == 0)?.submaps[0].submap;
        map.hint(first, &(*start * first.start().inverse()), &engine.archive())
    }
}
