//! What localisation sends, to and from the wire's types.

use super::convert::ensure;
use super::{Invalid, limits, pb};
use crate::geometry::{Dimension, Matrix, Pose, Stamp};
use crate::graph::Estimate;
use crate::locate::{PoseStatus, Prior, SiteFrame, State};
use crate::submap::{Keyframe, RunId, ScanPose, Submap, SubmapId};

/// Metres: a prior's standard deviation where none is given, and the most that registration can bridge.
const USUAL_SIGMA: f64 = 0.5;
const WIDEST_SIGMA: f64 = 2.0;

pub fn prior(pose: Option<pb::Pose>, sigma: f64, any_height: bool) -> Result<Prior, Invalid> {
    ensure!((0.0..=WIDEST_SIGMA).contains(&sigma), "sigma must be from 0 to {WIDEST_SIGMA} m");
    Ok(Prior {
        map_from_query: super::pose(pose, "the pose")?,
        sigma: if sigma == 0.0 { USUAL_SIGMA } else { sigma },
        has_height: !any_height,
    })
}

/// The wire has covariances along the map's axes.
pub fn covariance_message(estimate: &Estimate<3, 6>) -> Vec<f64> {
    estimate.outer_covariance().as_slice().to_vec()
}

pub fn estimate(pose: Option<pb::Pose>, covariance: &[f64]) -> Result<Estimate<3, 6>, Invalid> {
    let pose = super::pose(pose, "the pose")?;
    ensure!(
        covariance.len() == 36 && covariance.iter().all(|value| value.is_finite()),
        "a covariance has 36 numbers"
    );
    let turn = Estimate::<3, 6>::turning(&pose);
    Ok(Estimate { pose, covariance: turn.transpose() * Matrix::from_row_slice(covariance) * turn })
}

/// Keyframes as a serialised submap. `level_from_submap` says roughly where up is.
pub fn encode_keyframes(
    keyframes: Vec<Keyframe>,
    dimension: Dimension,
    level_from_submap: &Pose<3>,
) -> Result<Vec<u8>, Invalid> {
    let local_from_submap = Pose { rotation: level_from_submap.rotation, ..Pose::identity() };
    let submap = Submap {
        local_from_submap,
        odom_from_submap: local_from_submap,
        keyframes,
        scans: vec![ScanPose { stamp: Stamp(0), keyframe: 0, keyframe_from_sensor: Pose::identity() }],
        ..Submap::new(SubmapId { run: RunId(1), sequence: 0 }, "", dimension)
    };
    super::encode(&submap, &[], Default::default())
}

pub fn decode_query(bytes: &[u8]) -> Result<Submap, Invalid> {
    let submap = super::decode(bytes, "").map_err(|fault| fault.at("the query scans"))?.submap;
    let points: usize = submap.keyframes.iter().map(|keyframe| keyframe.points.len()).sum();
    let (keyframes, most_points) = limits::QUERY;
    ensure!(
        (1..=keyframes).contains(&submap.keyframes.len()) && points <= most_points,
        "the query scans are 1 to {keyframes} keyframes, with at most {most_points} points"
    );
    Ok(submap)
}

impl From<State> for pb::corrected_pose::State {
    fn from(state: State) -> Self {
        match state {
            State::Searching => Self::Searching,
            State::InMap => Self::InMap,
            State::Lost => Self::Lost,
        }
    }
}

pub fn state_of(pose: &pb::CorrectedPose) -> State {
    [State::InMap, State::Lost].into_iter().find(|&state| pose.state() == state.into()).unwrap_or_default()
}

/// `None` while the site has no map.
pub fn site_frame(pb::SiteFrame { map, fixed, pin }: pb::SiteFrame) -> Option<SiteFrame> {
    (map != 0).then_some(SiteFrame { map: RunId(map), fixed, pin })
}

pub fn pose_message(pose_status: PoseStatus, run: RunId) -> pb::CorrectedPose {
    let (pin, PoseStatus { stamp, state, reason, located, .. }) = (pose_status.pin(), pose_status);
    pb::CorrectedPose {
        stamp_ns: stamp.map_or(0, |stamp| stamp.0),
        run: run.0,
        map: located.map_or(0, |located| located.map.0),
        revision: located.map_or(0, |located| located.revision),
        map_from_sensor: located.map(|located| located.map_from_sensor.pose.into()),
        map_from_odom: located.map(|located| located.map_from_odom().into()),
        state: pb::corrected_pose::State::from(state).into(),
        covariance: located.map(|located| covariance_message(&located.map_from_sensor)).unwrap_or_default(),
        level: located.and_then(|located| located.level),
        reason,
        pin,
    }
}
