use std::path::Path;
use std::sync::Arc;

use fleetmap::internal::coordinator::{self, Admin, Listeners, Site};
use fleetmap::internal::merge::Snapshot;
use fleetmap::internal::settings::Settings;
use fleetmap::internal::submap::Submap;
use fleetmap::internal::wire::client::Connection;
use fleetmap::internal::wire::listen::{ListenError, Protection};
use fleetmap::internal::wire::pb::maps_client::MapsClient;
use tokio::task::JoinHandle;

use super::{RawAgent, SUBMAPS, remote, settings, soon};

/// A coordinator in this process, on real sockets.
pub struct Station {
    pub site: Site,
    pub url: String,
    pub http: String,
    serving: JoinHandle<Result<(), ListenError>>,
}

impl Station {
    pub async fn start(folder: &Path) -> Self {
        Self::start_with(folder, &settings(), Protection::default(), |_| ()).await
    }

    pub async fn start_with(
        folder: &Path,
        settings: &Settings,
        protection: Protection,
        hook: fn(&Submap),
    ) -> Self {
        let (grpc, http) =
            (protection.bind("127.0.0.1:0").await.unwrap(), protection.bind("127.0.0.1:0").await.unwrap());
        let site = Site::open_with_hook(&folder.join("site"), settings, protection.gate, Some(hook)).unwrap();
        let urls = (grpc.url.clone(), http.url.clone());
        let serving = tokio::spawn(coordinator::serve(
            site.clone(),
            Listeners { grpc, http: Some(http), health: None },
        ));
        Self { site, url: urls.0, http: urls.1, serving }
    }

    /// With both robots of the fleet in one map.
    pub async fn merged(folder: &Path) -> Self {
        let station = Self::start(folder).await;
        for submaps in &*SUBMAPS {
            RawAgent::deliver(&station.url, submaps).await;
        }
        assert_eq!(station.settled().await.maps.len(), 1);
        station
    }

    pub async fn settled(&self) -> Arc<Snapshot> {
        let view = soon(self.site.optimised()).await.unwrap();
        view.archive.complete((*view.snapshot).clone()).into()
    }

    pub fn admin(&self) -> Admin {
        Admin::of(&self.site)
    }

    pub async fn maps(&self) -> MapsClient<Connection> {
        MapsClient::new(remote(&self.url).connect().await.unwrap())
    }

    /// Submaps stored, over all robots.
    pub fn stored(&self) -> u32 {
        self.site.robots().iter().map(|robot| robot.submaps).sum()
    }

    pub async fn stop(self) {
        self.site.stop().stop();
        self.ended().await.unwrap();
    }

    pub async fn ended(mut self) -> Result<(), ListenError> {
        soon(&mut self.serving).await.unwrap()
    }
}

impl Drop for Station {
    fn drop(&mut self) {
        self.site.stop().stop();
        // Closing tells the engine's thread to end when it is first polled.
        let waker = std::task::Waker::noop();
        let _ = std::pin::pin!(self.site.close()).poll(&mut std::task::Context::from_waker(waker));
    }
}
