//! The operators' decisions, numbered so that each can be undone, and the site's datums.

use std::sync::Arc;

use tonic::Status;

use super::entry::{Entry, Order, RequestKey};
use crate::merge::{Ban, Datum, DatumInForce, Decision, Framing, Pin, PinInForce, Snapshot};
use crate::submap::RunId;
use crate::wire::Invalid;

/// Seconds for which the same hint again is a repeat. Later the robot may have been brought back to that spot.
const HINT_REPEATS: u64 = 300;

/// What the decisions that are not undone come to.
pub struct InForce {
    pub decisions: Vec<Decision>,
    pub bans: Vec<Ban>,
    pub framing: Framing,
    pub frozen: bool,
}

/// A decision, and who made it when.
#[derive(Clone, Debug, PartialEq)]
pub struct DecisionRecord {
    /// Counts from 1.
    pub number: u32,
    pub order: Order,
    /// The name of the operator's token; empty where none is asked for.
    pub author: String,
    pub unix_seconds: u64,
    pub undone: bool,
    /// How many of the store's records there were once it was made, or undone.
    pub records: usize,
    request: RequestKey,
    undo_request: RequestKey,
    /// The id of the site that it has fixed.
    site: Option<RunId>,
}

/// What makes a datum fix the site.
#[derive(Clone, Copy, PartialEq)]
enum Cause {
    Nothing,
    Decision(u32),
    Robot,
}

#[derive(Default)]
pub struct Decisions {
    pub all: Vec<DecisionRecord>,
    datums: Vec<(Arc<Datum>, Cause)>,
    bans: Vec<Ban>,
    /// The decisions up to this number were stored before any datum, and so do not say whether they are for the site.
    without_datum: u32,
}

impl Decisions {
    pub fn get(&self, number: u32) -> Result<&DecisionRecord, Status> {
        let record = self.all.get((number as usize).wrapping_sub(1));
        record.ok_or_else(|| Status::not_found(format!("there is no decision {number}")))
    }

    pub fn standing(&self) -> impl DoubleEndedIterator<Item = &DecisionRecord> {
        self.all.iter().filter(|record| !record.undone)
    }

    pub fn lacks(&self, entry: &Entry) -> bool {
        match entry {
            Entry::Ban(ban) => !self.bans.contains(ban),
            Entry::Fix { datum, decision } => {
                let key = |datum: &Datum, cause| {
                    (datum.map, cause, datum.pin.map(|pin| pin.number).filter(|_| decision.is_some()))
                };
                let new = key(datum, decision.map_or(Cause::Robot, Cause::Decision));
                self.datums.iter().all(|(old, cause)| key(old, *cause) != new)
            }
            _ => true,
        }
    }

    /// `records` counts those of the store, this one included.
    pub fn enter(&mut self, entry: Entry, author: String, records: usize) {
        let (number, mut request, mut site) = (self.all.len() as u32 + 1, RequestKey::default(), None);
        let (order, unix_seconds) = match entry {
            Entry::Order { order, unix_seconds, request: key, datum, fixes } => {
                (request, site) = (key, datum.as_ref().filter(|_| fixes).map(|datum| datum.map));
                self.add_datum(datum, if fixes { Cause::Decision(number) } else { Cause::Nothing });
                (order, unix_seconds)
            }
            Entry::Withdrawal { number, request, datum } => {
                self.add_datum(datum, Cause::Nothing);
                return self.withdraw(number, request, records);
            }
            Entry::Fix { datum, decision } => {
                if let Some(record) = self.all.iter_mut().find(|record| Some(record.number) == decision) {
                    record.site = Some(datum.map);
                }
                return self.add_datum(Some(datum), decision.map_or(Cause::Robot, Cause::Decision));
            }
            Entry::Ban(ban) => return self.bans.push(ban),
            Entry::Undo(number) => return self.withdraw(number, request, records),
            Entry::Decide { decision, unix_seconds } => (Order::Overrule(decision), unix_seconds),
            Entry::Pin { pin, unix_seconds } => (Order::Pin(pin), unix_seconds),
            Entry::Freeze { frozen, unix_seconds } => (Order::Freeze(frozen), unix_seconds),
        };
        if self.datums.is_empty() {
            self.without_datum = number;
        }
        let (undone, undo_request) = (false, RequestKey::default());
        self.all.push(DecisionRecord {
            number,
            order,
            author,
            unix_seconds,
            undone,
            records,
            request,
            undo_request,
            site,
        });
    }

    fn add_datum(&mut self, datum: Option<Datum>, cause: Cause) {
        self.datums.extend(datum.map(|datum| (Arc::new(datum), cause)));
    }

    fn withdraw(&mut self, number: u32, request: RequestKey, records: usize) {
        if let Some(record) = self.all.iter_mut().find(|record| record.number == number) {
            (record.undone, record.undo_request, record.records) = (true, request, records);
        }
    }

    /// The decision that an earlier copy of this request made. `now` is in Unix seconds.
    pub fn made_by(&self, request: &RequestKey, now: u64) -> Result<Option<&DecisionRecord>, Invalid> {
        if request.id.is_empty() {
            let is_repeat = |latest: &&DecisionRecord| {
                let is_hint = matches!(latest.order, Order::Overrule(Decision::Hint { .. }));
                latest.request == *request && !(is_hint && now.abs_diff(latest.unix_seconds) > HINT_REPEATS)
            };
            return Ok(self.standing().next_back().filter(|_| request.checksum != 0).filter(is_repeat));
        }
        match self.all.iter().find(|record| record.request.id == request.id) {
            Some(record) if record.request != *request => Err(Invalid(format!(
                "decision {} has this request_id, but asked for something else",
                record.number
            ))),
            found => Ok(found),
        }
    }

    /// The decision that an earlier copy of this request withdrew.
    pub fn withdrawn_by(&self, request: &RequestKey) -> Option<&DecisionRecord> {
        self.all.iter().find(|record| !request.id.is_empty() && record.undo_request == *request)
    }

    /// The same order, if it is in force and nothing since may have overruled it. A second copy would outlast the undoing of the first.
    pub fn like(&self, order: &Order) -> Option<&DecisionRecord> {
        let overrules = |later: &Order| match (order, later) {
            (Order::Overrule(Decision::RemoveRun(_)), _) => false,
            (Order::Overrule(Decision::Reject(_) | Decision::Separate(..)), Order::Overrule(later)) => {
                later.tie().is_some()
            }
            (Order::Overrule(_) | Order::Pin(_), Order::Overrule(_)) => true,
            (Order::Pin(_), Order::Pin(_)) | (Order::Freeze(_), Order::Freeze(_)) => true,
            _ => false,
        };
        let last = self.standing().rfind(|record| record.order == *order || overrules(&record.order));
        last.filter(|record| record.order == *order)
    }

    /// How many records a view must have taken in to be in the frame that the pins ask for.
    pub fn reframed_at(&self) -> usize {
        let pins = self.all.iter().filter(|record| matches!(record.order, Order::Pin(_)));
        pins.map(|record| record.records).max().unwrap_or(0)
    }

    pub fn in_force(&self) -> InForce {
        let fixes = |cause: Cause| match cause {
            Cause::Decision(number) => self.get(number).is_ok_and(|record| !record.undone),
            _ => cause == Cause::Robot,
        };
        let in_force = |(datum, cause): &(Arc<Datum>, Cause)| DatumInForce {
            datum: datum.clone(),
            fixes: fixes(*cause),
        };
        let (mut decisions, mut pins, mut frozen) = (Vec::new(), Vec::<PinInForce>::new(), false);
        for record in self.standing() {
            match &record.order {
                Order::Overrule(decision) => {
                    if let Decision::Hint { to, .. } = decision {
                        let moved = pins.iter_mut().filter(|held| held.pin.runs().any(|run| run == to.run));
                        moved.for_each(|held| held.is_detached = held.site.is_some());
                    }
                    decisions.push(*decision);
                }
                Order::Pin(pin) => pins.push(self.pin_in_force(record, pin)),
                Order::Freeze(now) => frozen = *now,
            }
        }
        let framing = Framing { pins, datums: self.datums.iter().map(in_force).collect(), is_served: true };
        InForce { decisions, bans: self.bans.clone(), framing, frozen }
    }

    /// The site's frame in a snapshot, tied to the runs that no decision, nor the `next` one, takes out or moves.
    pub fn datum(&self, snapshot: &Snapshot, next: Option<&Order>) -> Option<Datum> {
        let subject = |order: &Order| match order {
            Order::Overrule(Decision::RemoveRun(run)) => Some(*run),
            Order::Overrule(Decision::Hint { to, .. }) => Some(to.run),
            _ => None,
        };
        let unsteady: Vec<_> =
            self.standing().map(|record| &record.order).chain(next).filter_map(subject).collect();
        Some(Datum::of(snapshot.maps.first()?, |run| !unsteady.contains(&run)))
    }

    /// What the decisions have come to in a snapshot, where a later merge could not work that out again.
    pub fn consequences(&self, snapshot: &Snapshot, is_frozen: bool) -> Vec<Entry> {
        let freeze = self.standing().rfind(|record| record.order == Order::Freeze(true));
        let freeze = freeze.filter(|_| is_frozen && !snapshot.is_fixed).map(|record| record.number);
        let decision = snapshot.pin().map(|pin| pin.number).or(freeze);
        let fix = decision.and_then(|_| Some(Entry::Fix { datum: self.datum(snapshot, None)?, decision }));
        snapshot.bans.iter().cloned().map(Entry::Ban).chain(fix).collect()
    }

    fn pin_in_force(&self, record: &DecisionRecord, pin: &Pin) -> PinInForce {
        let first =
            self.datums.first().filter(|_| record.number <= self.without_datum).map(|(datum, _)| datum.map);
        PinInForce {
            number: record.number,
            pin: pin.clone(),
            site: record.site.or(first),
            is_detached: false,
        }
    }
}
