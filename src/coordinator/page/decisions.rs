//! An operator's decisions that are made by clicking on the map.

use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::json;
use tonic::Status;

use super::answer::{Answer, Fault, Packed, id_of};
use super::scene::level_from_map;
use super::{Calling, Shared};
use crate::coordinator::services::admin;
use crate::coordinator::services::lookup::{find_map, no_run};
use crate::coordinator::store::{DecisionRecord, Order};
use crate::coordinator::views::{View, latest_pose};
use crate::geometry::{Pose, Vector};
use crate::merge;
use crate::submap::RunId;
use crate::wire::pb;
use crate::wire::pb::decide_request::Decision;
use crate::wire::token::Role;

#[derive(Deserialize)]
struct Request {
    /// The same in a retry.
    id: String,
    asked: Asked,
}

/// Runs and maps are named by their ids.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
enum Asked {
    Hint {
        run: String,
        frame: Frame,
        place: [f64; 3],
        yaw: f64,
    },
    /// A map that stays apart, and one of its possible places in the site's.
    Choose {
        map: String,
        frame: Frame,
        place: [f64; 7],
    },
    Separate([String; 2]),
    Remove(String),
    /// Each point in the map, and the x and y that it is to have.
    Pin {
        frame: Frame,
        points: Vec<([f64; 3], [f64; 2])>,
    },
}

/// The one in which the operator has clicked.
#[derive(Deserialize)]
struct Frame {
    map: String,
    pin: u32,
}

impl Frame {
    /// The map's id, if it still has this frame.
    fn map_in(&self, view: &View) -> Answer<u64> {
        let id = RunId(id_of(&self.map)?);
        let map = view.snapshot.maps.iter().find(|map| map.id == id);
        let holds = map.is_some_and(|map| map.pin.map_or(0, |pin| pin.number) == self.pin);
        holds.then_some(id.0).ok_or_else(|| {
            Fault(StatusCode::CONFLICT, "the map's frame has changed since the click".to_owned())
        })
    }
}

/// As over gRPC, only operators see who decided what.
pub async fn list(State(page): Shared, caller: Calling) -> Answer<Packed> {
    if caller.role != Role::Operator {
        return Err(Fault(StatusCode::FORBIDDEN, "only an operator sees the decisions".to_owned()));
    }
    let row = |record: &DecisionRecord| {
        let pb::Decision { number, description, author, unix_seconds, undone, effect, pending, .. } =
            page.admin.explain(record);
        json!({
            "number": number,
            "description": description,
            "author": author,
            "unixSeconds": unix_seconds,
            "undone": undone,
            "effect": effect,
            "pending": pending,
        })
    };
    Packed::of(&page.admin.decisions().iter().map(row).collect::<Vec<_>>())
}

pub async fn decide(State(page): Shared, caller: Calling, body: Bytes) -> Answer<Packed> {
    let Request { id, asked } =
        serde_json::from_slice(&body).map_err(|error| Fault(StatusCode::BAD_REQUEST, error.to_string()))?;
    let decided =
        page.admin.decide_once(admin::key_of(&id, &body)?, &caller.name, |site, view| {
            match read(asked, view).map_err(|Fault(_, why)| Status::failed_precondition(why))? {
                Read::AsOverGrpc(asked) => admin::read(asked, site, view),
                Read::Hint(hint) => Ok(Order::Overrule(hint)),
            }
        });
    let pb::Decision { number, description, .. } = page.admin.explain(&decided.await?.record);
    Packed::of(&json!({ "number": number, "description": description }))
}

/// A decision is undone only once, so its number tells a retry.
pub async fn undo(State(page): Shared, caller: Calling, Path(number): Path<u32>) -> Answer<()> {
    page.admin.undo_once(admin::key_of(&format!("page-{number}"), &[])?, Some(number), &caller.name).await?;
    Ok(())
}

enum Read {
    AsOverGrpc(Decision),
    Hint(merge::Decision),
}

fn read(asked: Asked, view: &View) -> Answer<Read> {
    let snapshot = &view.snapshot;
    Ok(Read::AsOverGrpc(match asked {
        Asked::Choose { map, frame, place: [x, y, z, quaternion @ ..] } => {
            let (own, site) = (find_map(snapshot, id_of(&map)?)?, find_map(snapshot, frame.map_in(view)?)?);
            let hint = Pose::from_quaternion([x, y, z], quaternion)
                .and_then(|pose| site.hint_for_map(own, &pose, &view.archive));
            return hint
                .map(Read::Hint)
                .ok_or_else(|| Fault(StatusCode::CONFLICT, "that place is no longer possible".to_owned()));
        }
        Asked::Hint { run, frame, place, yaw } => {
            let (run, map) = (id_of(&run)?, frame.map_in(view)?);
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
        Asked::Pin { frame, points } => {
            let point = |(in_map, [x, y]): ([f64; 3], [f64; 2])| pb::pin::ControlPoint {
                in_map: Some(Vector::<3>::from(in_map).into()),
                x,
                y,
                z: None,
            };
            Decision::Pin(pb::Pin {
                map: frame.map_in(view)?,
                points: points.into_iter().map(point).collect(),
            })
        }
    }))
}
