//! What changes by the second: the robots' links, and whether there is a new revision.

use axum::Extension;
use axum::extract::State;
use serde_json::json;

use super::Shared;
use super::answer::{Answer, Packed};
use crate::wire::access::Caller;
use crate::wire::pb;

pub async fn get(State(page): Shared, Extension(caller): Extension<Caller>) -> Answer<Packed> {
    let status = page.site.status(&page.site.view());
    let robot = |robot: &pb::RobotStatus| {
        json!({
            "name": robot.name,
            "connected": robot.connected,
            "silentSeconds": robot.silent_seconds.map(f64::floor),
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
        "notes": status.notes,
        "robots": status.robots.iter().map(robot).collect::<Vec<_>>(),
    }))
}
