//! Prints results to stdout, and everything else to stderr.

pub mod describe;
mod history;
mod line;
mod spinner;
mod table;

use std::fmt::{Display, Write as _};
use std::io::{self, IsTerminal, Write};

use anyhow::{Context as _, Result};
use console::Style;
use reprise_core::{Failure, Json};
use rustix::process::Signal;

pub use self::history::HistoryFormatter;
pub use self::line::{Line, is_unsafe};
pub use self::spinner::Spinner;
pub use self::table::Table;
use crate::config::Settings;
use crate::exit::Exit;

/// Prints text for people.
pub fn lines(lines: impl IntoIterator<Item = Line>) -> Result<()> {
    let colors = console::colors_enabled();
    raw(lines
        .into_iter()
        .map(|line| line.render(colors) + "\n")
        .collect::<String>())
}

/// Prints a value with its exact text.
pub fn json(value: &Json) -> Result<()> {
    json_part(&format!("{value}\n"))
}

/// Prints a piece of a JSON document that is too long to collect in memory.
pub fn json_part(text: &str) -> Result<()> {
    if !io::stdout().is_terminal() {
        return raw(text);
    }
    // A JSON string may contain non-ASCII control characters. Escaping them keeps the same value.
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        if character > '~' && is_unsafe(character) {
            write!(escaped, "\\u{:04x}", u32::from(character))?;
        } else {
            escaped.push(character);
        }
    }
    raw(escaped)
}

/// Prints what a command found: text for people, or the value with `--json`.
pub fn view(
    settings: &Settings,
    value: &Json,
    for_people: impl FnOnce() -> Result<Vec<Line>>,
) -> Result<()> {
    if settings.json {
        json(value)
    } else {
        lines(for_people()?)
    }
}

/// Prints what a command did: a summary on a terminal, and otherwise the JSON value.
pub fn result(
    settings: &Settings,
    value: &Json,
    summary: impl FnOnce() -> Result<Vec<Line>>,
) -> Result<()> {
    if io::stdout().is_terminal() {
        view(settings, value, summary)
    } else {
        json(value)
    }
}

/// Writes to stdout without escaping. If the pipe is closed, the command ends quietly.
pub fn raw(bytes: impl AsRef<[u8]>) -> Result<()> {
    let mut stdout = io::stdout().lock();
    let result = spinner::suspend(|| {
        stdout.write_all(bytes.as_ref())?;
        stdout.flush()
    });
    match result {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
            Err(Exit::by_signal(Signal::PIPE.as_raw()).into())
        }
        written => written.context("cannot write to stdout"),
    }
}

pub fn progress(line: Line) {
    let text = line.render(console::colors_enabled_stderr()) + "\n";
    // If stderr is closed, the error cannot be reported, and the command should continue.
    let _ = spinner::suspend(|| io::stderr().write_all(text.as_bytes()));
}

pub fn note(message: impl Display) {
    labelled("note:", Style::new().cyan(), message);
}

pub fn warning(message: impl Display) {
    labelled("warning:", Style::new().yellow(), message);
}

pub fn error(message: impl Display) {
    labelled("error:", Style::new().red(), message);
}

/// Reports a failure in workflow code, with its backtrace.
pub fn failure(headline: impl Display, failure: Option<&Failure>) {
    error(headline);
    if let Some(failure) = failure {
        for line in describe::failure(failure) {
            progress(Line::indent(1).append(line));
        }
    }
}

fn labelled(label: &str, style: Style, message: impl Display) {
    let message = message.to_string();
    let mut lines = message.lines();
    progress(
        Line::new()
            .styled(style.bold(), label)
            .plain(" ")
            .plain(lines.next().unwrap_or_default()),
    );
    for line in lines {
        progress(Line::indent(1).plain(line));
    }
}
