//! The page's files, embedded in the binary.

use axum::Router;
use axum::http::header;
use axum::routing::get;
use include_dir::{Dir, include_dir};

static FILES: Dir = include_dir!("$CARGO_MANIFEST_DIR/src/coordinator/page/static");

pub fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.files().fold(Router::new(), |router, file| {
        let (name, bytes) = (file.path().to_string_lossy(), file.contents());
        let kind = match name.rsplit('.').next() {
            Some("html") => "text/html; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            Some("js") => "text/javascript; charset=utf-8",
            _ => return router,
        };
        let path = format!("/{}", name.trim_end_matches("index.html"));
        router.route(&path, get(move || async move { ([(header::CONTENT_TYPE, kind)], bytes) }))
    })
}
