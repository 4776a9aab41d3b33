//! A site's status and report.

use super::describe::{latest_pose, site_frame};
use super::site::unix_seconds;
use super::store::Store;
use super::{Site, View};
use crate::merge::{JoinMargin, Map, PlacedRun, Rival};
use crate::output::{LoopCounts, Report};
use crate::products::Levels;
use crate::wire::{self, lock, pb};

impl Site {
    pub fn store_bytes(&self) -> u64 {
        Store::path_in(&self.0.folder).metadata().map_or(0, |file| file.len())
    }

    pub fn stored_bytes_last_day(&self) -> u64 {
        lock(&self.0.growth).bytes_in_last_day(unix_seconds())
    }

    /// What `Maps.GetStatus` answers.
    pub fn status(&self, view: &View) -> pb::SiteStatus {
        let (snapshot, robots) = (&view.snapshot, self.robots().into_iter().map(Into::into).collect());
        let loops: LoopCounts = snapshot.loops.iter().map(|report| report.outcome).collect();
        let (notes, store_bytes, ledger) = (self.notes(view), self.store_bytes(), lock(&self.0.ledger));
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
            loading: view.records < self.0.loaded,
            maps: snapshot.maps.iter().map(map).collect(),
            robots,
            accepted_loops: loops.accepted as u32,
            recalled_loops: loops.recalled as u32,
            rejected_loops: loops.rejected.values().sum::<usize>() as u32,
            store_bytes,
            stored_bytes_last_day: self.stored_bytes_last_day(),
            notes,
            frozen: view.frozen,
            site: Some(site_frame(view)),
            protocol: wire::PROTOCOL,
        }
    }

    /// What an export writes as report.json.
    pub fn report(&self, view: &View) -> Report {
        let mut report = Report::of(&view.snapshot, &view.archive, self.settings());
        env!("CARGO_PKG_VERSION").clone_into(&mut report.version);
        (report.notes, report.stages) = (self.notes(view), lock(&self.0.times).totals().to_vec());
        let ledger = lock(&self.0.ledger);
        for (_, stored) in ledger.runs.iter().filter(|(run, _)| view.snapshot.run(**run).is_some()) {
            let skipped_scans = stored.counts.skipped_scans;
            report.count_tracking(&stored.robot, &stored.counts.into());
            report.drop_input(
                &stored.robot,
                "live scans that the agent could not take",
                skipped_scans as usize,
            );
            report.drop_input(
                &stored.robot,
                "submaps that never arrived",
                stored.next() as usize - stored.submaps.len(),
            );
        }
        report
    }
}
