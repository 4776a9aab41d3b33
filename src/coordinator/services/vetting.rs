//! Checks an operator's decision before it is stored.

use tonic::Status;

use super::effects::name_of;
use super::lookup::find_loop;
use crate::coordinator::store::{Ledger, Order};
use crate::geometry::Dimension;
use crate::merge::{Decision, Pin, Snapshot};
use crate::submap::{RunId, SubmapId};
use crate::wire::{Invalid, is_planar, limits};

/// The site can take the frame of a run only if the run's start lies in it.
fn check_in_site(run: RunId, snapshot: &Snapshot, ledger: &Ledger) -> Result<(), Status> {
    let is_removed = ledger.decisions.like(&Decision::RemoveRun(run).into()).is_some();
    let first =
        snapshot.parts_of(run).min_by_key(|(_, part)| part.submaps.first().map(|placed| placed.submap.id));
    let why = match first.map(|(map, _)| &map.apart_because) {
        _ if is_removed => "it is removed",
        Some(None) => return Ok(()),
        Some(Some(why)) => why,
        None => "it has not been merged yet",
    };
    Err(Status::failed_precondition(format!(
        "{} is not in the site's map, so it cannot give that its frame: {why}",
        name_of(run, ledger)
    )))
}

/// A decision is stored for good, so all that it names must exist.
pub fn check(order: &Order, snapshot: &Snapshot, ledger: &Ledger) -> Result<(), Status> {
    let run =
        |id: RunId| ledger.runs.get(&id).ok_or_else(|| Status::not_found(format!("there is no run {id}")));
    let has_left = |id: SubmapId| {
        let latest = snapshot.run(id.run).and_then(|(_, run)| run.submaps.last());
        latest.is_some_and(|latest| latest.submap.id > id) && snapshot.submap(id).is_none()
    };
    let submap = |id: SubmapId| match run(id.run)?.submaps.contains_key(&id.sequence) {
        true if has_left(id) => Err(Status::failed_precondition(format!(
            "submap {id} has been replaced by newer ones; name one of those"
        ))),
        true => Ok(()),
        false => Err(Status::not_found(format!("there is no submap {id}"))),
    };
    let require =
        |holds: bool, fault: &str| if holds { Ok(()) } else { Err(Status::from(Invalid(fault.to_owned()))) };
    let decision = match order {
        Order::Overrule(decision) => decision,
        Order::Pin(Pin::Points(points)) => return points.iter().try_for_each(|point| submap(point.submap)),
        Order::Pin(Pin::Run(id)) => return run(*id).and_then(|_| check_in_site(*id, snapshot, ledger)),
        Order::Freeze(false) if !ledger.decisions.in_force().frozen => {
            return Err(Status::failed_precondition("the maps are not frozen"));
        }
        Order::Freeze(_) => return Ok(()),
    };
    match *decision {
        Decision::Reject(id) => find_loop(snapshot, id).map(drop),
        Decision::Accept { from, to, relative, .. }
        | Decision::Add { from, to, relative }
        | Decision::Hint { from, to, relative } => {
            submap(from).and(submap(to))?;
            require(from != to, "a loop needs two different submaps")?;
            require(
                relative.is_finite() && relative.translation.amax() <= limits::EXTENT,
                "the pose is absurdly far away",
            )?;
            require(
                is_planar(&relative) || ledger.dimension != Some(Dimension::Two),
                "the pose leaves the plane, but the site is 2D",
            )
        }
        Decision::Separate(a, b) => {
            run(a).and(run(b)).and(require(a != b, "a run cannot be separated from itself"))
        }
        Decision::RemoveRun(id) => run(id).map(drop),
    }
}
