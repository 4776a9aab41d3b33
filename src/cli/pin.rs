//! The frame that users give a map, on the command line.

use anyhow::{Context, bail};
use fleetmap::internal::merge::{GivenPoint, Map, Pin, Snapshot};
use fleetmap::internal::submap::{RunId, SubmapId};
use fleetmap::internal::wire::pb;

use super::values::numbers;

#[derive(clap::Args)]
#[group(id = "pin")]
pub struct Args {
    /// A spot in the site's map as it lies now, and the coordinates that it is to have: X,Y=X,Y or X,Y,Z=X,Y,Z, in
    /// metres. Give two or more
    #[arg(long, value_name = "MAP=SITE", allow_hyphen_values = true, value_parser = control_point)]
    pub control_point: Vec<GivenPoint>,
    /// Give the site's map the frame of this robot or saved map, such as a floor plan, which must have joined it
    #[arg(long, value_name = "NAME", conflicts_with = "control_point")]
    pub pin_to: Option<String>,
}

fn control_point(text: &str) -> Result<GivenPoint, &'static str> {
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
        let Some((name, run)) = self.pin_to.as_ref().zip(run) else {
            let pin = || Ok(snapshot.maps.first().context("there is no map")?.pin(&self.control_point)?);
            return (!self.control_point.is_empty()).then(pin).transpose();
        };
        let first = SubmapId { run, sequence: 0 };
        let holder = snapshot.maps.iter().find(|map| map.submaps().any(|placed| placed.submap.id == first));
        let holder = holder.or(snapshot.run(run).map(|(map, _)| map));
        let has_others = snapshot.maps.iter().flat_map(|map| &map.runs).any(|other| other.id != run);
        match holder.with_context(|| format!("{name} is in no map"))? {
            Map { apart_because: Some(why), .. } => bail!("{name} has not joined map-0: {why}"),
            Map { runs, .. } if runs.len() == 1 && has_others => bail!("no other input has joined {name}"),
            _ => Ok(Some(Pin::Run(run))),
        }
    }
}
