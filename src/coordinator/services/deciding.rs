//! Stores operators' decisions.

use tonic::Status;

use super::{effects, vetting};
use crate::coordinator::store::{DecisionRecord, Entry, Ledger, Order, RequestKey, unix_seconds};
use crate::coordinator::{Site, View};
use crate::merge::Pin;
use crate::wire::{blocking, pb};

/// The answer to a request for a decision, or for its withdrawal.
#[derive(Clone, Debug)]
pub struct Decided {
    pub record: DecisionRecord,
    /// It was so already, and nothing has been stored.
    pub is_repeat: bool,
}

impl Decided {
    fn repeat(record: &DecisionRecord) -> Self {
        Self { record: record.clone(), is_repeat: true }
    }

    fn logged(ledger: &Ledger, number: u32, author: &str) -> Result<Self, Status> {
        let record = ledger.decisions.get(number)?.clone();
        let fate = if record.undone { "undone" } else { "stored" };
        tracing::info!(author, "decision {number} is {fate}: {}", effects::describe(&record.order, ledger));
        Ok(Self { record, is_repeat: false })
    }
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

    /// Oldest first, undone ones included.
    pub fn decisions(&self) -> Vec<DecisionRecord> {
        self.site.store().ledger().decisions.all.clone()
    }

    /// As `Admin` gives it.
    pub fn explain(&self, record: &DecisionRecord) -> pb::Decision {
        let (view, ledger) = (self.site.view(), self.site.store().ledger());
        let shown = if let Order::Overrule(_) = record.order { view.obeyed_records } else { view.records };
        let pending = shown < record.records;
        pb::Decision {
            number: record.number,
            description: effects::describe(&record.order, &ledger),
            author: record.author.clone(),
            unix_seconds: record.unix_seconds,
            undone: record.undone,
            effect: if pending || record.undone {
                String::new()
            } else {
                effects::effect_of(record, &view, &ledger)
            },
            pending,
            repeated: false,
        }
    }

    /// Checks and stores a decision, which the maps then follow. The caller checks the role.
    pub async fn decide(&self, order: impl Into<Order>, author: &str) -> Result<Decided, Status> {
        let order = order.into();
        self.decide_once(RequestKey::default(), author, move |_, _| Ok(order)).await
    }

    /// The same, unless the request is a repeat. `read` makes the order, and may depend on the moment.
    pub(crate) async fn decide_once(
        &self,
        request: RequestKey,
        author: &str,
        read: impl FnOnce(&Site, &View) -> Result<Order, Status> + Send + 'static,
    ) -> Result<Decided, Status> {
        // Poses are given in the frame of the latest pin.
        let reframed = self.site.store().ledger().decisions.reframed_at();
        self.site.view_when(|view| self.site.is_loaded(view) && view.records >= reframed).await?;
        let (site, author) = (self.site.clone(), author.to_owned());
        blocking(move || {
            let store = site.store();
            let (mut writer, view, now) = (store.writer(), site.view(), unix_seconds());
            if let Some(earlier) = store.ledger().decisions.made_by(&request, now)? {
                return Ok(Decided::repeat(earlier));
            }
            let (order, ledger) = (read(&site, &view)?, store.ledger());
            if let Some(earlier) = ledger.decisions.like(&order) {
                return Ok(Decided::repeat(earlier));
            }
            vetting::check(&order, &view.snapshot, &ledger)?;
            let datum = ledger.decisions.datum(&view.snapshot, Some(&order));
            let (number, fixes) = (ledger.decisions.all.len() as u32 + 1, fixes_the_site(&order, &view));
            drop(ledger);
            writer.enter(&Entry::Order { order, unix_seconds: now, request, datum, fixes }, &author)?;
            Decided::logged(&store.ledger(), number, &author)
        })
        .await
    }

    /// Withdraws a decision; with `None`, the latest one in force.
    pub async fn undo(&self, number: Option<u32>, author: &str) -> Result<Decided, Status> {
        self.undo_once(RequestKey::default(), number, author).await
    }

    /// The same, unless the request is a repeat. It waits for no view, since the decision may be what holds that up.
    pub(crate) async fn undo_once(
        &self,
        request: RequestKey,
        number: Option<u32>,
        author: &str,
    ) -> Result<Decided, Status> {
        let (site, author) = (self.site.clone(), author.to_owned());
        blocking(move || {
            let (mut writer, ledger) = (site.store().writer(), site.store().ledger());
            if let Some(earlier) = ledger.decisions.withdrawn_by(&request) {
                return Ok(Decided::repeat(earlier));
            }
            let latest = ledger.decisions.standing().next_back().map(|record| record.number);
            let number = number.or(latest).ok_or_else(|| Status::not_found("no decision is in force"))?;
            let datum = ledger.decisions.datum(&site.sketch(), None);
            drop(ledger);
            writer.enter(&Entry::Withdrawal { number, request, datum }, &author)?;
            Decided::logged(&site.store().ledger(), number, &author)
        })
        .await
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
