//! Snapshots in the terms of the wire.

use rustc_hash::FxHashMap;

use crate::coordinator::site::RobotLink;
use crate::coordinator::views::{NEGLIGIBLE, View, latest_scan_pose, runs};
use crate::geometry::{Pose, Vector};
use crate::loops::Outcome;
use crate::merge::{LoopReport, Map, PlacedRun};
use crate::submap::SubmapId;
use crate::wire::pb;
use crate::wire::pb::corrected_pose::State;

pub fn site_frame(view: &View) -> pb::SiteFrame {
    pb::SiteFrame {
        map: view.snapshot.maps.first().map_or(0, |map| map.id.0),
        fixed: view.snapshot.is_fixed,
        pin: view.snapshot.pin().map_or(0, |pin| pin.number),
    }
}

pub fn correction(view: &View, map: &Map, run: &PlacedRun) -> pb::Correction {
    let site = site_frame(view);
    pb::Correction {
        run: run.id.0,
        map: map.id.0,
        revision: view.snapshot.revision,
        sequence: run.submaps.last().map_or(0, |placed| placed.submap.id.sequence),
        map_from_odom: Some(run.map_from_odom.into()),
        apart: site.map != map.id.0,
        site: Some(site),
    }
}

/// Whether more than the revision has changed.
pub fn differs(sent: &pb::Correction, now: &pb::Correction) -> bool {
    let numbers = |correction: &pb::Correction| {
        let pb::Pose { x, y, z, qx, qy, qz, qw } = correction.map_from_odom.unwrap_or_default();
        Vector::from([x, y, z, qx, qy, qz, qw])
    };
    (sent.map, sent.sequence, sent.site) != (now.map, now.sequence, now.site)
        || (numbers(sent) - numbers(now)).amax() > NEGLIGIBLE
}

impl From<RobotLink> for pb::RobotStatus {
    fn from(link: RobotLink) -> Self {
        Self {
            name: link.name,
            connected: link.connected,
            run: link.run.map_or(0, |run| run.0),
            silent_seconds: link.silent_for.map(|time| time.as_secs_f64()),
            submaps: link.submaps,
            backlog_submaps: link.backlog_submaps,
            backlog_bytes: link.backlog_bytes,
            spool_full: link.spool_full,
            bytes_per_second: link.bytes_per_second,
            correction_metres: link.correction_metres,
            correction_radians: link.correction_radians,
            pose: link.pose.map(|(pose, _)| pose),
            last_stored_run: link.last_stored_run.map_or(0, |run| run.0),
        }
    }
}

pub fn robot_poses(links: Vec<RobotLink>, view: &View) -> pb::RobotPoses {
    let snapshot = &*view.snapshot;
    let arrived = |link: &RobotLink| {
        let own = runs(snapshot).filter(|(_, run)| run.robot == link.name);
        let (map, run) = snapshot.run(own.max_by_key(|(_, run)| run.ordinal)?.1.id)?;
        let pb::Correction { map, revision, map_from_odom, apart, site, .. } = correction(view, map, run);
        Some(pb::CorrectedPose {
            stamp_ns: run.submaps.last()?.submap.scans.last()?.stamp.0,
            run: run.id.0,
            map,
            revision,
            map_from_sensor: Some(latest_scan_pose(run)?.into()),
            map_from_odom,
            state: if apart { State::Searching } else { State::InMap }.into(),
            pin: site.filter(|_| !apart).map_or(0, |site| site.pin),
            ..Default::default()
        })
    };
    let entry = |link: RobotLink| pb::robot_poses::Entry {
        pose: link.pose.as_ref().map(|(pose, _)| pose.clone()).or_else(|| arrived(&link)),
        age_seconds: link.pose.map(|(_, said)| said.elapsed().as_secs_f64()),
        connected: link.connected,
        robot: link.name,
    };
    pb::RobotPoses { robots: links.into_iter().map(entry).collect() }
}

/// The name that report.json gives a variant.
pub fn key_of(variant: impl serde::Serialize) -> String {
    serde_json::to_value(variant).ok().and_then(|value| Some(value.as_str()?.to_owned())).unwrap_or_default()
}

/// `map_from_submap` has every submap that is in a map.
pub fn loop_message(report: &LoopReport, map_from_submap: &FxHashMap<SubmapId, Pose<3>>) -> pb::Loop {
    let (outcome, rejection) = match report.outcome {
        Outcome::Accepted => (pb::r#loop::Outcome::Accepted, None),
        Outcome::Recalled => (pb::r#loop::Outcome::Recalled, None),
        Outcome::Rejected(reason) => (pb::r#loop::Outcome::Rejected, Some(reason)),
    };
    let in_map = |id, end: usize| Some(map_from_submap.get(&id)?.apply(&report.ends[end]).into());
    pb::Loop {
        id: report.id.0,
        a: Some(report.from.into()),
        b: Some(report.to.into()),
        a_from_b: Some(report.relative.into()),
        outcome: outcome.into(),
        reason: rejection.map(key_of).unwrap_or_default(),
        explanation: rejection.map(|reason| reason.to_string()).unwrap_or_default(),
        origin: key_of(report.origin),
        a_in_map: in_map(report.from, 0),
        b_in_map: in_map(report.to, 1),
        similarity: report.scores.similarity,
        inliers: report.scores.inliers,
        overlap: report.scores.overlap,
        fitness: report.scores.fitness,
        conflict: report.scores.conflict,
    }
}
