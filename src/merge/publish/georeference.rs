//! Where each map lies on the Earth.

use std::collections::BTreeMap;

use super::{Georeference, PublishedPoses};
use crate::merge::earth::EarthFit;
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::PoseGraph;
use crate::merge::submaps::SubmapStore;

#[derive(Default)]
pub struct Georeferences {
    pub by_root: BTreeMap<NodeId, Georeference>,
    pub notes: Vec<String>,
}

impl Georeferences {
    pub fn of<const D: usize, const N: usize>(
        poses: &PublishedPoses<D>,
        submaps: &SubmapStore<D>,
        graph: &PoseGraph<D, N>,
    ) -> Self {
        let mut found = Self::default();
        let surveys = EarthFit::of_maps(submaps, graph.layout(), |keyframe| poses.keyframe(keyframe));
        for survey in surveys.iter().filter(|survey| !graph.rulings().removes(submaps[survey.root].run())) {
            let (root, [used, rejected], placed) =
                (&submaps[survey.root], survey.counts(), survey.earth_from_map());
            let whose = format!("satellite fixes in the map of {}", root.robot());
            match placed {
                Err(cause) => found.notes.push(format!("The {whose} do not place it on the Earth: {cause}.")),
                Ok(_) if 5 * rejected > used => {
                    found.notes.push(format!(
                        "Of the {} {whose}, {rejected} contradict it and are not used.",
                        used + rejected
                    ));
                }
                Ok(_) => {}
            }
            let [used, rejected] = if survey.fits() { [used, rejected] } else { [0, used + rejected] };
            found.by_root.insert(survey.root, Georeference { earth_from_map: placed.ok(), used, rejected });
        }
        found
    }
}
