//! The contents of `changes.json`.

use serde_json::{Value, json};

use crate::products::{Change, Visit};

/// Lengths are rounded to a millimetre.
pub fn changes_json(changes: &[Change]) -> Value {
    let visit = |Visit { submap, robot, stamp }: &Visit| json!({ "robot": robot, "submap": submap.to_string(), "stamp": stamp.0 as f64 / 1e9 });
    let change = |Change { bounds, has_come, before, after }: &Change| {
        let [min, max] =
            [bounds.min, bounds.max].map(|end| <[f64; 3]>::from(end).map(|at| (at * 1e3).round() / 1e3));
        let kind = if *has_come { "came" } else { "went" };
        json!({ "kind": kind, "min": min, "max": max, "before": visit(before), "after": visit(after) })
    };
    changes.iter().map(change).collect()
}
