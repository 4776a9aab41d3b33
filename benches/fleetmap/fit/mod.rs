//! Fits the placement model to labelled searches, and says how honest its odds are.

mod searches;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use anyhow::Result;
use fleetmap::Settings;
use fleetmap::internal::placement::{Grounds, Model};
use rayon::prelude::*;
use searches::Search;

/// The placements of a search that are kept, besides the true one. The others are far behind.
const KEPT: usize = 4;
/// The nats against a parameter that is 1 from its start, on its own scale. It holds those that the data leave open.
const PULL: f64 = 0.0005;
/// The share of the true placements that nothing tells from a twin, and what a wrong answer costs beside a missing one.
const HOPELESS: f64 = 0.05;
const WRONG: f64 = 20.0;
/// Nats over which a search goes from missed to placed.
const SOFTNESS: f64 = 0.67;

/// Fit the placement model, and say how honest its odds are
#[derive(clap::Args)]
pub struct Args {
    /// Recordings, and folders of saved maps with a `pairs.csv`
    real: Vec<PathBuf>,
    /// Simulated sites of each kind
    #[arg(long, default_value = "4")]
    sites: u64,
    /// The seed of the first of them
    #[arg(long, default_value = "100")]
    seed: u64,
    /// Kinds of site and real places that are only reported on
    #[arg(long, value_delimiter = ',')]
    leave_out: Vec<String>,
    /// With 0, the program's own parameters are reported on
    #[arg(long, default_value = "6")]
    rounds: usize,
    /// Keeps the searches in this file, and takes them from it if it exists
    #[arg(long)]
    cache: Option<PathBuf>,
}

/// The margin of a search's best placement, and whether that is the true one.
fn answer(model: &Model, search: &Search) -> Option<(f64, bool)> {
    let mut all: Vec<_> =
        search.placements.iter().map(|(counts, is_true)| (model.weigh(counts), *is_true)).collect();
    all.sort_by(|a, b| b.0.nats(Grounds::Walls).total_cmp(&a.0.nats(Grounds::Walls)));
    let ((best, is_true), rivals) = all.split_first()?;
    let rivals: Vec<_> = rivals.iter().map(|rival| rival.0).collect();
    Some((model.margin(best, &rivals, Grounds::Walls), *is_true))
}

/// A smooth count of the searches that are missed or go wrong at the default margin. Each group counts alike.
fn loss(model: &Model, groups: &[Vec<&Search>]) -> f64 {
    let wanted = Settings::default().loops.margin;
    let of_search = |search: &&Search| {
        answer(model, search).map_or(0.0, |(margin, is_true)| match is_true {
            true => -(HOPELESS + 1.0 / (1.0 + ((wanted - margin) / SOFTNESS).exp())).ln(),
            false => WRONG * SOFTNESS * ((margin - wanted) / SOFTNESS + 0.75).exp().ln_1p(),
        })
    };
    let of_group = |group: &Vec<&Search>| {
        Vec::from_par_iter(group.par_iter().map(of_search)).iter().sum::<f64>() / group.len() as f64
    };
    groups.iter().map(of_group).sum::<f64>() / groups.len() as f64
}

/// The model with one parameter moved along its own scale. `None` past the last.
fn moved(mut model: Model, parameter: usize, step: f64) -> Option<Model> {
    let Model {
        observed,
        repeating,
        stock,
        mistaken,
        mistaken_for_stock,
        rough_stock,
        coarse,
        built,
        chance,
        slope,
        most,
        lopsided,
        glancing,
        luck,
        shifted,
    } = &mut model;
    let (differs, (sizes, nats)): (Vec<_>, (Vec<_>, Vec<_>)) = observed
        .iter_mut()
        .map(|one| {
            (
                &mut one.differs,
                (
                    [&mut one.piece, &mut one.rough, &mut one.passing, &mut one.stubs],
                    [&mut one.clutter, &mut one.unmapped, &mut one.searched],
                ),
            )
        })
        .unzip();
    type Move = fn(f64, f64) -> f64;
    let (share, size, shift): (Move, Move, Move) = (
        |share, step| 1.0 / (1.0 + (1.0 / share - 1.0) * (-step).exp()),
        |size, step| size * (step / 2.0).exp(),
        |nats, step| nats + step,
    );
    let shares = differs
        .into_iter()
        .flatten()
        .chain(mistaken)
        .chain([repeating, stock, chance, luck, mistaken_for_stock])
        .map(|value| (value, share));
    let sizes = sizes
        .into_iter()
        .flatten()
        .chain([built, slope, most, lopsided, rough_stock])
        .map(|value| (value, size));
    let (value, way) = shares
        .chain(sizes)
        .chain(nats.into_iter().flatten().chain([glancing, shifted, coarse]).map(|value| (value, shift)))
        .nth(parameter)?;
    *value = way(*value, step);
    Some(model)
}

/// Descends along one parameter at a time, in ever smaller steps.
fn fitted(mut model: Model, groups: &[Vec<&Search>], rounds: usize) -> Model {
    let (mut least, mut offsets) = (
        loss(&model, groups),
        Vec::from_iter((0..).map_while(|parameter| moved(model, parameter, 0.0).and(Some(0.0f64)))),
    );
    for round in 0..rounds {
        for (parameter, offset) in offsets.iter_mut().enumerate() {
            for step in [-0.6, 0.6].map(|step| step * 0.8f64.powi(round as i32)) {
                let Some(trial) = moved(model, parameter, step) else { break };
                let loss = loss(&trial, groups);
                if loss + PULL * ((*offset + step).powi(2) - offset.powi(2)) < least {
                    (model, least, *offset) = (trial, loss, *offset + step);
                    break;
                }
            }
        }
        eprintln!("round {round}: {least:.4} nats for each search");
    }
    model
}

/// Of the drives on mapped ground, those that were placed; of all drives, those that were ever given a wrong pose.
fn print_drives(name: &str, model: &Model, searches: &[&Search]) {
    let (wanted, [mut mapped, mut placed, mut wrong, mut all]) =
        (Settings::default().loops.margin, [const { BTreeSet::new() }; 4]);
    for search in searches {
        let given = answer(model, search).filter(|&(margin, _)| margin >= wanted).map(|(_, is_true)| is_true);
        let sets = [
            (&mut mapped, search.is_mapped),
            (&mut placed, search.is_mapped && given == Some(true)),
            (&mut wrong, given == Some(false)),
            (&mut all, true),
        ];
        sets.into_iter().filter(|set| set.1).for_each(|(set, _)| _ = set.insert(&search.drive));
    }
    println!(
        "{name}: {} of {} placed; {} of {} wrong {wrong:?}",
        placed.len(),
        mapped.len(),
        wrong.len(),
        all.len()
    );
}

fn print_odds(name: &str, model: &Model, searches: &[&Search]) {
    let answers: Vec<_> = searches.par_iter().filter_map(|search| answer(model, search)).collect();
    for span in [-3.0, -1.0, 1.0, 3.0, 5.0, 8.0, f64::INFINITY].windows(2) {
        let within: Vec<_> = answers.iter().filter(|answer| (span[0]..span[1]).contains(&answer.0)).collect();
        let stated: f64 = within.iter().map(|answer| 1.0 / (1.0 + answer.0.exp())).sum();
        let wrong = within.iter().filter(|answer| !answer.1).count();
        println!(
            "{name}, {} to {} nats: {} searches, {wrong} wrong, {stated:.1} by the stated odds",
            span[0],
            span[1],
            within.len()
        );
    }
}

fn gathered(args: &Args) -> Result<Vec<Search>> {
    if let Some(path) = args.cache.as_ref().filter(|path| path.exists()) {
        return Ok(serde_json::from_slice(&std::fs::read(path)?)?);
    }
    let mut all = searches::of_simulated_sites(args.seed..args.seed + args.sites)?;
    for path in &args.real {
        all.extend(searches::of_real_data(path)?);
    }
    for search in &mut all {
        let mut rank = 0..;
        search.placements.retain(|(_, is_true)| rank.next() < Some(KEPT) || *is_true);
    }
    if let Some(path) = &args.cache {
        std::fs::write(path, serde_json::to_vec(&all)?)?;
    }
    Ok(all)
}

pub fn run(args: &Args) -> Result<()> {
    let (all, mut groups) = (gathered(args)?, BTreeMap::<_, Vec<_>>::new());
    all.iter().for_each(|search| {
        groups.entry((args.leave_out.contains(&search.group), &search.group)).or_default().push(search)
    });
    let [used, left_out] = [false, true].map(|is_left_out| {
        Vec::from_iter(groups.iter().filter(|(key, _)| key.0 == is_left_out).map(|(_, group)| group.clone()))
    });
    let model = fitted(Model::FITTED, &used, args.rounds);
    println!("{}", serde_json::to_string(&model)?);
    for ((is_left_out, name), group) in &groups {
        print_drives(&format!("{name}{}", if *is_left_out { " (left out)" } else { "" }), &model, group);
    }
    print_odds("In the fit", &model, &used.concat());
    if !left_out.is_empty() {
        print_odds("Left out", &model, &left_out.concat());
    }
    Ok(())
}
