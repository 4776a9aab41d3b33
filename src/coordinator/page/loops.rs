//! One loop in full, and an operator's word on it.

use axum::extract::{Path, State};
use serde_json::json;

use super::answer::{Answer, Fault, Packed, id_of, numbers_of};
use super::scene::level_from_map;
use super::{Calling, Shared};
use crate::coordinator::services::admin;
use crate::coordinator::services::lookup::find_loop;
use crate::coordinator::store::{DecisionRecord, Order};
use crate::geometry::Pose;
use crate::loops::LoopId;
use crate::merge::Decision;
use crate::wire::pb::decide_request::Decision as Asked;
use crate::wire::token::Role;

/// The two submaps come in one level frame, turned as the first one's map is, and placed by the loop alone.
pub async fn get(State(page): Shared, caller: Calling, Path(id): Path<String>) -> Answer<Packed> {
    let snapshot = page.site.sketch();
    let report = find_loop(&snapshot, LoopId(id_of(&id)?))?;
    let placed = |id| snapshot.submap(id).ok_or_else(|| Fault::not_found(format!("submap {id}")));
    let ((map, from), (other_map, to)) = (placed(report.from)?, placed(report.to)?);
    let level_from_first =
        level_from_map(map) * Pose { rotation: from.map_from_submap.rotation, ..Pose::identity() };
    let misfit = (map.id == other_map.id).then(|| {
        let by_loop = from.map_from_submap * report.relative;
        let gap = by_loop.apply(&report.ends[1]) - to.map_from_submap.apply(&report.ends[1]);
        json!({ "metres": gap.norm(), "radians": by_loop.between(&to.map_from_submap).angle() })
    });
    // As over gRPC, only operators see who decided what.
    let decisions = if caller.role == Role::Operator { page.admin.decisions() } else { Vec::new() };
    let concerns = |record: &&DecisionRecord| match record.order {
        Order::Overrule(Decision::Reject(id) | Decision::Accept { id, .. }) => id == report.id,
        _ => false,
    };
    Packed::of(&json!({
        "origin": report.origin,
        "scores": report.scores,
        "misfit": misfit,
        "levelFromSubmaps": [numbers_of(&level_from_first), numbers_of(&(level_from_first * report.relative))],
        "decision": decisions.iter().filter(concerns).rfind(|record| !record.undone).map(|record| json!({
            "number": record.number,
            "author": record.author,
            "accepted": matches!(record.order, Order::Overrule(Decision::Accept { .. })),
        })),
    }))
}

pub async fn accept(State(page): Shared, caller: Calling, Path(id): Path<String>) -> Answer<()> {
    let order = admin::read(Asked::AcceptLoop(id_of(&id)?), &page.site, &page.site.view())?;
    page.admin.decide(order, &caller.name).await?;
    Ok(())
}

pub async fn reject(State(page): Shared, caller: Calling, Path(id): Path<String>) -> Answer<()> {
    page.admin.decide(Decision::Reject(LoopId(id_of(&id)?)), &caller.name).await?;
    Ok(())
}
