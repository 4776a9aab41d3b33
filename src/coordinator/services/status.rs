//! A site's status and report.

use std::collections::BTreeMap;

use super::describe::site_frame;
use crate::coordinator::views::latest_pose;
use crate::coordinator::{Site, View};
use crate::merge::{JoinMargin, Map, PlacedRun, Rival};
use crate::output::{LoopCounts, Report, tracking_notes};
use crate::products::Levels;
use crate::wire::{self, pb};

/// Sentences for the operator: a disk that is full, input that is set aside, stages that changed nothing, robots that had
/// trouble tracking.
fn notes(site: &Site, view: &View) -> Vec<String> {
    let mut notes = [site.store().fault().as_slice(), &view.notes, &view.snapshot.notes].concat();
    let connected = site.robots().into_iter().filter(|link| link.connected);
    let live: BTreeMap<_, _> =
        connected.filter_map(|link| Some((link.run?, (link.name, link.counts?)))).collect();
    let ledger = site.store().ledger();
    let shown =
        ledger.runs.iter().filter(|(id, _)| view.snapshot.run(**id).is_some() && !live.contains_key(id));
    let stored = shown.map(|(_, run)| (&run.robot[..], run.counts));
    let all = stored.chain(live.values().map(|(robot, counts)| (&robot[..], *counts)));
    notes.extend(all.flat_map(|(robot, counts)| tracking_notes(robot, &counts.into())));
    notes
}

/// What `Maps.GetStatus` answers.
pub fn status(site: &Site, view: &View) -> pb::SiteStatus {
    let (snapshot, robots) = (&view.snapshot, site.robots().into_iter().map(Into::into).collect());
    let loops: LoopCounts = snapshot.loops.iter().map(|report| report.outcome).collect();
    let (notes, store_bytes, ledger) = (notes(site, view), site.store().bytes(), site.store().ledger());
    let run = |run: &PlacedRun| pb::RunStatus {
        id: run.id.0,
        robot: run.robot.clone(),
        ordinal: run.ordinal,
        submaps: view.archive.counts(run).submaps as u32,
        scans: view.archive.counts(run).scans as u64,
        map_from_odom: Some(run.map_from_odom.into()),
        map_from_sensor: latest_pose(run).map(Into::into),
        counts: ledger.runs.get(&run.id).map(|stored| stored.counts),
    };
    let join = |&JoinMargin { id, ends: [a, b], margin, .. }: &JoinMargin| pb::Join {
        r#loop: id.0,
        a: Some(a.into()),
        b: Some(b.into()),
        margin,
    };
    let rival = |rival: &Rival| pb::Rival {
        largest_from_map: Some(rival.largest_from_map.into()),
        evidence: rival.nats,
    };
    let map = |map: &Map| {
        let earth = map.georeference;
        pb::MapStatus {
            id: map.id.0,
            runs: map.runs.iter().map(run).collect(),
            apart_because: map.apart_because.clone().unwrap_or_default(),
            joins: map.joins.iter().map(join).collect(),
            rivals: map.rivals.iter().map(rival).collect(),
            levels: wire::levels_message(Levels::of(map)),
            pinned: map.pin.is_some(),
            earth_from_map: earth.and_then(|earth| Some(earth.earth_from_map?.into())),
            used_fixes: earth.map_or(0, |earth| earth.used as u64),
            rejected_fixes: earth.map_or(0, |earth| earth.rejected as u64),
        }
    };
    pb::SiteStatus {
        revision: snapshot.revision,
        dimension: ledger.dimension.map_or(pb::Dimension::Unspecified, Into::into).into(),
        optimised: view.optimised_records >= ledger.given,
        loading: !site.is_loaded(view),
        maps: snapshot.maps.iter().map(map).collect(),
        robots,
        accepted_loops: loops.accepted as u32,
        recalled_loops: loops.recalled as u32,
        rejected_loops: loops.rejected.values().sum::<usize>() as u32,
        store_bytes,
        stored_bytes_last_day: site.store().bytes_in_last_day(),
        notes,
        frozen: view.frozen,
        site: Some(site_frame(view)),
        protocol: wire::PROTOCOL,
    }
}

/// What an export writes as report.json.
pub fn report(site: &Site, view: &View) -> Report {
    let mut report = Report::of(&view.snapshot, &view.archive, site.settings());
    env!("CARGO_PKG_VERSION").clone_into(&mut report.version);
    (report.notes, report.stages) = (notes(site, view), site.worker().times().totals().to_vec());
    for (_, run) in site.store().ledger().runs.iter().filter(|(id, _)| view.snapshot.run(**id).is_some()) {
        let (skipped, missing) = (run.counts.skipped_scans as usize, run.next() as usize - run.submaps.len());
        report.count_tracking(&run.robot, &run.counts.into());
        report.drop_input(&run.robot, "live scans that the agent could not take", skipped);
        report.drop_input(&run.robot, "submaps that never arrived", missing);
    }
    report
}
