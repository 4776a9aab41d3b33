//! Searches whose right answer is known, with all the placements that each one weighed.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use fleetmap::internal::formats::{self, Content};
use fleetmap::internal::geometry::Vector;
use fleetmap::internal::grid_map::{GridMap, placements};
use fleetmap::internal::locate::{AnyLocalisationMap, Entry, Leads};
use fleetmap::internal::placement::Counts;
use fleetmap::internal::sim::{Fleet, Floor, Furnished, Repeating, Sensor};
use fleetmap::{Dimension, Engine, Finished, FinishedGrid, Keyframe, Pose, RunId, Scan, Settings, Submap};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::submaps;

/// Metres within which a placement is the true one: of scans, and of a grid that may be bent.
const RIGHT: [f64; 2] = [0.5, 1.5];
/// The scans in the queries of one drive, as it goes on.
const DRIVE: [usize; 3] = [1, 7, 25];

#[derive(Serialize, Deserialize)]
pub struct Search {
    /// The kind of site or the real place. A fit that leaves one out leaves out all its searches.
    pub group: String,
    /// The searches of one drive have the same.
    pub drive: String,
    /// Whether the map shows the true place as it is now, or with less than half of its contents changed.
    pub is_mapped: bool,
    /// Each with whether it is the true one.
    pub placements: Vec<(Counts, bool)>,
}

fn engine_of(dimension: Dimension, scans: Vec<Scan>) -> Result<Engine> {
    let mut engine = Engine::new(&Settings::default());
    for finished in submaps::of_scans("mapper", RunId(1), dimension, scans) {
        engine.add_submap(Arc::new(finished.submap))?;
    }
    engine.optimise(&mut |_| {});
    Ok(engine)
}

fn engine_of_grid(grid: FinishedGrid) -> Result<Engine> {
    let mut engine = Engine::new(&Settings::default());
    engine.add_submap(Arc::new(Submap::of_grid("map", RunId(1), grid)))?;
    engine.update(&mut |_| {});
    Ok(engine)
}

/// What is weighed for each query, given with its `map_from_query` if it has one.
fn weighed(map: &AnyLocalisationMap) -> impl Fn(&[Keyframe], Option<Pose<3>>) -> Vec<(Counts, bool)> + Sync {
    let index = map.wall_index();
    move |query, truth| {
        let is_true = |pose: &Pose<3>| {
            truth
                .map(|truth| truth.between(pose))
                .is_some_and(|off| off.translation.norm() + off.angle() < RIGHT[0])
        };
        let finding = map.locate(&index, query, &Vector::z(), &Leads::default(), &Settings::default().loops);
        finding.weighed.into_iter().map(|(pose, counts)| (counts, is_true(&pose))).collect()
    }
}

/// The same for two grids, given with `target_from_source` if they have one.
fn overlaid(target: &GridMap, source: &GridMap, truth: Option<Pose<2>>) -> Vec<(Counts, bool)> {
    if source.faces().len() > target.faces().len() {
        return overlaid(source, target, truth.map(|truth| truth.inverse()));
    }
    let labelled = placements(target, source).into_iter().map(|found| {
        let off = |truth: Pose<2>| {
            found
                .met
                .iter()
                .map(|face| (found.warp.apply(&face.point) - truth.apply(&face.point)).norm())
                .sum::<f64>()
        };
        (found.counts, truth.is_some_and(|truth| off(truth) < RIGHT[1] * found.met.len() as f64))
    });
    labelled.collect()
}

/// A later visit, of whose robot `robot` the drives are taken.
struct Visit {
    fleet: Fleet,
    robot: usize,
    /// `None` in a twin.
    change: Option<f64>,
}

/// Robot 0 of `mapper` makes the map, and perhaps saves it as a grid.
fn simulated(
    group: &str,
    seed: u64,
    mapper: &Fleet,
    is_saved: bool,
    visits: &[Visit],
) -> Result<Vec<Search>> {
    let path = mapper.truth(0);
    let (engine, poses) = if is_saved {
        (
            engine_of_grid(mapper.saved_grid(0, 0.05, |at| *at))?,
            Vec::from_iter(path.iter().map(|pose| pose.convert::<2>().convert())),
        )
    } else {
        let engine = engine_of(mapper.dimension(), mapper.scans(0))?;
        let poses = engine.snapshot().maps[0].runs[0].trajectory().map(|row| row.1).collect();
        (engine, poses)
    };
    let site = engine.localisation_map().context("there is no map")?;
    let (weighed, random, mut searches) =
        (weighed(&site.localisation_map), &mut fastrand::Rng::with_seed(seed), Vec::new());
    for (number, Visit { fleet, robot, change }) in visits.iter().cycle().take(2 * visits.len()).enumerate() {
        let truth = fleet.truth(*robot);
        let first = random.usize(..truth.len() - DRIVE[2]);
        for last in DRIVE.map(|count| first + count - 1) {
            let keyframe = |index: usize| {
                Keyframe::new(truth[last].between(&truth[index]), fleet.scan(*robot, index).points)
            };
            let query: Vec<_> = (first..=last).step_by(2).map(keyframe).collect();
            let apart = |index: &usize| (path[*index].translation - truth[last].translation).norm();
            let near =
                (0..poses.len()).min_by(|a, b| apart(a).total_cmp(&apart(b))).context("there is no path")?;
            searches.push(Search {
                group: group.to_owned(),
                drive: format!("{seed}-{number}-{change:?}"),
                is_mapped: apart(&near) < 1.0 && change.is_some_and(|change| change < 0.5),
                placements: weighed(&query, change.map(|_| poses[near] * path[near].between(&truth[last]))),
            });
        }
    }
    Ok(searches)
}

fn of_furnished(kind: Furnished, seed: u64) -> Result<Vec<Search>> {
    let random = &mut fastrand::Rng::with_seed(seed);
    let dimension = if seed % 2 == 1 { Dimension::Three } else { Dimension::Two };
    let sensor = if dimension == Dimension::Two { Sensor::planar() } else { Sensor::spinning() };
    let sensor = sensor.range(12.0 + 13.0 * random.f64()).noise(0.01 + 0.015 * random.f64());
    let mut fleet = |change: f64, is_back: bool| {
        let Floor { world, mut route } = kind.floor(seed, change);
        if is_back {
            route.reverse();
        }
        Fleet::builder(dimension, world)
            .sensor(sensor.clone())
            .step(0.4)
            .seed(random.u64(..))
            .route(&route)
            .build()
    };
    let changes = [Some(0.0), Some(0.1), Some(0.3), None, None];
    let visit = |(number, change): (usize, Option<f64>)| Visit {
        fleet: fleet(change.unwrap_or(1.0), number % 2 == 1),
        robot: 0,
        change,
    };
    let visits: Vec<_> = changes.into_iter().enumerate().map(visit).collect();
    let (group, mapper) = (format!("{kind:?}"), fleet(0.0, false));
    let mut searches = simulated(&group, seed, &mapper, false, &visits)?;
    if dimension == Dimension::Two {
        searches.extend(simulated(&format!("{kind:?}Saved"), seed, &mapper, true, &visits)?);
        let saved = |fleet: &Fleet| fleet.saved_grid(0, 0.05, |at| *at);
        let target = saved(&mapper);
        for Visit { fleet, change, .. } in &visits[2..4] {
            let source = saved(fleet);
            let truth = change.map(|_| target.submap_from_grid.between(&source.submap_from_grid).convert());
            let placements = overlaid(&GridMap::new(&target), &GridMap::new(&source), truth);
            searches.push(Search {
                group: "SimulatedGrids".to_owned(),
                drive: format!("{kind:?}-{seed}-{change:?}"),
                is_mapped: truth.is_some(),
                placements,
            });
        }
    }
    Ok(searches)
}

/// Two of its five lanes are mapped.
fn of_repeating(kind: Repeating, seed: u64) -> Result<Vec<Search>> {
    let fleet = kind.fleet(4, seed);
    let visits = [1, 2, 3].map(|robot| Visit { fleet: fleet.clone(), robot, change: Some(0.0) });
    simulated(&format!("{kind:?}"), seed, &fleet, false, &visits)
}

pub fn of_simulated_sites(seeds: std::ops::Range<u64>) -> Result<Vec<Search>> {
    let sites = |seed| {
        let furnished = Furnished::ALL.into_par_iter().map(move |kind| of_furnished(kind, seed));
        furnished.chain(Repeating::ALL.into_par_iter().map(move |kind| of_repeating(kind, seed)))
    };
    Ok(seeds.into_par_iter().flat_map(sites).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}

/// The first half of a recording is the map, and the places of its second half are looked for. Merging it whole labels them.
fn of_recording(group: &str, dimension: Dimension, scans: Vec<Scan>) -> Result<Vec<Search>> {
    let site = engine_of(dimension, scans)?.localisation_map().context("there is no map")?;
    let places = site.localisation_map.places();
    let (earlier, later) = places.split_at(places.len() / 2);
    let entry = |&(id, map_from_place): &(u64, Pose<3>)| Entry {
        id,
        map_from_place,
        keyframes: Vec::new(),
        grain: None,
    };
    let map = site.localisation_map.rearranged(&Vec::from_iter(earlier.iter().map(entry)));
    let weighed = weighed(&map);
    let searches = |index: usize| {
        let (keyframes, map_from_place) = (site.keyframes(earlier.len() + index), later[index].1);
        let is_mapped =
            earlier.iter().any(|(_, pose)| (pose.translation - map_from_place.translation).norm() < 2.5);
        [1, 6, 20].map(|count| {
            let first = (keyframes.len() / 2).min(keyframes.len().saturating_sub(count));
            let placements =
                weighed(&keyframes[first..keyframes.len().min(first + count)], Some(map_from_place));
            Search { group: group.to_owned(), drive: index.to_string(), is_mapped, placements }
        })
    };
    Ok((0..later.len()).step_by(later.len() / 60 + 1).par_bridge().flat_map_iter(searches).collect())
}

/// Saved maps whose names are the same up to the first dash are of one place.
fn place(name: &str) -> &str {
    name.split('-').next().unwrap_or_default()
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().split('.').next().unwrap_or_default().to_owned()
}

/// A run's submaps are looked for on the map whose name its own starts with, in whose frame `reference` has it, and on the
/// maps of other places.
fn of_run_on_maps(
    folder: &Path,
    [run, reference]: [&Path; 2],
    grids: &BTreeMap<String, FinishedGrid>,
) -> Result<Vec<Search>> {
    let (name, truth) = (name_of(run), formats::poses::read_tum(reference)?);
    let Content::Scans(stream) = formats::open(run, &Default::default())?.content else {
        bail!("{name} is no run")
    };
    let submaps = submaps::of_scans(&name, RunId(1), Dimension::Two, stream.collect::<Result<_, _>>()?);
    let own =
        grids.keys().rfind(|map| name.starts_with(*map)).with_context(|| format!("{name} has no map"))?;
    let on_map = |(map, grid): (&String, &FinishedGrid)| {
        let site = engine_of_grid(grid.clone())?.localisation_map().context("there is no map")?;
        let (weighed, wanted) = (weighed(&site.localisation_map), if map == own { 12 } else { 3 });
        let search = |(number, Finished { submap, .. }): (usize, &Finished)| {
            let map_from_submap = submap.scans.iter().find_map(|scan| {
                let (_, pose) = truth.iter().find(|(stamp, _)| stamp.0.abs_diff(scan.stamp.0) < 1_000_000)?;
                Some(
                    *pose
                        * (submap.keyframes[scan.keyframe as usize].submap_from_sensor
                            * scan.keyframe_from_sensor)
                            .inverse(),
                )
            });
            let truth = map_from_submap?.convert::<2>().convert();
            let placements = weighed(&submap.keyframes, (map == own).then_some(truth));
            Some(Search {
                group: format!("{}-runs", name_of(folder)),
                drive: format!("{name}-{number}+{map}"),
                is_mapped: map == own,
                placements,
            })
        };
        Ok(Vec::from_iter(
            submaps.iter().enumerate().step_by(submaps.len().div_ceil(wanted)).filter_map(search),
        ))
    };
    let maps = grids.par_iter().filter(|(map, _)| *map == own || place(map) != place(own));
    Ok(maps.map(on_map).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}

/// `pairs.csv` gives `a_from_b` for the maps that overlap.
fn of_saved_maps(folder: &Path, saved: &BTreeMap<String, FinishedGrid>) -> Result<Vec<Search>> {
    let grids: BTreeMap<_, _> = saved.iter().map(|(name, grid)| (name.clone(), GridMap::new(grid))).collect();
    let (table, mut known) =
        (std::fs::read_to_string(folder.join("pairs.csv")).unwrap_or_default(), BTreeMap::new());
    for row in table.lines().skip(1) {
        let [a, b, x, y, yaw, ..] = row.split(',').collect::<Vec<_>>()[..] else {
            bail!("a row of pairs.csv is short: {row}")
        };
        known.insert((a, b), Pose::<2>::planar(x.parse()?, y.parse()?, yaw.parse()?));
    }
    let all = grids
        .keys()
        .flat_map(|a| grids.keys().filter(move |&b| a < b).map(move |b| (a.as_str(), b.as_str())));
    let others: Vec<_> = all.filter(|(a, b)| place(a) != place(b)).collect();
    let others = others.iter().step_by(others.len() / 60 + 1).map(|&pair| (pair, None));
    let pairs: Vec<_> = known.iter().map(|(&pair, &pose)| (pair, Some(pose))).chain(others).collect();
    let search = |&((a, b), a_from_b): &((&str, &str), Option<Pose<2>>)| {
        let (target, source) =
            grids.get(a).zip(grids.get(b)).with_context(|| format!("{a} or {b} is missing"))?;
        let [first, second] = [a, b].map(|name| saved[name].submap_from_grid.convert::<2>());
        let (truth, group) = (a_from_b.map(|pose| first.between(&pose) * second), name_of(folder));
        Ok(Search {
            group,
            drive: format!("{a}+{b}"),
            is_mapped: truth.is_some(),
            placements: overlaid(target, source, truth),
        })
    };
    pairs.par_iter().map(search).collect()
}

/// Of a recording, or of a folder of saved maps. That may also hold runs, each beside a `NAME.reference.tum`.
pub fn of_real_data(path: &Path) -> Result<Vec<Search>> {
    let mut files: Vec<_> =
        path.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    files.sort();
    let ends = |path: &PathBuf, ending: &str| path.to_string_lossy().ends_with(ending);
    let maps = files.iter().filter(|path| ends(path, ".yaml") && !path.ends_with("metadata.yaml"));
    let grids: BTreeMap<_, _> =
        maps.map(|path| Ok((name_of(path), formats::nav2::read(path)?.0))).collect::<Result<_>>()?;
    if grids.is_empty() {
        let Content::Scans(stream) = formats::open(path, &Default::default())?.content else {
            bail!("{} is no run", path.display())
        };
        return of_recording(&name_of(path), stream.dimension(), stream.collect::<Result<_, _>>()?);
    }
    let mut searches = of_saved_maps(path, &grids)?;
    for reference in files.iter().filter(|path| ends(path, ".reference.tum")) {
        let is_run = |file: &&PathBuf| {
            name_of(file) == name_of(reference)
                && ![".tum", ".yaml", ".png", ".pgm"].iter().any(|ending| ends(file, ending))
        };
        let run = files.iter().find(is_run).with_context(|| format!("{} has no run", reference.display()))?;
        searches.extend(of_run_on_maps(path, [run, reference], &grids)?);
    }
    Ok(searches)
}
