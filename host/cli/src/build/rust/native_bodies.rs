//! Finds mistakes in the bodies of native steps, which the component does not have.

use anyhow::Result;

use super::{Project, advice, build_steps, compile, with_advice};
use crate::output;

/// It builds the step process. `cargo check` would compile every dependency once more than a worker needs.
///
/// Only a mistake in the project's own code is an error. A macro or build script may need a variable, a database or a
/// system library that only the worker's machine has.
pub fn check(project: &Project) -> Result<()> {
    let doing = format!("checking the native steps of {}", project.name());
    let Err(error) = compile(project, build_steps(project)?, &doing) else {
        return Ok(());
    };
    // The first build showed its errors as they came. A second one fails in the same place, and gives their text.
    let Err(printed) = build_steps(project)?.read() else {
        return Ok(());
    };
    let printed = console::strip_ansi_codes(&printed.to_string()).into_owned();
    if advice::is_the_project_at_fault(project, &printed) && has_only_numbered_errors(&printed) {
        return Err(with_advice(error, advice::for_steps(&printed)));
    }
    output::warning(
        "the native steps do not compile on this machine, so they are not checked. The component does not need them, \
         but a worker does: fix the errors above, or give the worker the variables and services that they ask for",
    );
    Ok(())
}

/// The compiler numbers its own errors, as in `error[E0308]`. One from a macro has no number, and may cause others.
fn has_only_numbered_errors(printed: &str) -> bool {
    // The text begins with a line of ours, to which Cargo's first line is joined.
    let printed = printed.trim_start_matches("`cargo` failed: ");
    let mut errors = printed
        .lines()
        .filter(|line| line.starts_with("error") && !line.starts_with("error: could not compile"))
        .peekable();
    errors.peek().is_some() && errors.all(|line| line.starts_with("error[E"))
}
