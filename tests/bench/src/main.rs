//! `cargo xtask bench`: measures the release daemon, beside its peers. docs/performance.md explains
//! each figure.

mod bill;
mod bucket;
mod daemon;
mod edits;
mod growth;
mod load;
mod meter;
mod peers;
mod process;
mod speed;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Parser, ValueEnum};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// Rate, latency and memory, beside Restate.
    Speed,
    /// Temporal and DBOS.
    Peers,
    /// Latency beside a guest that spins, and of one command with no daemon.
    Latency,
    /// Requests to S3, and eager steps.
    Bucket,
    /// Requests to S3 by idle clusters, and for each run.
    Bill,
    /// Large values, wide fan-outs, long states and old runs.
    Size,
    /// Sleeping runs.
    Sleepers,
    /// Steady load, and then listing and recovery.
    Steady,
    /// How long an edit takes to go live under `reprise dev`.
    Edits,
}

#[derive(Parser)]
pub struct Options {
    /// The default is all of them.
    parts: Vec<Part>,
    /// How long each measurement of a rate takes.
    #[arg(long, default_value_t = 10)]
    pub seconds: u64,
    /// How long the steady load lasts.
    #[arg(long, default_value_t = 10)]
    pub minutes: u64,
    /// How many runs `sleepers` and `steady` make at least.
    #[arg(long, default_value_t = 1_000_000)]
    pub runs: u64,
    /// For `edits`: an earlier release, whose full rebuild is then the baseline.
    #[arg(long, value_name = "BINARY")]
    pub baseline: Option<PathBuf>,
    #[arg(long, env = "REPRISE_BIN", hide = true)]
    pub binary: PathBuf,
    /// Where the peers are installed.
    #[arg(long, env = "REPRISE_PEERS", hide = true)]
    pub peers: PathBuf,
}

fn main() -> Result<()> {
    let options = Options::parse();
    for part in Part::value_variants()
        .iter()
        .filter(|part| options.parts.is_empty() || options.parts.contains(part))
    {
        match part {
            Part::Speed => speed::beside_restate(&options)?,
            Part::Peers => peers::temporal_and_dbos(&options)?,
            Part::Latency => speed::latency(&options)?,
            Part::Bucket => bucket::requests(&options)?,
            Part::Bill => bill::requests(&options)?,
            Part::Size => growth::size(&options)?,
            Part::Sleepers => growth::sleepers(&options)?,
            Part::Steady => growth::steady(&options)?,
            Part::Edits => edits::edit_loop(&options)?,
        }
    }
    Ok(())
}

/// Prints a figure beside the range that it should be in.
pub fn verdict(what: &str, figure: f64, target: impl std::ops::RangeBounds<f64> + std::fmt::Debug) {
    println!(
        "{} {what}: {figure:.3} (target {target:?})",
        if target.contains(&figure) {
            "HOLDS "
        } else {
            "MISSES"
        }
    );
}
