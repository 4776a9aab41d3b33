//! The frame that users give a map, on the command line.

use anyhow::Context;
use fleetmap::merge::{GivenPoint, Pin, Snapshot};
use fleetmap::submap::RunId;
use fleetmap::wire::pb;

#[derive(clap::Args)]
#[group(id = "pin")]
pub struct Args {
    /// A spot in the largest map as it lies now, and the coordinates that it is to have: X,Y=X,Y or X,Y,Z=X,Y,Z, in
    /// metres. Give two or more
    #[arg(long, value_name = "MAP=SITE", allow_hyphen_values = true, value_parser = control_point)]
    pub control_point: Vec<GivenPoint>,
    /// Give the map the frame of this robot or finished map, such as a floor plan
    #[arg(long, value_name = "NAME", conflicts_with = "control_point")]
    pub pin_to: Option<String>,
}

fn control_point(text: &str) -> Result<GivenPoint, &'static str> {
    let numbers = |side: &str| -> Option<Vec<f64>> {
        side.split(',').map(|field| field.trim().parse().ok().filter(|x: &f64| x.is_finite())).collect()
    };
    let sides = text.split_once('=').and_then(|(map, site)| numbers(map).zip(numbers(site)));
    let (in_map, in_site, height) = match sides.as_ref().map(|(map, site)| (&map[..], &site[..])) {
        Some((&[x, y], &[u, v])) => ([x, y, 0.0], [u, v], None),
        Some((&[x, y, z], &[u, v, w])) => ([x, y, z], [u, v], Some(w)),
        _ => return Err("expected X,Y=X,Y or X,Y,Z=X,Y,Z, such as 3.2,-1=100,50"),
    };
    Ok(GivenPoint { in_map: in_map.into(), in_site: in_site.into(), height })
}

impl Args {
    pub fn message(&self) -> pb::Pin {
        let point = |&GivenPoint { in_map, in_site, height }| pb::pin::ControlPoint {
            in_map: Some(in_map.into()),
            x: in_site.x,
            y: in_site.y,
            z: height,
        };
        pb::Pin { map: 0, points: self.control_point.iter().map(point).collect() }
    }

    /// `run` is the one that `pin_to` names.
    pub fn pin(&self, run: Option<RunId>, snapshot: &Snapshot) -> anyhow::Result<Option<Pin>> {
        if self.control_point.is_empty() {
            return Ok(run.map(Pin::Run));
        }
        Ok(Some(snapshot.maps.first().context("there is no map")?.pin(&self.control_point)?))
    }
}
