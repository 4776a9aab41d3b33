//! The page's files, embedded in the binary.

use axum::Router;
use axum::http::header;
use axum::routing::get;

macro_rules! embed {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("static/", $name)))),*] };
}

const FILES: &[(&str, &str)] = embed![
    "api.js",
    "base.css",
    "canvas.js",
    "changes.js",
    "cloud.js",
    "decisions.js",
    "dom.js",
    "downloads.js",
    "emblems.js",
    "feed.js",
    "flat-camera.js",
    "flat-view.js",
    "geometry.js",
    "gestures.js",
    "icon.svg",
    "index.html",
    "levels.js",
    "loop-detail.js",
    "loop-list.js",
    "loop-overlay.js",
    "main.js",
    "marks.js",
    "orbit-camera.js",
    "orbit-view.js",
    "overview.js",
    "panel.css",
    "point-renderer.js",
    "poses.js",
    "robots.js",
    "sign-in.js",
    "stage.css",
    "stage.js",
    "state.js",
    "tile-image.js",
    "tiles.js",
    "tools.js",
    "tray.js",
    "types.js",
    "words.js",
];

pub fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.iter().fold(Router::new(), |router, &(name, text)| {
        let kind = match name.rsplit('.').next() {
            Some("html") => "text/html; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/javascript; charset=utf-8",
        };
        let path = format!("/{}", name.trim_end_matches("index.html"));
        router.route(&path, get(move || async move { ([(header::CONTENT_TYPE, kind)], text) }))
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    #[test]
    fn every_file_is_embedded() {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/src/coordinator/page/static");
        let names = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name());
        let names: BTreeSet<_> = names.map(|name| name.into_string().unwrap()).collect();
        assert_eq!(names, super::FILES.iter().map(|file| file.0.to_owned()).collect());
    }
}
