//! The Prometheus metrics of a site.

use std::sync::atomic::AtomicU64;

use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::describe::key_of;
use crate::coordinator::site::{RobotLink, Site};
use crate::loops::Outcome;
use crate::submap::TrackingCounts;

type Labelled<M> = Family<Vec<(&'static str, String)>, M>;

/// In the OpenMetrics text format.
pub fn scrape(site: &Site) -> String {
    let mut registry = Registry::with_prefix("fleetmap");
    register_ingest(site, &mut registry);
    register_site(site, &mut registry);
    register_robots(&mut registry, &site.robots());
    register_tracking(site, &mut registry);
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry).expect("a string takes any text");
    text
}

fn register_ingest(site: &Site, registry: &mut Registry) {
    let traffic = site.links().traffic;
    let mut counter = |name, help, count| registry.register(name, help, ConstCounter::new(count));
    counter("ingested_submaps", "Submaps stored", traffic.submaps);
    counter("ingested_bytes", "Bytes of messages from agents", traffic.bytes);
    counter("repeated_inputs", "Submaps and candidates that came again", traffic.repeats);
    counter("refusals", "Streams of agents that were refused", traffic.refusals);
    let help = "From storing a submap to publishing the correction that follows from it";
    registry.register("correction_latency_seconds", help, site.worker().correction_latency().clone());
}

fn register_site(site: &Site, registry: &mut Registry) {
    let (view, store) = (site.view(), site.store());
    let (records, [in_memory, in_file]) = (store.ledger().records, store.cache().bytes());
    let (unmerged, unoptimised) = (records - view.records, records - view.optimised_records);
    let in_graph = view.snapshot.maps.iter().flat_map(|map| view.archive.in_graph(map)).count();
    let mut gauge = |name, help, value: u64| registry.register(name, help, ConstGauge::new(value as f64));
    gauge("revision", "The revision of the maps", view.snapshot.revision);
    gauge("maps", "Maps that have not joined each other", view.snapshot.maps.len() as u64);
    gauge("unmerged_inputs", "Stored inputs that the maps do not show yet", unmerged as u64);
    gauge("unoptimised_inputs", "Stored inputs that wait for the heavy stages", unoptimised as u64);
    gauge("set_aside_inputs", "Inputs that crash the engine or are too much work", view.set_aside as u64);
    gauge("store_bytes", "Size of the store", store.bytes());
    gauge("stored_bytes_last_day", "Input that was stored in the last 24 hours", store.bytes_in_last_day());
    gauge("cache_bytes", "Points and surfaces in memory", in_memory);
    gauge("cache_file_bytes", "Size of the file that takes what does not fit there", in_file);
    gauge("graph_submaps", "Submaps that have not left the graph", in_graph as u64);
    gauge("store_writable", "0 while writing to the store fails", store.fault().is_none().into());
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
    for total in site.worker().times().totals() {
        stages.get_or_create(&vec![("stage", total.stage.clone())]).inc_by(total.seconds);
    }
    registry.register("stage_seconds", "Wall time in each stage of the engine", stages);
}

fn register_tracking(site: &Site, registry: &mut Registry) {
    let faults = Labelled::<Counter>::default();
    for run in site.store().ledger().runs.values() {
        let TrackingCounts { odometry_jumps, slips, gaps, losses, .. } = run.counts.into();
        for (kind, count) in [("jump", odometry_jumps), ("slip", slips), ("gap", gaps), ("loss", losses)] {
            let labels = vec![("robot", run.robot.to_string()), ("kind", kind.to_owned())];
            faults.get_or_create(&labels).inc_by(count);
        }
    }
    let help = "Jumps and slips of its odometry, bridged gaps, and losses of track";
    registry.register("robot_tracking_faults", help, faults);
}

/// Names need no escaping as labels, since quotes and backslashes are refused in them.
fn register_robots(registry: &mut Registry, robots: &[RobotLink]) {
    let mut column = |name, help, read: fn(&RobotLink) -> Option<f64>| {
        let family = Labelled::<Gauge<f64, AtomicU64>>::default();
        for (link, value) in robots.iter().filter_map(|link| Some((link, read(link)?))) {
            family.get_or_create(&vec![("robot", link.name.clone())]).set(value);
        }
        registry.register(name, help, family);
    };
    column("robot_connected", "1 while the robot is connected", |link| Some(link.connected.into()));
    column("robot_silent_seconds", "Time since it was heard", |link| Some(link.silent_for?.as_secs_f64()));
    column("robot_submaps", "Its stored submaps", |link| Some(link.submaps.into()));
    column("robot_backlog_submaps", "Submaps waiting in its spool", |link| Some(link.backlog_submaps.into()));
    column("robot_backlog_bytes", "Their size", |link| Some(link.backlog_bytes as f64));
    column("robot_spool_full", "1 while a full spool pauses mapping", |link| Some(link.spool_full.into()));
    column("robot_correction_metres", "How far its last correction moved it", |link| {
        Some(link.correction_metres)
    });
}
