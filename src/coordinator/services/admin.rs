//! The `Admin` service.

use prost::Message;
use tonic::{Request, Response, Status};

use super::deciding::{Admin, Decided};
use super::lookup::{find_loop, find_map, no_run};
use crate::coordinator::View;
use crate::coordinator::site::{RobotLink, Site};
use crate::coordinator::store::{Order, RequestKey};
use crate::files::checksum;
use crate::geometry::Pose;
use crate::loops::LoopId;
use crate::merge::{Decision, GivenPoint, LoopReport, Map, Pin, PlacedRun, Snapshot};
use crate::submap::{RunId, Submap, SubmapId};
use crate::wire::access::Action;
use crate::wire::pb::decide_request::Decision as Asked;
use crate::wire::{self, Invalid, limits, pb};

#[tonic::async_trait]
impl pb::admin_server::Admin for Admin {
    async fn decide(&self, request: Request<pb::DecideRequest>) -> Result<Response<pb::Decision>, Status> {
        let caller = self.site.gate().check(&request, Action::Operate)?;
        let request = request.into_inner();
        let key = key_of(&request.request_id, &request.encode_to_vec())?;
        let asked = wire::required(request.decision, "decision")?;
        let decided = self.decide_once(key, &caller.name, |site, view| read(asked, site, view)).await?;
        Ok(Response::new(self.answer(decided)))
    }

    async fn undo(&self, request: Request<pb::UndoRequest>) -> Result<Response<pb::Decision>, Status> {
        let (caller, asked) = (self.site.gate().check(&request, Action::Operate)?, request.get_ref());
        let key = key_of(&asked.request_id, &asked.encode_to_vec())?;
        let number = Some(asked.number).filter(|&number| number != 0);
        Ok(Response::new(self.answer(self.undo_once(key, number, &caller.name).await?)))
    }

    async fn list_decisions(
        &self,
        request: Request<pb::ListDecisionsRequest>,
    ) -> Result<Response<pb::ListDecisionsResponse>, Status> {
        self.site.gate().check(&request, Action::Operate)?;
        let decisions = self.decisions().iter().map(|record| self.explain(record)).collect();
        Ok(Response::new(pb::ListDecisionsResponse { decisions }))
    }
}

impl Admin {
    fn answer(&self, Decided { record, is_repeat }: Decided) -> pb::Decision {
        pb::Decision { repeated: is_repeat, ..self.explain(&record) }
    }
}

pub fn key_of(id: &str, request: &[u8]) -> Result<RequestKey, Status> {
    if id.len() > limits::NAME_BYTES {
        return Err(Invalid(format!("a request_id has at most {} bytes", limits::NAME_BYTES)).into());
    }
    Ok(RequestKey { id: id.to_owned(), checksum: checksum(request) })
}

/// The page asks in the same terms.
pub fn read(asked: Asked, site: &Site, view: &View) -> Result<Order, Status> {
    let snapshot = &*view.snapshot;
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
        Asked::Hint(hint) => read_hint(hint, &site.robots(), view)?,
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

fn read_hint(hint: pb::Hint, robots: &[RobotLink], view: &View) -> Result<Decision, Status> {
    let (snapshot, id) = (&*view.snapshot, RunId(hint.run));
    let map_from_sensor = wire::pose(hint.map_from_sensor, "map_from_sensor")?;
    let (_, run) = snapshot.run(id).ok_or_else(|| no_run(hint.run))?;
    let has_others = |map: &&Map| map.runs.iter().any(|other| other.id != id);
    let map = if hint.map == 0 {
        snapshot.maps.iter().find(has_others)
    } else {
        Some(find_map(snapshot, hint.map)?)
    };
    let (own, submap_from_sensor) = match hint.at_start {
        true => run
            .submaps
            .first()
            .map(|first| (&*first.submap, first.submap.start()))
            .ok_or_else(|| no_run(hint.run))?,
        false => present_of(run, robots, snapshot)?,
    };
    map.and_then(|map| map.hint(own, &(map_from_sensor * submap_from_sensor.inverse()), &view.archive))
        .ok_or_else(|| Status::failed_precondition("the map holds no other run"))
}

/// One of a run's submaps, and where in it the sensor is now. A run that has ended, or does not report, is at its last scan.
fn present_of<'a>(
    run: &'a PlacedRun,
    robots: &[RobotLink],
    snapshot: &'a Snapshot,
) -> Result<(&'a Submap, Pose<3>), Status> {
    let Some(live) =
        robots.iter().find(|link| link.connected && link.run == Some(run.id) && link.pose.is_some())
    else {
        let last = &run.submaps.last().ok_or_else(|| no_run(run.id.0))?.submap;
        return Ok((last, last.end()));
    };
    let known = live.travel.and_then(|(sequence, keyframe_from_sensor)| {
        let submap = &*snapshot.submap(SubmapId { run: run.id, sequence })?.1.submap;
        Some((submap, submap.keyframes.last()?.submap_from_sensor * keyframe_from_sensor?))
    });
    known.ok_or_else(|| {
        Status::failed_precondition(format!(
            "{} cannot say how it has moved since its last submap that has arrived. Give the hint once it has driven a few \
             metres, or for the start of its run",
            run.robot
        ))
    })
}
