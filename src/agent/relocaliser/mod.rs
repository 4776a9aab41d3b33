//! Keeps a robot placed between corrections: it searches the site's map, and tracks against the part around it.

mod memory;
mod search;
mod tracking;

use std::convert::Infallible;
use std::time::Duration;

use tokio::sync::Mutex;
use tonic::Status;

use super::Robot;
use super::error::older_coordinator;
use super::localiser::{MeantFor, Origin};
use crate::geometry::Pose;
use crate::locate::{Prior, SiteFrame};
use crate::wire::client::{Connection, Remote};
use crate::wire::pb::maps_client::MapsClient;
use crate::wire::{self, pb};

pub(super) use memory::Memory;

/// Metres: how well a robot stands at its dock.
const DOCK_SIGMA: f64 = 0.25;
/// The pause after a call that failed.
const RETRY: Duration = Duration::from_secs(1);

/// Call it before the first scan.
pub(super) fn read_dock(robot: &Robot) {
    let dock = robot.settings.agent.dock.values();
    if let Some(map_from_query) = Pose::of_degrees(dock) {
        let prior = Prior { map_from_query, sigma: DOCK_SIGMA, has_height: dock.len() == 6 };
        robot.localiser.change(|known| known.priors.add(Origin::Dock, prior, MeantFor::default()));
    }
}

pub(super) async fn run(robot: &Robot, remote: &Remote) -> Infallible {
    let patience = Duration::from_secs_f64(robot.settings.agent.link_timeout_seconds);
    let line = Line { remote, patience, client: Mutex::new(None) };
    tokio::select! {
        never = search::run(robot, &line) => never,
        never = tracking::run(robot, &line) => never,
    }
}

/// What an answer says of the site. Without that, its poses could be in any frame.
fn site_of(answered: Option<pb::SiteFrame>) -> Result<Option<SiteFrame>, Status> {
    answered.map(wire::site_frame).ok_or_else(older_coordinator)
}

/// The relocaliser's own connection, so that no backlog of submaps holds it up.
struct Line<'a> {
    remote: &'a Remote,
    patience: Duration,
    client: Mutex<Option<MapsClient<Connection>>>,
}

impl Line<'_> {
    async fn call<T, F: Future<Output = Result<tonic::Response<T>, Status>>>(
        &self,
        call: impl FnOnce(MapsClient<Connection>) -> F,
    ) -> Result<T, Status> {
        let connected = async {
            let mut kept = self.client.lock().await;
            let client = match kept.clone() {
                Some(client) => client,
                None => kept.insert(MapsClient::new(self.remote.connect().await?)).clone(),
            };
            drop(kept);
            call(client).await
        };
        let answer = tokio::time::timeout(self.patience, connected).await;
        let answer = answer.unwrap_or_else(|_| Err(Status::unavailable("no answer came")));
        if answer.is_err() {
            self.client.lock().await.take();
        }
        answer.map(tonic::Response::into_inner)
    }
}
