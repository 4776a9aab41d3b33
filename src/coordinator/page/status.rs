//! What changes by the second: the robots' links, and whether there is a new revision.

use axum::extract::State;
use serde_json::json;

use super::answer::{Answer, Packed, numbers_of};
use super::{Calling, Shared};
use crate::coordinator::services::status::status;
use crate::submap::RunId;
use crate::wire::token::Role;
use crate::wire::{self, pb};

pub async fn get(State(page): Shared, caller: Calling) -> Answer<Packed> {
    let status = status(&page.site, &page.site.view());
    let robot = |robot: &pb::RobotStatus| {
        json!({
            "name": robot.name,
            "connected": robot.connected,
            "silentSeconds": robot.silent_seconds.map(f64::floor),
            "lastStoredRun": RunId(robot.last_stored_run).to_string(),
            "submaps": robot.submaps,
            "backlogSubmaps": robot.backlog_submaps,
            "backlogBytes": robot.backlog_bytes,
            "spoolFull": robot.spool_full,
            "bytesPerSecond": robot.bytes_per_second.round(),
            "correctionMetres": robot.correction_metres,
            "correctionRadians": robot.correction_radians,
        })
    };
    Packed::of(&json!({
        "caller": { "name": caller.name, "role": caller.role },
        "revision": status.revision,
        "optimised": status.optimised,
        "loading": status.loading,
        "storeBytes": status.store_bytes,
        "storedBytesLastDay": status.stored_bytes_last_day,
        "decisionsInForce": (caller.role == Role::Operator).then(|| page.admin.decisions().iter().filter(|record| !record.undone).count()),
        "notes": status.notes,
        "robots": status.robots.iter().map(robot).collect::<Vec<_>>(),
    }))
}

/// What robots have said of where they are. It is asked for several times a second.
pub async fn poses(State(page): Shared) -> Answer<Packed> {
    let said = page.site.robots().into_iter().filter_map(|link| {
        let (pose, _) = link.pose?;
        Some(json!({
            "name": link.name,
            "state": wire::state_of(&pose).key(),
            "reason": pose.reason,
            "run": RunId(pose.run).to_string(),
            "map": RunId(pose.map).to_string(),
            "pose": wire::pose(pose.map_from_sensor, "").ok().as_ref().map(numbers_of),
            "level": pose.level,
        }))
    });
    Packed::of(&said.collect::<Vec<_>>())
}
