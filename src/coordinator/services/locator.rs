//! Finds robots in the site's map. It keeps nothing of any robot.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use rustc_hash::FxHashMap;
use tonic::Status;

use super::describe;
use crate::coordinator::View;
use crate::geometry::Pose;
use crate::locate::{Finding, Leads, WallIndex};
use crate::merge::SiteLocalisationMap;
use crate::settings::LoopSettings;
use crate::submap::RunId;
use crate::wire::pb::locate_request::Prior;
use crate::wire::{self, Invalid, limits, lock, pb};

/// Metres and radians by which a place may have moved since it was indexed. Registration bridges that.
const UNMOVED: (f64, f64) = (0.25, 0.02);
/// While a map only grows, indexing it takes at most one part in this many of the time.
const INDEXING_SHARE: u32 = 10;

struct Indexed {
    map: RunId,
    poses: FxHashMap<u64, Pose<3>>,
    index: Arc<WallIndex>,
    /// Until when it may lack new places.
    good_until: Instant,
}

impl Indexed {
    fn of(site_map: &SiteLocalisationMap) -> Self {
        let (began, index) = (Instant::now(), Arc::new(site_map.localisation_map.wall_index()));
        let poses = site_map.localisation_map.places().into_iter().collect();
        Self { map: site_map.map, poses, index, good_until: began + began.elapsed() * INDEXING_SHARE }
    }

    fn serves(&self, site_map: &SiteLocalisationMap) -> bool {
        let is_young = Instant::now() < self.good_until;
        let is_covered = |(id, pose): &(u64, Pose<3>)| {
            self.poses.get(id).map_or(is_young, |then| {
                let step = then.between(pose);
                step.translation.norm() < UNMOVED.0 && step.angle() < UNMOVED.1
            })
        };
        self.map == site_map.map && site_map.localisation_map.places().iter().all(is_covered)
    }
}

#[derive(Default)]
pub struct Locator(Mutex<Option<Indexed>>);

impl Locator {
    /// Robots that ask at once wait for one index.
    fn index_of(&self, site_map: &SiteLocalisationMap) -> Arc<WallIndex> {
        let mut kept = lock(&self.0);
        kept.take_if(|indexed| !indexed.serves(site_map));
        Arc::clone(&kept.get_or_insert_with(|| Indexed::of(site_map)).index)
    }

    /// Call it within [`Site::draw`](crate::coordinator::Site::draw).
    pub fn locate(
        &self,
        view: &View,
        request: &pb::LocateRequest,
        settings: &LoopSettings,
    ) -> Result<pb::LocateResponse, Status> {
        if request.priors.len().max(request.rivals.len()) > limits::LEADS {
            return Err(Invalid(format!("more than {} priors or rivals", limits::LEADS)).into());
        }
        let query = wire::decode_query(&request.glimpse)?;
        let site_frame = describe::site_frame(view);
        let blank = pb::LocateResponse {
            revision: view.snapshot.revision,
            frozen: view.frozen,
            site: Some(site_frame),
            ..Default::default()
        };
        let Some(site_map) = view.localisation_map.as_ref().filter(|site_map| !site_map.submaps.is_empty())
        else {
            return Ok(pb::LocateResponse { reason: "the site has no map yet".to_owned(), ..blank });
        };
        let site = site_map.localisation_map.dimension();
        if query.dimension != site {
            return Err(Status::failed_precondition(format!(
                "the scans are {} but this site is {site}",
                query.dimension
            )));
        }
        let is_meant = |prior: &Prior| {
            [0, site_map.map.0].contains(&prior.map) && prior.pin.is_none_or(|pin| pin == site_frame.pin)
        };
        let (numbers, priors): (Vec<u32>, Vec<&Prior>) =
            (0..).zip(&request.priors).filter(|(_, prior)| is_meant(prior)).unzip();
        let prior = |prior: &Prior| wire::prior(prior.map_from_glimpse, prior.sigma, prior.any_height);
        let rival = |&pose| wire::pose(Some(pose), "a rival");
        let leads = Leads {
            priors: priors.into_iter().map(prior).collect::<Result<_, _>>()?,
            rivals: request.rivals.iter().map(rival).collect::<Result<_, _>>()?,
        };
        let Finding { outcome, rivals, refuted, .. } = site_map.localisation_map.locate(
            &self.index_of(site_map),
            &query.keyframes,
            &query.rough_up(),
            &leads,
            settings,
        );
        let refuted = numbers.iter().zip(refuted).filter_map(|(&number, is_so)| is_so.then_some(number));
        let found = outcome.ok();
        Ok(pb::LocateResponse {
            map: site_map.map.0,
            map_from_glimpse: found.map(|found| found.map_from_query.pose.into()),
            covariance: found
                .map(|found| wire::covariance_message(&found.map_from_query))
                .unwrap_or_default(),
            prior: found.and_then(|found| Some(numbers[found.prior?])),
            reason: outcome.err().map(|doubt| doubt.to_string()).unwrap_or_default(),
            rivals: rivals.into_iter().map(Into::into).collect(),
            refuted: refuted.collect(),
            ..blank
        })
    }
}
