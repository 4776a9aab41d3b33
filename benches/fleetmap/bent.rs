//! Two saved maps of one floor, one straight and one bent, merged with and without bending.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use fleetmap::internal::output::{self, Report};
use fleetmap::internal::sim::{arc, offices};
use fleetmap::{Engine, RunId, Settings, Submap};

/// Merge a straight and a bent map into the folders `rigid` and `bent`
#[derive(clap::Args)]
pub struct Args {
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Metres. The radius of the arc that the second map's corridor follows
    #[arg(long, default_value_t = 300.0)]
    radius: f64,
}

pub fn run(args: &Args) -> Result<()> {
    let fleet = offices(1).build();
    let grids = [
        ("straight", fleet.saved_grid(0, 0.05, |at| *at)),
        ("bent", fleet.saved_grid(1, 0.05, arc(args.radius))),
    ];
    for (folder, rigid) in [("rigid", "*"), ("bent", "")] {
        let mut settings = Settings::default();
        rigid.clone_into(&mut settings.merge.rigid);
        let mut engine = Engine::new(&settings);
        for (run, (name, grid)) in (1..).zip(&grids) {
            engine.add_submap(Arc::new(Submap::of_grid(name, RunId(run), grid.clone())))?;
        }
        engine.optimise(&mut |_| {});
        let (snapshot, archive) = (engine.sketch(), engine.archive());
        let mut report = Report::of(&snapshot, &archive, &settings);
        output::write_snapshot(
            &args.out.join(folder),
            &snapshot,
            &archive,
            &settings,
            &mut report,
            Default::default(),
        )?;
        print!("{folder}: {}", output::summary(&report));
    }
    Ok(())
}
