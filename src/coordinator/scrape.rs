//! The Prometheus metrics of a site.

use std::sync::atomic::AtomicU64;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use super::describe::key_of;
use super::{RobotLink, Site};
use crate::loops::Outcome;
use crate::wire::{lock, pb};

type Labelled<M> = Family<Vec<(&'static str, String)>, M>;
type Number = Gauge<f64, AtomicU64>;

/// In the OpenMetrics text format.
pub fn scrape(site: &Site) -> String {
    let mut registry = Registry::with_prefix("fleetmap");
    site.0.metrics.register(&mut registry);
    register_site(site, &mut registry);
    register_robots(&mut registry, &site.robots());
    register_tracking(site, &mut registry);
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry).expect("a string takes any text");
    text
}

fn register_site(site: &Site, registry: &mut Registry) {
    let (view, records) = (site.view(), lock(&site.0.ledger).records);
    for (name, help, value) in [
        ("revision", "The revision of the maps", view.snapshot.revision as f64),
        ("maps", "Maps that have not joined each other", view.snapshot.maps.len() as f64),
        ("unmerged_inputs", "Stored inputs that the maps do not show yet", (records - view.records) as f64),
        (
            "unoptimised_inputs",
            "Stored inputs that wait for the heavy stages",
            (records - view.optimised_records) as f64,
        ),
        ("set_aside_inputs", "Inputs that the engine panicked on", view.set_aside as f64),
        ("store_bytes", "Size of the store", site.store_bytes() as f64),
        (
            "stored_bytes_last_day",
            "Input that was stored in the last 24 hours",
            site.stored_bytes_last_day() as f64,
        ),
        ("cache_bytes", "Points and surfaces in memory", site.cache().bytes()[0] as f64),
        (
            "cache_file_bytes",
            "Size of the file that takes what does not fit there",
            site.cache().bytes()[1] as f64,
        ),
        (
            "graph_submaps",
            "Submaps that have not left the graph",
            view.snapshot.maps.iter().flat_map(|map| view.archive.in_graph(map)).count() as f64,
        ),
        ("store_writable", "0 while writing to the store fails", f64::from(site.is_writable())),
    ] {
        let gauge = Number::default();
        gauge.set(value);
        registry.register(name, help, gauge);
    }
    let loops = Labelled::<Gauge>::default();
    let labels = |outcome: &str, reason| vec![("outcome", outcome.to_owned()), ("reason", reason)];
    for outcome in ["accepted", "recalled"] {
        loops.get_or_create(&labels(outcome, String::new())).set(0);
    }
    for report in &view.snapshot.loops {
        let labels = match report.outcome {
            Outcome::Rejected(reason) => labels("rejected", key_of(reason)),
            outcome => labels(&key_of(outcome), String::new()),
        };
        loops.get_or_create(&labels).inc();
    }
    registry.register("loops", "Loops by outcome and reason", loops);
    let stages = Labelled::<Counter<f64, AtomicU64>>::default();
    for total in lock(&site.0.times).totals() {
        stages.get_or_create(&vec![("stage", total.stage.clone())]).inc_by(total.seconds);
    }
    registry.register("stage_seconds", "Wall time in each stage of the engine", stages);
}

fn register_tracking(site: &Site, registry: &mut Registry) {
    let faults = Labelled::<Counter>::default();
    for run in lock(&site.0.ledger).runs.values() {
        let pb::InputCounts { odometry_jumps, odometry_slips, bridged_gaps, tracking_losses, .. } =
            run.counts;
        for (kind, count) in [
            ("jump", odometry_jumps),
            ("slip", odometry_slips),
            ("gap", bridged_gaps),
            ("loss", tracking_losses),
        ] {
            faults
                .get_or_create(&vec![("robot", run.robot.to_string()), ("kind", kind.to_owned())])
                .inc_by(count);
        }
    }
    registry.register(
        "robot_tracking_faults",
        "Jumps and slips of its odometry, bridged gaps, and losses of track",
        faults,
    );
}

/// Names need no escaping as labels, since quotes and backslashes are refused in them.
fn register_robots(registry: &mut Registry, robots: &[RobotLink]) {
    type Read = fn(&RobotLink) -> Option<f64>;
    let columns: [(&str, &str, Read); 7] = [
        ("robot_connected", "1 while the robot is connected", |link| Some(link.connected.into())),
        ("robot_silent_seconds", "Time since it was heard", |link| Some(link.silent_for?.as_secs_f64())),
        ("robot_submaps", "Its stored submaps", |link| Some(link.submaps.into())),
        ("robot_backlog_submaps", "Submaps that wait in its spool", |link| Some(link.backlog_submaps.into())),
        ("robot_backlog_bytes", "Their size", |link| Some(link.backlog_bytes as f64)),
        ("robot_spool_full", "1 while its mapping is paused for lack of room", |link| {
            Some(link.spool_full.into())
        }),
        ("robot_correction_metres", "How far its last correction moved it", |link| {
            Some(link.correction_metres)
        }),
    ];
    for (name, help, read) in columns {
        let family = Labelled::<Number>::default();
        for (link, value) in robots.iter().filter_map(|link| Some((link, read(link)?))) {
            family.get_or_create(&vec![("robot", link.name.clone())]).set(value);
        }
        registry.register(name, help, family);
    }
}
