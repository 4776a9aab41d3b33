//! A few lines for people.

use super::{MapReport, Report};
use crate::words::counted;

/// Longer lists are cut short; the report has them whole.
const MOST_LISTED: usize = 8;

/// What became of the robots, and why some did not merge. Every line ends in a newline.
pub fn summary(report: &Report) -> String {
    let mut robots: Vec<_> = report.maps.iter().flat_map(|map| &map.runs).map(|run| &run.robot).collect();
    robots.sort_unstable();
    robots.dedup();
    let mut lines = vec![match (report.maps.len(), robots.len()) {
        (0, _) => "There is no map: no usable scan has come in.".to_owned(),
        (1, 1) => "Mapped 1 robot.".to_owned(),
        (1, robots) => format!("Merged all {robots} robots into one map."),
        (maps, robots) => {
            format!("Not everything merged: {} in {maps} separate maps.", counted(robots, "robot"))
        }
    }];
    lines.extend(shortened(report.maps.iter().enumerate().map(|(number, map)| map_line(number, map))));
    let mut joins: Vec<_> = report.maps.iter().flat_map(|map| &map.joins).collect();
    joins.sort_by(|a, b| a.margin.total_cmp(&b.margin));
    lines.extend(shortened(joins.iter().map(|join| join_line(&join.robots, join.margin))));
    let (loops, rejected) = (&report.loops, report.loops.rejected.values().sum::<usize>());
    if loops.accepted + loops.recalled + rejected > 0 {
        lines.push(format!(
            "Loops: {} accepted, {} recalled, {rejected} rejected.",
            loops.accepted, loops.recalled
        ));
    }
    let dropped = report.dropped.iter();
    lines.extend(shortened(
        dropped.map(|it| format!("Dropped from {}: {} ({}).", it.robot, it.what, it.count)),
    ));
    lines.extend(shortened(report.notes.iter().map(|note| format!("Note: {note}"))));
    lines.iter().map(|line| harmless(line) + "\n").collect()
}

/// Names come from outside, and must not steer the terminal.
pub fn harmless(text: &str) -> String {
    text.replace(char::is_control, "?")
}

/// A sentence on one join.
pub fn join_line([a, b]: &[String; 2], margin: f64) -> String {
    format!("Joined {a} and {b} by a margin of {margin:.1} nats.")
}

fn map_line(number: usize, map: &MapReport) -> String {
    let name = |run: &super::RunReport| match run.ordinal {
        ..=1 => run.robot.clone(),
        later => format!("{} (run {later})", run.robot),
    };
    let mut names: Vec<_> = map.runs.iter().take(MOST_LISTED).map(name).collect();
    if map.runs.len() > MOST_LISTED {
        names.push(format!("and {} more", map.runs.len() - MOST_LISTED));
    }
    let scans = counted(map.runs.iter().map(|run| run.scans).sum::<usize>(), "scan");
    let submaps = counted(map.runs.iter().map(|run| run.submaps).sum::<usize>(), "submap");
    let why = map.apart_because.as_ref().map(|why| format!("; apart from map-0: {why}")).unwrap_or_default();
    let more = [
        (!map.levels.is_empty()).then(|| counted(map.levels.len(), "level")),
        map.pinned.then(|| "pinned".to_owned()),
        map.earth_from_map
            .and(map.fixes)
            .map(|fixes| format!("on the Earth by {} of {} fixes", fixes.used, fixes.used + fixes.rejected)),
    ];
    let facts: Vec<_> = [scans, submaps].into_iter().chain(more.into_iter().flatten()).collect();
    format!("  map-{number}: {} ({}){why}", names.join(", "), facts.join(", "))
}

fn shortened(lines: impl ExactSizeIterator<Item = String>) -> impl Iterator<Item = String> {
    let hidden = lines.len().saturating_sub(MOST_LISTED);
    lines.take(MOST_LISTED).chain((hidden > 0).then(|| format!("  ... and {hidden} more in report.json")))
}
