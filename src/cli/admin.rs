//! `fleetmap admin`.

use std::io::Write;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, bail};
use fleetmap::internal::geometry::Pose;
use fleetmap::internal::loops::LoopId;
use fleetmap::internal::submap::{RunId, SubmapId};
use fleetmap::internal::wire::client::Connection;
use fleetmap::internal::wire::pb;
use fleetmap::internal::wire::pb::admin_client::AdminClient;
use fleetmap::internal::wire::pb::decide_request::Decision;
use fleetmap::internal::wire::pb::maps_client::MapsClient;

use super::export::all;
use super::network::Coordinator;
use super::table::{ago, harmless, table};
use super::values::pose;

/// How long `hint` waits to say what has come of it.
const HINT_PATIENCE: Duration = Duration::from_secs(10);

/// See the loops, overrule the merge, and pin or freeze the map. Every decision is stored and can be undone
#[derive(clap::Args)]
#[command(after_help = "A RUN is a run's id from `fleetmap status`, or a robot's name for its latest run.\n\
                        A POSE is X,Y,YAW or X,Y,Z,ROLL,PITCH,YAW, in metres and degrees.\n\n\
                        Example:\n  fleetmap admin loops --between north south")]
pub struct Args {
    #[command(flatten)]
    coordinator: Coordinator,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List the loops, with the reason for each rejection
    #[command(after_help = "Example:\n  fleetmap admin loops --between north south")]
    Loops {
        /// Only those between these two runs
        #[arg(long, num_args = 2, value_name = "RUN")]
        between: Vec<String>,
    },
    /// Never use these loops
    #[command(after_help = "Example:\n  fleetmap admin reject 8c1f0a6e55d3b274")]
    Reject {
        #[arg(required = true, value_name = "LOOP", value_parser = hexadecimal)]
        loops: Vec<u64>,
    },
    /// Use these loops, whatever the checks say
    #[command(after_help = "Example:\n  fleetmap admin accept 8c1f0a6e55d3b274")]
    Accept {
        #[arg(required = true, value_name = "LOOP", value_parser = hexadecimal)]
        loops: Vec<u64>,
    },
    /// Tie two submaps together
    #[command(after_help = "Example:\n  fleetmap admin add north/12 south/3 --pose 1.5,-0.2,90")]
    Add {
        #[arg(value_name = "RUN/SEQUENCE")]
        a: String,
        #[arg(value_name = "RUN/SEQUENCE")]
        b: String,
        /// The second submap in the frame of the first
        #[arg(long, allow_hyphen_values = true, value_parser = pose)]
        pose: Pose<3>,
    },
    /// Say roughly where a robot is, so that loops are searched for there
    #[command(after_help = "Example:\n  fleetmap admin hint south --pose 12,-3.5,180")]
    Hint {
        run: String,
        /// Where it is now, in the map. For a robot that is not connected, where its last scan was taken
        #[arg(long, allow_hyphen_values = true, value_parser = pose)]
        pose: Pose<3>,
        /// The pose is where the run started
        #[arg(long)]
        start: bool,
        /// The pose is in the map that holds this run, instead of the site's
        #[arg(long, value_name = "RUN")]
        map: Option<String>,
    },
    /// Use no loop between two runs, until a later hint or loop ties them
    #[command(after_help = "Example:\n  fleetmap admin separate north south")]
    Separate {
        #[arg(value_name = "RUN")]
        a: String,
        #[arg(value_name = "RUN")]
        b: String,
    },
    /// Leave a run out of all maps
    #[command(after_help = "Example:\n  fleetmap admin remove 51e07c2d9ab4f613")]
    Remove { run: String },
    /// Give the site's map a frame of your own, which it then keeps
    #[command(arg_required_else_help = true)]
    #[command(
        after_help = "Examples:\n  fleetmap admin pin --control-point 3.2,-1=0,0 --control-point 3.4,19=20,0\n  \
                            fleetmap admin pin --pin-to floor-plan"
    )]
    Pin(super::pin::Args),
    /// Keep the maps as they are: new submaps are stored, and wait
    #[command(after_help = "Example:\n  fleetmap admin freeze")]
    Freeze,
    /// Merge the submaps that wait, and those to come
    #[command(after_help = "Example:\n  fleetmap admin thaw")]
    Thaw,
    /// List the decisions, and what has come of each
    #[command(after_help = "Example:\n  fleetmap admin decisions")]
    Decisions,
    /// Withdraw a decision
    #[command(after_help = "Example:\n  fleetmap admin undo 3")]
    Undo {
        /// If left out, the latest in force
        #[arg(value_parser = clap::value_parser!(u32).range(1..))]
        number: Option<u32>,
    },
}

pub fn run(args: Args) -> anyhow::Result<()> {
    args.coordinator.call(async |connection: Connection| {
        let (mut maps, mut admin) = (MapsClient::new(connection.clone()), AdminClient::new(connection));
        let status =
            maps.get_status(pb::GetStatusRequest { wait_optimised: false, hold: true }).await?.into_inner();
        let (runs, mut out) = (Runs(&status), std::io::stdout());
        let decisions = match args.command {
            Command::Loops { between } => {
                let between =
                    between.iter().map(|name| runs.find(name)).collect::<anyhow::Result<Vec<_>>>()?;
                let loops =
                    all(maps.list_loops(pb::ListLoopsRequest { revision: status.revision }).await?).await?;
                return Ok(out.write_all(loop_table(&loops, &between, &runs).as_bytes())?);
            }
            Command::Decisions => {
                let decisions =
                    admin.list_decisions(pb::ListDecisionsRequest {}).await?.into_inner().decisions;
                return Ok(out.write_all(decision_table(decisions).as_bytes())?);
            }
            Command::Undo { number } => {
                let undone = admin.undo(pb::UndoRequest { number: number.unwrap_or(0), ..Default::default() }).await?.into_inner();
                return Ok(writeln!(
                    out,
                    "Undid decision {}: {}.",
                    undone.number,
                    harmless(&undone.description)
                )?);
            }
            Command::Reject { loops } => loops.into_iter().map(Decision::RejectLoop).collect(),
            Command::Accept { loops } => loops.into_iter().map(Decision::AcceptLoop).collect(),
            Command::Add { a, b, pose } => {
                let (a, b) = (Some(runs.submap(&a)?), Some(runs.submap(&b)?));
                vec![Decision::AddLoop(pb::AddLoop { a, b, a_from_b: Some(pose.into()) })]
            }
            Command::Hint { run, pose, start, map } => {
                let now = status.robots.iter().find(|robot| robot.name == run && robot.run != 0);
                if now.is_some_and(|robot| robot.run != robot.last_stored_run) {
                    bail!(
                        "{run} has begun a new run, of which no submap has come yet. Give the hint once it has driven a few \
                         metres, or name an earlier run by its id"
                    );
                }
                let (run, map) = (runs.find(&run)?, map.map_or(Ok(0), |map| runs.map_of(&map))?);
                vec![Decision::Hint(pb::Hint {
                    run,
                    map,
                    map_from_sensor: Some(pose.into()),
                    at_start: start,
                })]
            }
            Command::Separate { a, b } => {
                vec![Decision::Separate(pb::Separate { run_a: runs.find(&a)?, run_b: runs.find(&b)? })]
            }
            Command::Remove { run } => vec![Decision::RemoveRun(runs.find(&run)?)],
            Command::Pin(pin) => vec![match &pin.pin_to {
                Some(run) => Decision::PinToRun(runs.find(run)?),
                None => Decision::Pin(pin.message()),
            }],
            Command::Freeze => vec![Decision::Freeze(true)],
            Command::Thaw => vec![Decision::Freeze(false)],
        };
        for decision in decisions {
            let is_hint = matches!(decision, Decision::Hint(_));
            let request = pb::DecideRequest { decision: Some(decision), ..Default::default() };
            let pb::Decision { number, description, repeated, .. } = admin.decide(request).await?.into_inner();
            let fate = match repeated {
                true => format!("Nothing is stored, since decision {number} says so already"),
                false => format!("Stored decision {number}"),
            };
            writeln!(out, "{fate}: {}.", harmless(&description))?;
            if is_hint {
                writeln!(out, "Effect: {}.", harmless(&effect_of(number, &mut admin).await?))?;
            }
        }
        Ok(())
    })
}

async fn effect_of(number: u32, admin: &mut AdminClient<Connection>) -> anyhow::Result<String> {
    let began = Instant::now();
    while began.elapsed() < HINT_PATIENCE {
        let all = admin.list_decisions(pb::ListDecisionsRequest {}).await?.into_inner().decisions;
        if let Some(shown) = all.into_iter().find(|decision| decision.number == number && !decision.pending) {
            return Ok(shown.effect);
        }
        tokio::time::sleep(HINT_PATIENCE / 100).await;
    }
    Ok("not known yet; `fleetmap admin decisions` will say".to_owned())
}

struct Runs<'a>(&'a pb::SiteStatus);

impl Runs<'_> {
    /// A name stands for the robot's latest run also if that is in no map. An order never slips to an older one.
    fn find(&self, name: &str) -> anyhow::Result<u64> {
        let robot = self.0.robots.iter().find(|robot| robot.name == name && robot.last_stored_run != 0);
        robot
            .map(|robot| robot.last_stored_run)
            .or(hexadecimal(name).ok())
            .with_context(|| format!("no map has a robot or a run called {name}"))
    }

    /// The id of the map that holds a run, which differs from the run's if the site has kept that.
    fn map_of(&self, name: &str) -> anyhow::Result<u64> {
        let run = self.find(name)?;
        let holders: Vec<_> =
            self.0.maps.iter().filter(|map| map.runs.iter().any(|held| held.id == run)).collect();
        Ok(if let [only] = holders[..] { only.id } else { run })
    }

    fn submap(&self, text: &str) -> anyhow::Result<pb::SubmapId> {
        let Some((run, Ok(sequence))) = text.rsplit_once('/').map(|(run, sequence)| (run, sequence.parse()))
        else {
            bail!("{text}: a submap is named RUN/SEQUENCE, such as north/12");
        };
        Ok(pb::SubmapId { run: self.find(run)?, sequence })
    }

    /// As [`Self::submap`] reads it: with the robot's name if this is its latest run.
    fn name(&self, id: pb::SubmapId) -> String {
        match self.0.robots.iter().find(|robot| robot.last_stored_run == id.run) {
            Some(robot) => format!("{}/{}", robot.name, id.sequence),
            None => SubmapId { run: RunId(id.run), sequence: id.sequence }.to_string(),
        }
    }
}

fn loop_table(loops: &[pb::Loop], between: &[u64], runs: &Runs) -> String {
    let row = |found: &pb::Loop| {
        let (a, b) = (found.a?, found.b?);
        let outcome = match found.outcome() {
            pb::r#loop::Outcome::Accepted => "accepted".to_owned(),
            pb::r#loop::Outcome::Recalled => "recalled".to_owned(),
            _ => format!("rejected: {}", found.explanation),
        };
        let [overlap, conflict] =
            [found.overlap, found.conflict].map(|share| format!("{:.0}%", 100.0 * share));
        let (id, fit) = (LoopId(found.id).to_string(), format!("{:.3} m", found.fitness));
        let wanted = between.is_empty() || between == [a.run, b.run] || between == [b.run, a.run];
        wanted
            .then(|| [id, runs.name(a), runs.name(b), found.origin.clone(), overlap, fit, conflict, outcome])
    };
    table(
        ["LOOP", "FROM", "TO", "ORIGIN", "OVERLAP", "FIT", "CONFLICT", "OUTCOME"],
        loops.iter().filter_map(row),
    )
}

fn decision_table(decisions: Vec<pb::Decision>) -> String {
    let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs());
    let row = |decision: pb::Decision| {
        let (when, state) =
            (now.saturating_sub(decision.unix_seconds), if decision.undone { "undone" } else { "in force" });
        [
            decision.number.to_string(),
            ago(when as f64),
            decision.author,
            state.to_owned(),
            decision.description,
            if decision.pending { "the maps have yet to follow".to_owned() } else { decision.effect },
        ]
    };
    table(["NUMBER", "WHEN", "BY", "STATE", "DECISION", "EFFECT"], decisions.into_iter().map(row))
}

fn hexadecimal(text: &str) -> Result<u64, &'static str> {
    u64::from_str_radix(text, 16)
        .ok()
        .filter(|_| text.len() == 16)
        .ok_or("expected an id of 16 hexadecimal digits")
}
