//! Serves a site on its sockets.

mod http;

use tonic::service::Routes;

use super::services::deciding::Admin;
use super::services::fleet::Fleet;
use super::services::maps::Maps;
use super::site::Site;
use crate::wire::limits::MESSAGE_BYTES;
use crate::wire::listen::{ListenError, Listener};
use crate::wire::pb::{admin_server, fleet_server, maps_server};

/// Where a coordinator listens.
pub struct Listeners {
    pub grpc: Listener,
    /// For the page and the metrics.
    pub http: Option<Listener>,
    /// For health checks alone, since Kubernetes cannot probe over TLS.
    pub health: Option<Listener>,
}

/// Serves until the site is stopped or its engine's thread dies, and then closes it.
pub async fn serve(site: Site, Listeners { grpc, http, health }: Listeners) -> Result<(), ListenError> {
    let fleet = fleet_server::FleetServer::new(Fleet::new(&site)).max_decoding_message_size(MESSAGE_BYTES);
    let maps = maps_server::MapsServer::new(Maps::new(&site)).max_decoding_message_size(MESSAGE_BYTES);
    let admin = admin_server::AdminServer::new(Admin::of(&site)).max_decoding_message_size(MESSAGE_BYTES);
    let routes = Routes::new(fleet).add_service(maps).add_service(admin);
    let names = [fleet_server::SERVICE_NAME, maps_server::SERVICE_NAME, admin_server::SERVICE_NAME];
    let http = async {
        let Some(listener) = http else { return Ok(()) };
        http::serve(&site, listener).await
    };
    let health = async {
        let Some(listener) = health else { return Ok(()) };
        listener.serve_grpc(Routes::default(), &[], site.stop().clone()).await
    };
    let served = tokio::try_join!(grpc.serve_grpc(routes, &names, site.stop().clone()), http, health);
    site.close().await;
    match site.worker().panic() {
        Some(panic) => Err(ListenError::Serve(format!("the engine's thread panicked: {panic}"))),
        None => served.map(drop),
    }
}
