//! Where each map lies on the Earth.

use super::{Identities, Placements};
use crate::geometry::Pose;
use crate::merge::earth::Survey;
use crate::merge::state::{Layout, Nodes, Rulings};
use crate::submap::RunId;

/// What the satellite fixes of one map say.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Georeference {
    pub map: RunId,
    /// Into Earth-centred coordinates, once the fixes tell.
    pub earth_from_map: Option<Pose<3>>,
    /// The fixes that agree with the map, and those that do not.
    pub used: usize,
    pub rejected: usize,
}

#[derive(Default)]
pub struct Georeferences {
    pub all: Vec<Georeference>,
    pub notes: Vec<String>,
}

impl Georeferences {
    pub fn of<const D: usize, const N: usize>(
        nodes: &Nodes<D>,
        rulings: &Rulings<D, N>,
        layout: &Layout<D>,
        placements: &Placements<D>,
        identities: &Identities,
    ) -> Self {
        let mut found = Self::default();
        let surveys = Survey::of_maps(nodes, layout, |node, keyframe| placements.keyframe(node, keyframe));
        for survey in surveys.iter().filter(|survey| !rulings.removes(nodes[survey.root].run())) {
            let (root, [used, rejected], placed) =
                (&nodes[survey.root], survey.counts(), survey.earth_from_map());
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
            let map = identities.id_of(survey.root, nodes);
            found.all.push(Georeference { map, earth_from_map: placed.ok(), used, rejected });
        }
        found
    }
}
