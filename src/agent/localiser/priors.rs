//! Where the robot is said to be, until the scans have confirmed or refuted it.

use super::Step;
use crate::geometry::{Dimension, Pose};
use crate::locate::Prior;
use crate::submap::RunId;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    /// `SetPose`, or RViz.
    Given,
    Dock,
    LastPose,
}

impl Origin {
    pub fn name(self) -> &'static str {
        match self {
            Self::Given => "the pose that was given",
            Self::Dock => "the pose of agent.dock",
            Self::LastPose => "the last known pose",
        }
    }
}

/// A prior's map and the site's pin, where they are known. Otherwise it is for the site as it is now.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct MeantFor {
    pub map: Option<RunId>,
    pub pin: Option<u32>,
}

#[derive(Clone, Copy, Debug)]
pub struct Lead {
    pub origin: Origin,
    /// Its pose is the sensor's, at the scan of `at`.
    pub prior: Prior,
    pub meant_for: MeantFor,
    /// The stretch, and the pose by scan matching. `None` until there is a scan.
    pub at: Option<(u32, Pose<3>)>,
}

/// At most one of each origin.
#[derive(Default)]
pub struct Priors {
    leads: Vec<Lead>,
    complaint: String,
    /// How many have ever been added.
    pub added: usize,
}

impl Priors {
    pub fn add(&mut self, origin: Origin, prior: Prior, meant_for: MeantFor) {
        self.leads.retain(|lead| lead.origin != origin);
        self.leads.push(Lead { origin, prior, meant_for, at: None });
        self.complaint.clear();
        self.added += 1;
    }

    /// Ties new ones to this scan, and drops those that scan matching cannot carry to it.
    pub fn follow(&mut self, step: &Step) {
        let Some(stretch) = step.stretch else { return };
        for lead in self.leads.iter_mut().filter(|lead| lead.at.is_none()) {
            if step.dimension == Dimension::Two {
                lead.prior.map_from_query = lead.prior.map_from_query.convert::<2>().convert();
            }
            lead.at = Some((stretch, step.tracked));
        }
        self.leads.retain(|lead| lead.at.is_some_and(|(own, _)| own == stretch));
    }

    pub fn has_given(&self) -> bool {
        self.leads.iter().any(|lead| lead.origin == Origin::Given)
    }

    /// Each with its pose carried to a query.
    pub fn at(&self, tracked_from_query: &Pose<3>) -> Vec<Lead> {
        let carried = |lead: &Lead| {
            let map_from_query = lead.prior.map_from_query * lead.at?.1.between(tracked_from_query);
            Some(Lead { prior: Prior { map_from_query, ..lead.prior }, ..*lead })
        };
        self.leads.iter().filter_map(carried).collect()
    }

    /// A robot that was moved while it was off is no fault, so that is only logged.
    pub fn refute(&mut self, origin: Origin) {
        self.leads.retain(|lead| lead.origin != origin);
        let complaint = format!("the scans contradict {}, so it is not used", origin.name());
        if origin == Origin::LastPose {
            return tracing::info!("{complaint}");
        }
        tracing::warn!("{complaint}");
        self.complaint = complaint;
    }

    /// For a robot that has been found, or a frame that has moved.
    pub fn clear(&mut self) {
        self.leads.clear();
    }

    pub fn complaint(&self) -> &str {
        &self.complaint
    }
}
