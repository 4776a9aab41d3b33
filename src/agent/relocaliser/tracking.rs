//! Keeps the part of the site's map around the robot, and checks scans against it. Checking needs no radio.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep};
use tonic::Status;

use super::{Line, RETRY, site_of};
use crate::agent::Robot;
use crate::agent::localiser::{Edition, Knowledge, Localiser};
use crate::geometry::{Dimension, Pose, Vector};
use crate::graph::Estimate;
use crate::locate::{AnyLocalisationMap, Entry};
use crate::submap::RunId;
use crate::wire::{self, Invalid, blocking, pb};

/// The places' poses are fetched anew after this long, or after this share of the radius.
const FRESH_FOR: Duration = Duration::from_secs(5);
const STRIDE: f64 = 0.1;
/// The least time between two checks, and how many times its own duration it rests after each.
const CHECK_PERIOD: Duration = Duration::from_millis(200);
const REST: u32 = 5;

struct Cached {
    edition: Edition,
    localisation_map: AnyLocalisationMap,
}

type Cache = watch::Sender<Option<Arc<Cached>>>;

pub(super) async fn run(robot: &Robot, line: &Line<'_>) -> Infallible {
    let cache = Cache::default();
    tokio::select! {
        never = keep_fresh(robot, line, &cache) => never,
        never = keep_checking(&robot.localiser, &cache) => never,
    }
}

/// How many places are kept: a few megabytes to fetch, and some tens in memory.
fn most_places(dimension: Dimension) -> usize {
    if dimension == Dimension::Two { 48 } else { 12 }
}

async fn keep_fresh(robot: &Robot, line: &Line<'_>, cache: &Cache) -> Infallible {
    let (mut changes, mut last) = (robot.localiser.watch(), None::<(Instant, Vector<3>)>);
    let stride = (STRIDE * robot.settings.agent.surroundings_metres).max(1.0);
    loop {
        let wanted = robot.localiser.read(|Knowledge { estimate, .. }| {
            let (position, held) = (estimate.in_site()?.pose.translation, cache.borrow());
            let fits = held
                .as_ref()
                .is_some_and(|held| estimate.fits(held.edition) && estimate.is_current(held.edition));
            let is_fresh = last.is_some_and(|(when, at)| {
                when.elapsed() < if fits && (at - position).norm() < stride { FRESH_FOR } else { RETRY / 2 }
            });
            (!is_fresh).then_some((position, estimate.latest()?.dimension))
        });
        let Some((position, dimension)) = wanted else {
            let _ = tokio::time::timeout(RETRY / 2, changes.changed()).await;
            continue;
        };
        match fetch(robot, line, cache, position, dimension).await {
            Ok(more) => last = (!more).then(|| (Instant::now(), position)),
            Err(status) => {
                tracing::debug!("the map around the robot stays as it is: {}", line.remote.explain(&status));
                sleep(if wire::client::is_refusal(&status) { FRESH_FOR } else { RETRY }).await;
            }
        }
    }
}

/// Says whether to ask again at once.
async fn fetch(
    robot: &Robot,
    line: &Line<'_>,
    cache: &Cache,
    position: Vector<3>,
    dimension: Dimension,
) -> Result<bool, Status> {
    let (old, most) = (cache.borrow().clone(), most_places(dimension));
    let held = old.as_ref().map(|old| old.localisation_map.places()).unwrap_or_default();
    let request = pb::SurroundingsRequest {
        position: Some(position.into()),
        radius: robot.settings.agent.surroundings_metres,
        most: most as u32,
        held: held.iter().map(|place| place.0).collect(),
        run: robot.spool.run().0,
    };
    let when_asked = robot.localiser.read(|known| known.estimate.site);
    let answer = line.call(|mut maps| async move { maps.get_surroundings(request).await }).await?;
    let (site, parts) = (site_of(answer.site)?, answer.places);
    let edition =
        Edition { map: RunId(answer.map), revision: answer.revision, pin: site.map_or(0, |site| site.pin) };
    let rearrange = move || {
        let mut entries =
            parts.into_iter().map(|part| entry_of(part, dimension)).collect::<Result<Vec<_>, _>>()?;
        let moved =
            old.as_ref().and_then(|old| Some((old.edition, motion_near(&position, &held, &entries)?)));
        let position = moved.map_or(position, |(_, new_from_old)| new_from_old.apply(&position));
        let distance = |entry: &Entry| (entry.map_from_place.translation - position).norm();
        entries.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
        entries.truncate(most);
        let localisation_map = old
            .as_ref()
            .map_or(&AnyLocalisationMap::empty(dimension), |old| &old.localisation_map)
            .rearranged(&entries);
        Ok((localisation_map, moved))
    };
    let (localisation_map, moved) = blocking(rearrange).await?;
    robot.localiser.change(|known| {
        if !known.hear_answer(site, when_asked) {
            return Ok(true);
        }
        known.estimate.follow(edition, moved);
        known.estimate.levels = wire::read_levels(answer.levels);
        cache.send_replace(Some(Arc::new(Cached { edition, localisation_map })));
        Ok(answer.more)
    })
}

fn entry_of(part: pb::surroundings::Part, dimension: Dimension) -> Result<Entry, Invalid> {
    let submap = (!part.submap.is_empty())
        .then(|| wire::decode(&part.submap, ""))
        .transpose()?
        .map(|upload| upload.submap);
    if submap.as_ref().is_some_and(|submap| submap.dimension != dimension) {
        return Err(Invalid(format!("the site is not {dimension}")));
    }
    let keyframes = submap.map(|submap| submap.keyframes).unwrap_or_default();
    Ok(Entry {
        id: part.id,
        map_from_place: wire::pose(part.map_from_place, "map_from_place")?,
        keyframes,
        grain: part.grain,
    })
}

/// `new_from_old` of the nearest place that is still in the map.
fn motion_near(position: &Vector<3>, held: &[(u64, Pose<3>)], now: &[Entry]) -> Option<Pose<3>> {
    let both = held
        .iter()
        .filter_map(|(id, old)| Some((old, now.iter().find(|entry| entry.id == *id)?.map_from_place)));
    let distance = |old: &Pose<3>| (old.translation - position).norm();
    both.min_by(|a, b| distance(a.0).total_cmp(&distance(b.0))).map(|(old, new)| new * old.inverse())
}

async fn keep_checking(localiser: &Localiser, cache: &Cache) -> Infallible {
    let (mut changes, mut checked) = (localiser.watch(), 0);
    loop {
        let work = localiser.read(|Knowledge { estimate, trail, .. }| {
            let cached = cache
                .borrow()
                .clone()
                .filter(|cached| estimate.fits(cached.edition) && trail.counts[1] != checked)?;
            let step = estimate.latest()?;
            let (scan, _) =
                trail.latest(step.stretch?).filter(|(_, tracked)| *tracked == step.tracked)?.clone();
            checked = trail.counts[1];
            let first_from_sensor = Estimate::certain(step.tracked.between(&scan.submap_from_sensor));
            Some((cached, scan, estimate.in_site()?.then(&first_from_sensor)))
        });
        let Some((cached, mut scan, expected)) = work else {
            let _ = changes.changed().await;
            continue;
        };
        let (began, edition, tracked) =
            (Instant::now(), cached.edition, std::mem::take(&mut scan.submap_from_sensor));
        if let Ok(check) = blocking(move || Ok(cached.localisation_map.check(&scan, &expected))).await {
            localiser.change(|known| known.check(edition, check, &tracked));
        }
        sleep(CHECK_PERIOD.max(began.elapsed() * REST)).await;
    }
}
