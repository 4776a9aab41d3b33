//! Stores operators' decisions, and what keeps the site the site.

use std::sync::MutexGuard;

use tonic::Status;

use super::entry::{Entry, Order, RequestKey};
use super::ledger::{self, Ledger, Parsed};
use super::log::Record;
use super::site::{cannot_store, unix_seconds};
use super::store::Store;
use super::{DecisionRecord, Site, View, vetting};
use crate::merge::{Datum, Decision, Pin};
use crate::submap::RunId;
use crate::wire::{blocking, lock};

/// The answer to a request for a decision, or for its withdrawal.
#[derive(Clone, Debug)]
pub struct Decided {
    pub record: DecisionRecord,
    /// It was so already, and nothing has been stored.
    pub is_repeat: bool,
}

/// The operators' side of a site.
#[derive(Clone)]
pub struct Admin {
    pub(super) site: Site,
}

impl Admin {
    pub fn of(site: &Site) -> Self {
        Self { site: site.clone() }
    }

    pub(super) fn ledger(&self) -> MutexGuard<'_, Ledger> {
        lock(&self.site.0.ledger)
    }

    fn store(&self) -> MutexGuard<'_, Option<Store>> {
        lock(&self.site.0.store)
    }

    /// Oldest first, undone ones included.
    pub fn decisions(&self) -> Vec<DecisionRecord> {
        self.ledger().decisions.all.clone()
    }

    /// Checks and stores a decision, which the maps then follow. The caller checks the role.
    pub async fn decide(&self, order: impl Into<Order>, author: &str) -> Result<Decided, Status> {
        let order = order.into();
        self.decide_once(RequestKey::default(), author, move |_, _| Ok(order)).await
    }

    /// The same, unless the request is a repeat. `read` makes the order, and may depend on the moment.
    pub(super) async fn decide_once(
        &self,
        request: RequestKey,
        author: &str,
        read: impl FnOnce(&Site, &View) -> Result<Order, Status> + Send + 'static,
    ) -> Result<Decided, Status> {
        // Poses are given in the frame of the latest pin.
        let records = self.site.0.loaded.max(self.ledger().decisions.reframed_at());
        self.site.view_when(|view| view.records >= records).await?;
        let (admin, author) = (self.clone(), author.to_owned());
        blocking(move || {
            let (mut store, view, now) = (admin.store(), admin.site.view(), unix_seconds());
            let repeat = |record: &DecisionRecord| Ok(Decided { record: record.clone(), is_repeat: true });
            if let Some(earlier) = admin.ledger().decisions.made_by(&request, now)? {
                return repeat(earlier);
            }
            let order = read(&admin.site, &view)?;
            if let Some(earlier) = admin.ledger().decisions.like(&order) {
                return repeat(earlier);
            }
            vetting::check(&order, &view.snapshot, &admin.ledger())?;
            let (datum, fixes) = (admin.datum(&view, Some(&order)), fixes_the_site(&order, &view));
            admin.enter(
                &mut store,
                &Entry::Order { order, unix_seconds: now, request, datum, fixes },
                &author,
            )?;
            let number = admin.ledger().decisions.all.len() as u32;
            admin.log_decision(number, &author)
        })
        .await
    }

    /// Withdraws a decision; with `None`, the latest one in force.
    pub async fn undo(&self, number: Option<u32>, author: &str) -> Result<Decided, Status> {
        self.undo_once(RequestKey::default(), number, author).await
    }

    /// The same, unless the request is a repeat. It waits for no view, since the decision may be what holds that up.
    pub(super) async fn undo_once(
        &self,
        request: RequestKey,
        number: Option<u32>,
        author: &str,
    ) -> Result<Decided, Status> {
        let (admin, author) = (self.clone(), author.to_owned());
        blocking(move || {
            let mut store = admin.store();
            if let Some(earlier) = admin.ledger().decisions.withdrawn_by(&request) {
                return Ok(Decided { record: earlier.clone(), is_repeat: true });
            }
            let latest = || Some(admin.ledger().decisions.standing().next_back()?.number);
            let number =
                number.or_else(latest).ok_or_else(|| Status::not_found("no decision is in force"))?;
            let datum = admin.datum(&admin.site.view(), None);
            admin.enter(&mut store, &Entry::Withdrawal { number, request, datum }, &author)?;
            admin.log_decision(number, &author)
        })
        .await
    }

    fn log_decision(&self, number: u32, author: &str) -> Result<Decided, Status> {
        let ledger = self.ledger();
        let record =
            ledger.decisions.get(number).ok_or_else(|| Status::internal("the decision is missing"))?;
        let fate = if record.undone { "undone" } else { "stored" };
        tracing::info!(author, "decision {number} is {fate}: {}", ledger.describe(&record.order));
        Ok(Decided { record: record.clone(), is_repeat: false })
    }

    /// For a robot that only localises, and says that it is in the map with this id. It blocks.
    pub(super) fn fix_for(&self, robot: &str, map: RunId) {
        if let Some(datum) = self.datum(&self.site.view(), None).filter(|datum| datum.map == map) {
            self.keep(&Entry::Fix { datum, decision: None }, robot);
        }
    }

    /// Stores what the decisions have come to in the latest view, where a later merge could not work that out again.
    pub(super) fn keep_consequences(&self) {
        let view = self.site.view();
        view.snapshot.bans.iter().for_each(|ban| self.keep(&Entry::Ban(ban.clone()), ""));
        let freeze = || {
            let is_freeze = |record: &&DecisionRecord| record.order == Order::Freeze(true);
            Some(self.ledger().decisions.standing().rfind(is_freeze)?.number)
        };
        let pin = view.snapshot.pin().map(|pin| pin.number);
        if let Some(number) = pin.or_else(|| (view.frozen && !view.snapshot.is_fixed).then(freeze)?)
            && let Some(datum) = self.datum(&view, None)
        {
            self.keep(&Entry::Fix { datum, decision: Some(number) }, "");
        }
    }

    /// Stores an entry that is new. A failure shows in the status, and the caller comes back.
    fn keep(&self, entry: &Entry, author: &str) {
        let is_new = self.ledger().decisions.lacks(entry);
        if is_new && let Err(status) = self.enter(&mut self.store(), entry, author) {
            tracing::debug!("{}", status.message());
        }
    }

    fn enter(&self, store: &mut Option<Store>, entry: &Entry, author: &str) -> Result<(), Status> {
        let bytes = serde_json::to_vec(entry).map_err(|error| Status::internal(error.to_string()))?;
        let record = Record { kind: ledger::DECISION, author, bytes: &bytes };
        let parsed = Parsed::of(record)?;
        self.ledger().check(&parsed)?;
        store.as_mut().map_or(Ok(()), Store::raise_format).map_err(cannot_store)?;
        self.site.append(store, record, parsed)
    }

    /// The site's frame in a view, tied to the runs that no decision, nor the `next` one, takes out or moves.
    fn datum(&self, view: &View, next: Option<&Order>) -> Option<Datum> {
        let subject = |order: &Order| match order {
            Order::Overrule(Decision::RemoveRun(run)) => Some(*run),
            Order::Overrule(Decision::Hint { to, .. }) => Some(to.run),
            _ => None,
        };
        let ledger = self.ledger();
        let unsteady: Vec<_> =
            ledger.decisions.standing().map(|record| &record.order).chain(next).filter_map(subject).collect();
        Some(Datum::of(view.snapshot.maps.first()?, |run| !unsteady.contains(&run)))
    }
}

fn fixes_the_site(order: &Order, view: &View) -> bool {
    let is_in_site =
        |submap| view.snapshot.submap(submap).is_some_and(|(map, _)| map.apart_because.is_none());
    match order {
        Order::Pin(Pin::Points(points)) => points.iter().any(|point| is_in_site(point.submap)),
        Order::Pin(Pin::Run(_)) | Order::Freeze(true) => true,
        Order::Overrule(_) | Order::Freeze(false) => false,
    }
}
