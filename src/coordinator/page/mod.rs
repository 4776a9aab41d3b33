//! The web page: its files, and the private HTTP calls that it makes.
//!
//! The page asks for `status` each second. When the revision has changed it asks for the `scene`, and then
//! for the tiles and the submaps' points that it lacks.

mod answer;
mod assets;
mod changes;
mod decisions;
mod downloads;
mod guard;
mod loops;
mod points;
mod scene;
mod shown;
mod status;
mod tiles;
mod zip;

use std::sync::{Arc, Mutex};

use axum::routing::{get, post};
use axum::{Router, middleware};
pub use guard::refuse_public_host;

use super::{Admin, Site};
use crate::wire::access::Caller;

/// What the handlers share.
struct Page {
    site: Site,
    admin: Admin,
    shown: Mutex<Arc<shown::Shown>>,
    tiles: Mutex<tiles::Cache>,
    /// A download draws whole maps, so one is made at a time.
    downloading: Arc<tokio::sync::Mutex<()>>,
}

type Shared = axum::extract::State<Arc<Page>>;
/// Whom the guard has let in.
type Calling = axum::Extension<Caller>;

/// The page's files hold nothing of the site, so only the calls need a token.
pub fn router(site: Site) -> Router {
    let page = Arc::new(Page {
        admin: Admin::of(&site),
        site,
        shown: Default::default(),
        tiles: Default::default(),
        downloading: Default::default(),
    });
    Router::new()
        .route("/api/status", get(status::get))
        .route("/api/poses", get(status::poses))
        .route("/api/scene", get(scene::get))
        .route("/api/maps/{map}/tiles", get(tiles::list))
        .route("/api/maps/{map}/tiles/{x}/{y}", get(tiles::get))
        .route("/api/maps/{map}/changes", get(changes::get))
        .route("/api/maps/{map}/files/{name}", get(downloads::of_map))
        .route("/api/site.zip", get(downloads::of_site))
        .route("/api/submaps/{run}/{sequence}", get(points::get))
        .route("/api/loops/{id}", get(loops::get))
        .route("/api/loops/{id}/accept", post(loops::accept))
        .route("/api/loops/{id}/reject", post(loops::reject))
        .route("/api/decisions", get(decisions::list).post(decisions::decide))
        .route("/api/decisions/{number}/undo", post(decisions::undo))
        .route_layer(middleware::from_fn_with_state(page.clone(), guard::admit))
        .merge(assets::router())
        .layer(middleware::map_response(guard::confine))
        .with_state(page)
}
