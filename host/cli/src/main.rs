//! The `reprise` binary. docs/cli.md describes it, and [`commands`] says how to add a command.

mod build;
mod client;
mod commands;
mod config;
mod exit;
mod host;
mod input;
mod output;
mod serve_marker;
mod signals;
mod steps;
mod telemetry;
mod test_host;
mod wait;

use std::process;

use clap::Parser;

use crate::client::Problem;
use crate::commands::Command;
use crate::config::Flags;
use crate::exit::Exit;
use crate::output::Line;

/// The system allocator makes the host a quarter slower, and mimalloc's memory use grows under
/// steady load.
#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

const EXAMPLES: &str = "\
Try it:
  reprise run app.wasm WORKFLOW --input 3    needs no daemon and no configuration
  reprise list                               shows the runs in ./.reprise";

/// Durable workflows in any language, on a folder or a bucket
#[derive(Parser)]
#[command(name = "reprise", version, max_term_width = 110, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    flags: Flags,
}

fn main() {
    let Cli { command, flags } = Cli::try_parse().unwrap_or_else(|error| exit_with_usage(&error));
    host::raise_open_file_limit();
    let runtime =
        tokio::runtime::Runtime::new().unwrap_or_else(|error| exit_with(Err(error.into())));
    // The process exits without dropping the runtime. Dropping it would wait for any compilation
    // that is still running, whose result nobody needs.
    exit_with(runtime.block_on(command.run(flags)))
}

/// Prints the error, if there is one, and exits.
fn exit_with(result: anyhow::Result<()>) -> ! {
    let Err(error) = result else { process::exit(0) };
    if let Some(Exit(code)) = error.downcast_ref() {
        process::exit(*code);
    }
    if let Some(problem) = error.downcast_ref::<Problem>()
        && let Some(failure) = &problem.failure
    {
        output::failure("the handler failed", Some(failure));
    } else {
        output::error(format_args!("{error:#}"));
    }
    process::exit(Exit::FAILURE.0)
}

/// Prints the help, or what is wrong with the arguments, and exits.
fn exit_with_usage(error: &clap::Error) -> ! {
    // clap would quote a bad argument unchanged, including any terminal escape sequences in it.
    let has_unsafe_argument =
        std::env::args_os().any(|argument| argument.to_string_lossy().contains(output::is_unsafe));
    if has_unsafe_argument && error.use_stderr() {
        for line in error.to_string().lines() {
            output::progress(Line::new().plain(line));
        }
        process::exit(error.exit_code());
    }
    error.exit()
}
