//! What programs have stored with serde, or match by name, keeps its spelling.

use fleetmap::{Decision, Dimension, LoopOrigin, Outcome, Rejection, RunId, Stage};

#[test]
fn released_enums_keep_their_spelling() {
    let outcome: Outcome = serde_json::from_str(r#"{"rejected":"few_inliers"}"#).unwrap();
    assert_eq!(outcome, Outcome::Rejected(Rejection::FewInliers));
    assert_eq!(serde_json::from_str::<LoopOrigin>(r#""agent""#).unwrap(), LoopOrigin::Agent);
    assert_eq!(
        serde_json::from_str::<Decision>(r#"{"remove_run":7}"#).unwrap(),
        Decision::RemoveRun(RunId(7))
    );
    assert_eq!(serde_json::from_str::<Dimension>(r#""3D""#).unwrap(), Dimension::Three);
    let stages = [
        Stage::Loops,
        Stage::FirstGraph,
        Stage::Recall,
        Stage::BundleAdjustment,
        Stage::LastGraph,
        Stage::Joining,
    ];
    assert_eq!(
        stages.map(Stage::name),
        ["loops", "first_graph", "recall", "bundle_adjustment", "last_graph", "joining"]
    );
}
