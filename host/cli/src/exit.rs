//! How the process ends.

use std::{fmt, process};

use crate::client::Problem;
use crate::output::{self, Line};

/// Ends the command with this exit code. Whatever there was to say has been said.
#[derive(Debug)]
pub struct Exit(pub i32);

impl Exit {
    pub const FAILURE: Self = Self(1);

    /// The code that a shell gives to a process which this signal ended.
    pub fn by_signal(number: i32) -> Self {
        Self(128 + number)
    }
}

impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "exit code {}", self.0)
    }
}

impl std::error::Error for Exit {}

pub fn with(result: anyhow::Result<()>) -> ! {
    let Err(error) = result else { process::exit(0) };
    if let Some(Exit(code)) = error.downcast_ref() {
        process::exit(*code);
    }
    match error.downcast_ref() {
        Some(Problem {
            failure: Some(failure),
            ..
        }) => output::failure("the handler failed", Some(failure)),
        _ => output::error(format_args!("{error:#}")),
    }
    process::exit(Exit::FAILURE.0)
}

/// Prints help, or what is wrong with the arguments.
pub fn with_usage(error: &clap::Error) -> ! {
    // clap would quote a bad argument as it is, escape sequences and all.
    if std::env::args_os().any(|argument| argument.to_string_lossy().contains(output::is_unsafe))
        && error.use_stderr()
    {
        error
            .to_string()
            .lines()
            .for_each(|line| output::progress(Line::new().plain(line)));
        process::exit(error.exit_code());
    }
    error.exit()
}
