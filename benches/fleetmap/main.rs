//! The benchmarks: `cargo bench --bench fleetmap -- NAME [options]`. Memory and CPU time need Linux.

mod agent;
mod bent;
mod coordinator;
mod fit;
mod gicp;
mod growth;
mod joining;
mod load;
mod measure;
mod plot;
mod repeating;
mod replay;
mod road;
mod sdf;
mod soak;
mod submaps;
mod waking;

use clap::Parser;

/// Measure one thing, and print the figures
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench fleetmap --")]
enum Job {
    Load(load::Args),
    Growth(growth::Args),
    Joining(joining::Args),
    Bent(bent::Args),
    Sdf(sdf::Args),
    Gicp(gicp::Args),
    Agent(agent::Args),
    Repeating(repeating::Args),
    Fit(fit::Args),
    Soak(soak::Args),
    Waking(waking::Args),
}

fn main() -> anyhow::Result<()> {
    // `cargo bench` adds this flag, and `cargo test --all-targets` does not.
    let (flag, mut arguments): (Vec<_>, Vec<_>) = std::env::args_os().partition(|word| word == "--bench");
    if flag.is_empty() {
        return Ok(());
    }
    if arguments.len() == 1 {
        arguments.push("--help".into());
    }
    match Job::parse_from(arguments) {
        Job::Load(args) => load::run(&args),
        Job::Growth(args) => growth::run(&args),
        Job::Joining(args) => joining::run(&args),
        Job::Bent(args) => bent::run(&args),
        Job::Sdf(args) => sdf::run(&args),
        Job::Gicp(args) => gicp::run(&args),
        Job::Agent(args) => agent::run(&args),
        Job::Repeating(args) => repeating::run(&args),
        Job::Fit(args) => fit::run(&args),
        Job::Soak(args) => soak::run(&args),
        Job::Waking(args) => waking::run(&args),
    }
}
