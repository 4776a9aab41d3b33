//! The files that `fleetmap export` writes. Files that belong together come in one archive, of one revision.

use std::io;

use axum::extract::{Path, Query, State};
use serde::Deserialize;

use super::answer::{Answer, Fault, id_of};
use super::shown::place_of_map;
use super::{Page, Shared, zip};
use crate::coordinator::services::status::report;
use crate::coordinator::{Site, View};
use crate::output::{self, MapFiles, Report};
use crate::submap::RunId;

#[derive(Deserialize)]
pub struct Which {
    /// Of the navigation map, if there are several.
    level: Option<usize>,
}

/// The whole output folder.
pub async fn of_site(State(page): Shared) -> Answer<Vec<u8>> {
    download(&page, |site, view, folder| {
        let View { snapshot, archive, .. } = view;
        let maps = snapshot.maps.iter().map(|map| MapFiles::of(snapshot, archive, map, site.settings()));
        output::write(folder, &mut report(site, view), maps)?;
        Ok(zip::archive(folder, &[""])?)
    })
    .await
}

pub async fn of_map(
    State(page): Shared,
    Path((map, name)): Path<(String, String)>,
    Query(Which { level }): Query<Which>,
) -> Answer<Vec<u8>> {
    let archived: Option<&[&str]> = match name.as_str() {
        "nav2.zip" => Some(&["map.yaml", "map.pgm"]),
        "structure.zip" => Some(&["structure.yaml", "structure.pgm"]),
        "trajectories.zip" => Some(&["trajectories"]),
        "map.png" | "graph.g2o" | "cloud.ply" | "mesh.ply" | "changes.json" => None,
        _ => return Err(Fault::not_found(format!("file {name:?}"))),
    };
    let id = RunId(id_of(&map)?);
    download(&page, move |site, View { snapshot, archive, .. }, folder| {
        let map = &snapshot.maps[place_of_map(snapshot, id)?];
        let files = MapFiles::of(snapshot, archive, map, site.settings());
        output::write(folder, &mut Report::default(), [files])?;
        let mut folder = folder.join("map-0");
        if let Some(level) = level.filter(|_| name == "nav2.zip") {
            folder.push(format!("levels/{level}"));
            folder.exists().then_some(()).ok_or_else(|| Fault::not_found(format!("level {level}")))?;
        }
        match archived {
            Some(paths) => Ok(zip::archive(&folder, paths)?),
            None if folder.join(&name).exists() => Ok(std::fs::read(folder.join(name))?),
            None => Err(Fault::not_found(format!("{name} in a 2D site"))),
        }
    })
    .await
}

/// Runs `make` on the latest view, with an empty folder that is removed afterwards.
async fn download(
    page: &Page,
    make: impl FnOnce(&Site, &View, &std::path::Path) -> Answer<Vec<u8>> + Send + 'static,
) -> Answer<Vec<u8>> {
    let (turn, site) = (page.downloading.clone().lock_owned().await, page.site.clone());
    let work = move || {
        let _turn = turn;
        let folder = tempfile::Builder::new().prefix("fleetmap-download-").tempdir();
        let folder = folder.map_err(|error| io::Error::other(format!("no temporary folder: {error}")))?;
        make(&site, &site.view(), folder.path())
    };
    page.site.draw(work).await?
}
