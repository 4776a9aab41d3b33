//! An operator's decisions that are made by clicking on the map.

use axum::Extension;
use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::json;

use super::Shared;
use super::answer::{Answer, Fault, Packed, id_of};
use super::scene::level_from_map;
use crate::coordinator::admin;
use crate::coordinator::describe::latest_pose;
use crate::coordinator::lookup::{find_map, no_run};
use crate::geometry::{Pose, Vector};
use crate::merge::Snapshot;
use crate::submap::RunId;
use crate::wire::access::Caller;
use crate::wire::pb;
use crate::wire::pb::decide_request::Decision;

/// Runs and maps are named by their ids.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
enum Asked {
    Hint {
        run: String,
        map: String,
        place: [f64; 3],
        yaw: f64,
    },
    Separate([String; 2]),
    Remove(String),
    /// Each point in the map, and the x and y that it is to have.
    Pin {
        map: String,
        points: Vec<([f64; 3], [f64; 2])>,
    },
}

pub async fn decide(
    State(page): Shared,
    Extension(caller): Extension<Caller>,
    body: Bytes,
) -> Answer<Packed> {
    let asked =
        serde_json::from_slice(&body).map_err(|error| Fault(StatusCode::BAD_REQUEST, error.to_string()))?;
    let snapshot = page.site.sketch();
    let order = admin::read(read(asked, &snapshot)?, &snapshot)?;
    let record = page.site.decide(order, &caller.name).await?;
    Packed::of(&json!({ "number": record.number, "description": record.description() }))
}

pub async fn undo(
    State(page): Shared,
    Extension(caller): Extension<Caller>,
    Path(number): Path<u32>,
) -> Answer<()> {
    page.site.undo(Some(number), &caller.name).await?;
    Ok(())
}

fn read(asked: Asked, snapshot: &Snapshot) -> Answer<Decision> {
    Ok(match asked {
        Asked::Hint { run, map, place, yaw } => {
            let (run, map) = (id_of(&run)?, id_of(&map)?);
            // A click gives no tilt, so the sensor keeps the one that it has.
            let own =
                snapshot.run(RunId(run)).and_then(|(own, run)| Some(level_from_map(own) * latest_pose(run)?));
            let own = own.ok_or_else(|| no_run(run))?;
            let turned = level_from_map(find_map(snapshot, map)?)
                .between(&(Pose::planar(0.0, 0.0, yaw - own.yaw()) * own));
            let map_from_sensor = Some(Pose { translation: place.into(), ..turned }.into());
            Decision::Hint(pb::Hint { run, map, map_from_sensor, at_start: false })
        }
        Asked::Separate([a, b]) => Decision::Separate(pb::Separate { run_a: id_of(&a)?, run_b: id_of(&b)? }),
        Asked::Remove(run) => Decision::RemoveRun(id_of(&run)?),
        Asked::Pin { map, points } => {
            let point = |(in_map, [x, y]): ([f64; 3], [f64; 2])| pb::pin::ControlPoint {
                in_map: Some(Vector::<3>::from(in_map).into()),
                x,
                y,
                z: None,
            };
            Decision::Pin(pb::Pin { map: id_of(&map)?, points: points.into_iter().map(point).collect() })
        }
    })
}
