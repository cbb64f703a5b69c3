//! Finds compile errors in the bodies of native steps, which are not compiled into the component.

use anyhow::Result;

use super::{Project, advice, build_steps, compile, with_advice};
use crate::output;

/// Builds the step process. `cargo check` would compile every dependency one more time, while a
/// worker can reuse this build.
///
/// Only a mistake in the project's own code is an error, because a macro or build script may need a
/// variable, a database or a system library that only the worker's machine has.
pub fn check(project: &Project) -> Result<()> {
    let doing = format!("checking the native steps of {}", project.name());
    let Err(error) = compile(project, build_steps(project)?, &doing) else {
        return Ok(());
    };
    // The errors of the first build went to the user. Build again to capture their text.
    let Err(printed) = build_steps(project)?.read() else {
        return Ok(());
    };
    let printed = console::strip_ansi_codes(&printed.to_string()).into_owned();
    if advice::failed_in_project(project, &printed) && has_only_numbered_errors(&printed) {
        return Err(with_advice(error, advice::for_steps(&printed)));
    }
    output::warning(
        "the native steps do not compile on this machine, so they are not checked. The component \
         does not need them, but a worker does: fix the errors above, or give the worker the \
         variables and services that the errors mention",
    );
    Ok(())
}

/// The compiler numbers its own errors, as in `error[E0308]`. An error from a macro has no number,
/// and may cause other errors.
fn has_only_numbered_errors(printed: &str) -> bool {
    // `Tool::read` puts this prefix before Cargo's first line.
    let printed = printed.trim_start_matches("`cargo` failed: ");
    let mut errors = printed
        .lines()
        .filter(|line| line.starts_with("error") && !line.starts_with("error: could not compile"))
        .peekable();
    errors.peek().is_some() && errors.all(|line| line.starts_with("error[E"))
}
