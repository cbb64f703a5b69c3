//! `cargo xtask simulate`.

use std::process::ExitCode;

use clap::Parser;

/// Runs the simulation. RUST_LOG shows what happens in it.
#[derive(Parser)]
struct Arguments {
    #[arg(long, default_value_t = 1_000_000)]
    first: u64,
    /// How many seeds to run.
    #[arg(long, default_value_t = 2000)]
    seeds: u64,
}

fn main() -> ExitCode {
    let Arguments { first, seeds } = Arguments::parse();
    let filter =
        tracing_subscriber::EnvFilter::try_from_default_env().unwrap_or_else(|_| "off".into());
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .without_time()
        .init();
    let (report, failed) = reprise_simulation::simulate_all(first..first + seeds);
    for (what, count) in report.counts.iter() {
        println!("{count:>10}  {what}");
    }
    println!(
        "{} passed, {} failed",
        seeds - failed.len() as u64,
        failed.len()
    );
    if failed.is_empty() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
