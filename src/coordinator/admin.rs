//! The `Admin` service.

use tonic::{Request, Response, Status};

use super::lookup::{find_loop, find_map, no_run};
use super::{DecisionRecord, Order, Site};
use crate::loops::LoopId;
use crate::merge::{Decision, GivenPoint, LoopReport, Map, Pin, Snapshot};
use crate::submap::RunId;
use crate::wire::access::Action;
use crate::wire::pb::decide_request::Decision as Asked;
use crate::wire::{self, pb};

#[tonic::async_trait]
impl pb::admin_server::Admin for Site {
    async fn decide(&self, request: Request<pb::DecideRequest>) -> Result<Response<pb::Decision>, Status> {
        let caller = self.gate().check(&request, Action::Operate)?;
        let snapshot = self.view_when(|view| view.records >= self.0.loaded).await?.snapshot.clone();
        let decision = read(wire::required(request.into_inner().decision, "decision")?, &snapshot)?;
        Ok(Response::new(Site::decide(self, decision, &caller.name).await?.into()))
    }

    async fn undo(&self, request: Request<pb::UndoRequest>) -> Result<Response<pb::Decision>, Status> {
        let caller = self.gate().check(&request, Action::Operate)?;
        let number = Some(request.get_ref().number).filter(|&number| number != 0);
        Ok(Response::new(Site::undo(self, number, &caller.name).await?.into()))
    }

    async fn list_decisions(
        &self,
        request: Request<pb::ListDecisionsRequest>,
    ) -> Result<Response<pb::ListDecisionsResponse>, Status> {
        self.gate().check(&request, Action::Operate)?;
        Ok(Response::new(pb::ListDecisionsResponse {
            decisions: self.decisions().into_iter().map(Into::into).collect(),
        }))
    }
}

impl From<DecisionRecord> for pb::Decision {
    fn from(record: DecisionRecord) -> Self {
        let (description, DecisionRecord { number, author, unix_seconds, undone, .. }) =
            (record.description(), record);
        Self { number, description, author, unix_seconds, undone, ..Default::default() }
    }
}

/// The page asks in the same terms.
pub fn read(asked: Asked, snapshot: &Snapshot) -> Result<Order, Status> {
    Ok(Order::Overrule(match asked {
        Asked::Pin(pin) => return read_pin(pin, snapshot).map(Order::Pin),
        Asked::PinToRun(run) => return Ok(Order::Pin(Pin::Run(RunId(run)))),
        Asked::Freeze(frozen) => return Ok(Order::Freeze(frozen)),
        Asked::RejectLoop(id) => Decision::Reject(LoopId(id)),
        Asked::AcceptLoop(id) => {
            let &LoopReport { id, from, to, relative, .. } = find_loop(snapshot, LoopId(id))?;
            Decision::Accept { id, from, to, relative }
        }
        Asked::AddLoop(pb::AddLoop { a, b, a_from_b }) => Decision::Add {
            from: wire::required(a, "a")?.into(),
            to: wire::required(b, "b")?.into(),
            relative: wire::pose(a_from_b, "a_from_b")?,
        },
        Asked::Hint(hint) => read_hint(hint, snapshot)?,
        Asked::Separate(pb::Separate { run_a, run_b }) => Decision::Separate(RunId(run_a), RunId(run_b)),
        Asked::RemoveRun(run) => Decision::RemoveRun(RunId(run)),
    }))
}

fn read_pin(pin: pb::Pin, snapshot: &Snapshot) -> Result<Pin, Status> {
    let given = |pb::pin::ControlPoint { in_map, x, y, z }| {
        Ok(GivenPoint { in_map: wire::required(in_map, "in_map")?.into(), in_site: [x, y].into(), height: z })
    };
    let points = pin.points.into_iter().map(given).collect::<Result<Vec<_>, Status>>()?;
    find_map(snapshot, pin.map)?.pin(&points).map_err(|fault| Status::invalid_argument(fault.to_string()))
}

fn read_hint(hint: pb::Hint, snapshot: &Snapshot) -> Result<Decision, Status> {
    let map_from_sensor = wire::pose(hint.map_from_sensor, "map_from_sensor")?;
    let (_, run) = snapshot.run(RunId(hint.run)).ok_or_else(|| no_run(hint.run))?;
    let has_others = |map: &&Map| map.runs.iter().any(|other| other.id != run.id);
    let map = if hint.map == 0 {
        snapshot.maps.iter().find(has_others)
    } else {
        Some(find_map(snapshot, hint.map)?)
    };
    map.and_then(|map| map.hint(run, &map_from_sensor, hint.at_start))
        .ok_or_else(|| Status::failed_precondition("the map holds no other run"))
}
