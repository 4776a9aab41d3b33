//! Where each map lies on the Earth.

use std::collections::BTreeMap;

use super::{Georeference, PublishedPoses};
use crate::merge::earth::EarthFit;
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::PoseGraph;
use crate::merge::submaps::SubmapStore;

/// Seconds.
const NOTABLE_DELAY: f64 = 0.03;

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
            for (&run, delay) in
                survey.delays.iter().filter(|(_, delay)| delay.abs() >= NOTABLE_DELAY && placed.is_ok())
            {
                found.notes.extend(submaps.submaps_of(run).next().map(|node| {
                    format!(
                        "{}: its satellite fixes are stamped {:.2} s {} its scans. That is allowed for. Have the receiver's \
                         driver stamp them with the time of their measurement, on the clock of the scans.",
                        submaps[node].robot(),
                        delay.abs(),
                        if *delay > 0.0 { "after" } else { "before" }
                    )
                }));
            }
            let [used, rejected] = if survey.fits() { [used, rejected] } else { [0, used + rejected] };
            found.by_root.insert(survey.root, Georeference { earth_from_map: placed.ok(), used, rejected });
        }
        found
    }
}
