//! The `reprise` binary. docs/cli.md describes it, and [`commands`] says how to add a verb.

mod build;
mod client;
mod commands;
mod config;
mod exit;
mod host;
mod input;
mod output;
mod rehearsal;
mod signals;
mod steps;
mod telemetry;
mod wait;

use clap::Parser;

use crate::commands::Command;
use crate::config::Flags;

/// The system's is a quarter slower here, and mimalloc's memory grows under steady load.
#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

const FIRST_STEPS: &str = "\
Try it:
  reprise run app.wasm WORKFLOW --input 3    needs no daemon and no configuration
  reprise list                               shows the runs in ./.reprise";

/// Durable workflows in any language, on a folder or a bucket
#[derive(Parser)]
#[command(name = "reprise", version, max_term_width = 110, after_help = FIRST_STEPS)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    flags: Flags,
}

fn main() {
    let Cli { command, flags } = Cli::try_parse().unwrap_or_else(|error| exit::with_usage(&error));
    host::raise_open_file_limit();
    let runtime =
        tokio::runtime::Runtime::new().unwrap_or_else(|error| exit::with(Err(error.into())));
    // Exits with the runtime alive: dropping it would wait for a compile that nobody needs any more.
    exit::with(runtime.block_on(command.run(flags)))
}
