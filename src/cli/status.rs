//! `fleetmap status`.

use std::io::Write;

use fleetmap::internal::loops::LoopId;
use fleetmap::internal::output::join_line;
use fleetmap::internal::submap::RunId;
use fleetmap::internal::wire::pb::maps_client::MapsClient;
use fleetmap::internal::wire::{self, pb};
use fleetmap::internal::words::counted;
use serde_json::{Value, json};

use super::network::{Coordinator, promptly};
use super::table::{ago, bytes, harmless, table};

/// Show a coordinator's maps and robots
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fleetmap status --coordinator http://127.0.0.1:7420")]
pub struct Args {
    #[command(flatten)]
    coordinator: Coordinator,
    /// Print JSON instead of tables
    #[arg(long)]
    json: bool,
    /// List all of each robot's runs, not only the latest three and those outside the site's map
    #[arg(long)]
    all_runs: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let ask = async |connection| {
        Ok(promptly(MapsClient::new(connection).get_status(pb::GetStatusRequest::default())).await?)
    };
    let status = args.coordinator.call(ask)?.into_inner();
    let text =
        if args.json { format!("{:#}\n", as_json(&status)) } else { as_tables(&status, args.all_runs) };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

fn as_tables(status: &pb::SiteStatus, all_runs: bool) -> String {
    let state = match (status.loading, status.optimised) {
        (true, _) => "loading",
        (_, true) => "fully optimised",
        _ => "optimising",
    };
    let ranking = match status.site {
        Some(site) if site.fixed => " It is fixed, and stays map-0.",
        _ => " It is being explored, so the largest map is map-0.",
    };
    let mut parts = vec![match wire::dimension(status.dimension) {
        Err(_) => "The site is empty: no submap has arrived, or all runs are removed.\n".to_owned(),
        Ok(dimension) => format!(
            "{dimension} site, revision {}, {state}.{ranking} Store: {}. Stored in the last day: {}.\nLoops: {} accepted, {} recalled, {} rejected.\n",
            status.revision,
            bytes(status.store_bytes as f64),
            bytes(status.stored_bytes_last_day as f64),
            status.accepted_loops,
            status.recalled_loops,
            status.rejected_loops
        ),
    }];
    if !status.robots.is_empty() {
        parts.push(robot_table(status, all_runs));
    }
    let apart = status.maps.iter().enumerate().filter(|(_, map)| !map.apart_because.is_empty());
    let apart = apart.map(|(number, map)| format!("map-{number} is apart from map-0: {}", map.apart_because));
    let notes = status.notes.iter().map(|note| format!("Note: {note}"));
    let robot = |end: Option<pb::SubmapId>| {
        let mut runs = status.maps.iter().flat_map(|map| &map.runs);
        runs.find(|run| end.is_some_and(|end| end.run == run.id))
            .map(|run| run.robot.clone())
            .unwrap_or_default()
    };
    let joins = status
        .maps
        .iter()
        .flat_map(|map| &map.joins)
        .map(|join| join_line(&[join.a, join.b].map(robot), join.margin));
    parts.push(joins.chain(apart).chain(notes).map(|line| harmless(&line) + "\n").collect());
    parts.retain(|part| !part.is_empty());
    parts.join("\n")
}

/// One row for each robot, with its runs beneath.
fn robot_table(status: &pb::SiteStatus, all_runs: bool) -> String {
    const LATEST: usize = 3;
    let heading = ["ROBOT", "LINK", "SUBMAPS", "BACKLOG", "RATE", "LAST CORRECTION"];
    let robots = table(heading, status.robots.iter().map(robot_row));
    let mut lines = robots.lines();
    let mut text = lines.next().unwrap_or_default().to_owned() + "\n";
    for (robot, line) in status.robots.iter().zip(lines) {
        let placed = status
            .maps
            .iter()
            .enumerate()
            .flat_map(|(number, map)| map.runs.iter().map(move |run| (number, run)));
        let mut runs: Vec<_> = placed.filter(|(_, run)| run.robot == robot.name).collect();
        runs.sort_by_key(|(_, run)| std::cmp::Reverse(run.ordinal));
        let (count, mut place) = (runs.len(), 0..);
        runs.retain(|&(map, _)| place.next() < Some(LATEST) || map > 0 || all_runs);
        let hidden = (runs.len() < count)
            .then(|| format!("  and {} earlier; --all-runs lists them", count - runs.len()));
        let all = [line.to_owned()]
            .into_iter()
            .chain(robot.pose.iter().filter(|_| robot.connected).map(pose_line))
            .chain(runs.iter().map(|&(map, run)| run_line(map, run)))
            .chain(hidden);
        text.extend(all.map(|line| line + "\n"));
    }
    text
}

fn robot_row(robot: &pb::RobotStatus) -> [String; 6] {
    let link = match robot.silent_seconds {
        _ if robot.connected => "connected".to_owned(),
        Some(seconds) => format!("heard {}", ago(seconds)),
        None => "not heard".to_owned(),
    };
    let backlog = match (robot.backlog_submaps, if robot.spool_full { ", spool full" } else { "" }) {
        (0, "") => "none".to_owned(),
        (count, full) => {
            let when = if robot.connected { "" } else { " when last heard" };
            format!("{count} ({}){full}{when}", bytes(robot.backlog_bytes as f64))
        }
    };
    let correction =
        format!("{:.3} m, {:.2}°", robot.correction_metres, robot.correction_radians.to_degrees());
    [
        robot.name.clone(),
        link,
        robot.submaps.to_string(),
        backlog,
        bytes(robot.bytes_per_second) + "/s",
        correction,
    ]
}

fn place_of(pose: Option<pb::Pose>) -> Option<String> {
    let pose = wire::pose(pose, "pose").ok()?;
    Some(format!("{:.2} m, {:.2} m, {:.0}°", pose.translation.x, pose.translation.y, pose.yaw().to_degrees()))
}

fn pose_line(pose: &pb::CorrectedPose) -> String {
    let mut line = format!("  now {}", wire::state_of(pose).key().replace("in_map", "in map-0"));
    if pose.state() == pb::corrected_pose::State::InMap {
        line.extend(place_of(pose.map_from_sensor).map(|place| format!(" at {place}")));
        line.extend(pose.level.map(|level| format!(", level {level}")));
    }
    line.extend((!pose.reason.is_empty()).then(|| format!(": {}", harmless(&pose.reason))));
    line
}

fn run_line(map: usize, run: &pb::RunStatus) -> String {
    let place = place_of(run.map_from_sensor).map(|place| format!(", last at {place}"));
    let pb::RunStatus { id, ordinal, .. } = *run;
    let (submaps, scans) = (counted(run.submaps, "submap"), counted(run.scans, "scan"));
    format!("  run {ordinal} ({}) in map-{map}: {submaps}, {scans}{}", RunId(id), place.unwrap_or_default())
}

/// As in report.json.
pub(super) fn pose_json(pose: Option<pb::Pose>) -> Value {
    json!(pose.map(|pose| json!({
        "translation": [pose.x, pose.y, pose.z],
        "quaternion": [pose.qx, pose.qy, pose.qz, pose.qw],
    })))
}

/// Ids are hexadecimal text, since many JSON readers cannot hold 64 bits.
fn as_json(status: &pb::SiteStatus) -> Value {
    let run = |run: &pb::RunStatus| {
        let counts = run.counts.unwrap_or_default();
        json!({
            "id": RunId(run.id).to_string(), "robot": run.robot, "ordinal": run.ordinal,
            "submaps": run.submaps, "scans": run.scans,
            "map_from_odom": pose_json(run.map_from_odom), "map_from_sensor": pose_json(run.map_from_sensor),
            "skipped_scans": counts.skipped_scans, "empty_scans": counts.empty_scans,
            "odometry_jumps": counts.odometry_jumps, "odometry_slips": counts.odometry_slips,
            "bridged_gaps": counts.bridged_gaps, "tracking_losses": counts.tracking_losses,
            "mirrored": counts.mirrored, "check_up": counts.check_up.map(fleetmap::CheckUp::from),
        })
    };
    let join = |join: &pb::Join| json!({ "loop": LoopId(join.r#loop).to_string(), "margin": join.margin });
    let rival = |rival: &pb::Rival| json!({ "largest_from_map": pose_json(rival.largest_from_map), "evidence": rival.evidence });
    let map = |map: &pb::MapStatus| {
        json!({
            "id": RunId(map.id).to_string(), "runs": map.runs.iter().map(run).collect::<Value>(),
            "apart_because": Some(&map.apart_because).filter(|why| !why.is_empty()),
            "joins": map.joins.iter().map(join).collect::<Value>(),
            "rivals": map.rivals.iter().map(rival).collect::<Value>(),
            "pinned": map.pinned, "earth_from_map": pose_json(map.earth_from_map),
            "fixes": { "used": map.used_fixes, "rejected": map.rejected_fixes },
            "levels": wire::read_levels(map.levels.clone()).heights,
        })
    };
    let robot = |robot: &pb::RobotStatus| {
        json!({
            "name": robot.name, "connected": robot.connected, "silent_seconds": robot.silent_seconds,
            "submaps": robot.submaps, "backlog_submaps": robot.backlog_submaps,
            "backlog_bytes": robot.backlog_bytes, "spool_full": robot.spool_full,
            "bytes_per_second": robot.bytes_per_second, "correction_metres": robot.correction_metres,
            "correction_radians": robot.correction_radians,
            "pose": robot.pose.as_ref().map(|pose| json!({
                "state": wire::state_of(pose).key(), "reason": pose.reason, "level": pose.level,
                "map": pose.map_from_sensor.map(|_| RunId(pose.map).to_string()),
                "map_from_sensor": pose_json(pose.map_from_sensor),
            })),
        })
    };
    json!({
        "revision": status.revision, "dimension": wire::dimension(status.dimension).ok(),
        "optimised": status.optimised, "loading": status.loading, "frozen": status.frozen,
        "site": status.site.map(|site| json!({ "fixed": site.fixed, "pin": site.pin })),
        "store_bytes": status.store_bytes,
        "stored_bytes_last_day": status.stored_bytes_last_day,
        "maps": status.maps.iter().map(map).collect::<Value>(),
        "robots": status.robots.iter().map(robot).collect::<Value>(),
        "loops": {
            "accepted": status.accepted_loops, "recalled": status.recalled_loops,
            "rejected": status.rejected_loops,
        },
        "notes": status.notes,
    })
}
