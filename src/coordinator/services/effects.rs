//! Decisions, and what has come of them, in words.

use crate::coordinator::View;
use crate::coordinator::store::{DecisionRecord, Ledger, Order};
use crate::merge::{Decision, Pin};
use crate::submap::{RunId, SubmapId};
use crate::words::counted;

pub fn name_of(run: RunId, ledger: &Ledger) -> String {
    ledger.runs.get(&run).map_or(format!("run {run}"), |run| format!("run {} of {}", run.ordinal, run.robot))
}

pub fn describe(order: &Order, ledger: &Ledger) -> String {
    let run = |run| name_of(run, ledger);
    let submap = |id: SubmapId| format!("submap {} in {}", id.sequence, run(id.run));
    match *order {
        Order::Overrule(Decision::Reject(id)) => format!("reject loop {id}"),
        Order::Overrule(Decision::Accept { id, from, to, .. }) => {
            format!("accept loop {id} between {} and {}", run(from.run), run(to.run))
        }
        Order::Overrule(Decision::Add { from, to, .. }) => {
            format!("add a loop between {} and {}", submap(from), submap(to))
        }
        Order::Overrule(Decision::Hint { from, to, .. }) => {
            format!("hint that {} lies near {}", run(to.run), submap(from))
        }
        Order::Overrule(Decision::Separate(a, b)) => format!("separate {} and {}", run(a), run(b)),
        Order::Overrule(Decision::RemoveRun(id)) => format!("remove {}", run(id)),
        Order::Pin(Pin::Points(ref points)) => format!("pin the map by {} control points", points.len()),
        Order::Pin(Pin::Run(id)) => format!("pin the map to the frame of {}", run(id)),
        Order::Freeze(true) => "freeze the maps".to_owned(),
        Order::Freeze(false) => "thaw the maps".to_owned(),
    }
}

/// For a decision in force that the view shows.
pub fn effect_of(record: &DecisionRecord, view: &View, ledger: &Ledger) -> String {
    let snapshot = &view.snapshot;
    let map_of = |run| snapshot.run(run).map(|(map, _)| map.id);
    match record.order {
        Order::Overrule(Decision::Reject(id)) => {
            let is_used = snapshot.loops.iter().any(|found| found.id == id && found.outcome.in_use());
            match snapshot.bans.iter().any(|ban| ban.loops.contains(&id)) {
                _ if is_used => "a later decision has accepted the loop",
                true => "the loop is not used, and no other may join the two maps in that way",
                false => "the loop is not used",
            }
            .to_owned()
        }
        Order::Overrule(Decision::Separate(a, b)) if map_of(a).is_some() && map_of(a) == map_of(b) => {
            "other runs or a later decision still hold them in one map".to_owned()
        }
        Order::Overrule(Decision::Separate(..)) => "they share no map".to_owned(),
        Order::Overrule(Decision::RemoveRun(run)) => {
            let submaps = ledger.runs.get(&run).map_or(0, |run| run.submaps.len());
            format!("the maps lack its {}", counted(submaps, "submap"))
        }
        Order::Overrule(ref tie) => match snapshot.heed_of(tie) {
            Some(Ok(metres)) => format!("they are in one map, {metres:.1} m from where it says"),
            Some(Err(why)) => format!("it is not followed: {why}"),
            None => String::new(),
        },
        Order::Pin(_) if snapshot.pin().is_some_and(|pin| pin.number == record.number) => {
            "it sets the site's frame".to_owned()
        }
        Order::Pin(_) => {
            "it does not set the site's frame: a later pin does, or it is for another map".to_owned()
        }
        Order::Freeze(_) if view.frozen => "the maps are frozen now".to_owned(),
        Order::Freeze(_) => "the maps take in new submaps now".to_owned(),
    }
}
