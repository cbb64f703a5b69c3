//! Reads files and JSON values that are given on the command line.

use std::ffi::OsStr;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::str::FromStr;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use clap::builder::{StringValueParser, TypedValueParser};
use clap::error::ErrorKind;
use reprise_core::hint::{simplify_parser_message, suggest};
use reprise_core::json::mistakes;
use reprise_core::text::{Position, pasted};
use reprise_core::{Json, Name, text};
use serde::de::DeserializeOwned;

use crate::output::describe::shell_word;

/// This is far above any of the host's limits. It only stops an endless stream from filling memory.
const MAX_BYTES: u64 = 1 << 30;

/// Reads a file, or stdin for `-`.
pub fn read(path: &Path) -> Result<Vec<u8>> {
    static STDIN_TAKEN: AtomicBool = AtomicBool::new(false);
    let unreadable = || format!("cannot read {}", source(path));
    let reader: Box<dyn Read> = if path == Path::new("-") {
        let was_taken = STDIN_TAKEN.swap(true, Ordering::Relaxed);
        ensure!(
            !was_taken,
            "only one argument can be `-`; give the others as @file"
        );
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path).with_context(unreadable)?)
    };
    let mut bytes = Vec::new();
    let length = reader
        .take(MAX_BYTES + 1)
        .read_to_end(&mut bytes)
        .with_context(unreadable)?;
    ensure!(
        length as u64 <= MAX_BYTES,
        "{} has over {MAX_BYTES} bytes; give a smaller file",
        source(path)
    );
    Ok(bytes)
}

/// Reads JSON, YAML or TOML text, and detects its encoding.
pub fn read_text(path: &Path) -> Result<String> {
    text::decode(&read(path)?).with_context(|| source(path))
}

/// Runs `read` on another thread, so that Ctrl-C still works while it blocks on a pipe or the
/// keyboard.
pub async fn unblocked<T: Send + 'static>(path: &Path, read: fn(&Path) -> Result<T>) -> Result<T> {
    let path = path.to_owned();
    tokio::task::spawn_blocking(move || read(&path)).await?
}

/// Returns the name of this path for an error message.
pub fn source(path: &Path) -> String {
    if path == Path::new("-") {
        "stdin".into()
    } else {
        format!("`{}`", path.display())
    }
}

/// Reads `JSON`, `@file` or `-`.
pub fn json(argument: &str) -> Result<Json> {
    let file = if argument == "-" {
        Some("-")
    } else {
        argument.strip_prefix('@')
    };
    if let Some(path) = file.map(Path::new) {
        return Json::parse_input(&read_text(path)?).with_context(|| source(path));
    }
    Json::parse_input(argument).map_err(|error| {
        if Path::new(argument).is_file() {
            anyhow!("not valid JSON; to read that file, write @{argument}")
        } else if mistakes::is_unquoted_text(argument) {
            // The shell removes one pair of quotes.
            let quoted = shell_word(Json::of(&argument).as_str());
            anyhow!("not valid JSON: text needs quotes, like {quoted}")
        } else {
            error.into()
        }
    })
}

/// Parses TOML. An error gives the position but does not quote the line, which may contain a token.
pub fn parse_toml<T: DeserializeOwned>(path: &Path, text: &str) -> Result<T> {
    let error = match toml::from_str(text) {
        Ok(value) => return Ok(value),
        Err(error) => error,
    };
    let name = source(path);
    let error_of = |text: &str| {
        let error = toml::from_str::<T>(text).err()?;
        let position = Position::of(text, error.span().unwrap_or_default().start);
        Some(format!("{position}: {}", error.message()))
    };
    if let Some(cause) = pasted::explain(text, error_of) {
        bail!("{name} has {cause}");
    }
    let offset = error.span().unwrap_or_default().start;
    let position = Position::of(text, offset);
    let rest = text.get(offset..).unwrap_or_default();
    if rest.starts_with(pasted::is_curly_quote) {
        bail!("{name} has a curly quote at {position}; use straight quotes (\")");
    }
    if let Some(cause) = pasted::describe_invisible(text, offset) {
        bail!("{name} has {cause}");
    }
    let message = simplify_parser_message(error.message());
    bail!("{name} at {position}: {message}")
}

/// Parses a `JSON|@file|-` argument. Use it with `allow_hyphen_values`, so that clap accepts every
/// negative number.
#[derive(Clone)]
pub struct JsonArgument;

impl TypedValueParser for JsonArgument {
    type Value = Json;

    fn parse_ref(
        &self,
        command: &clap::Command,
        arg: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<Json, clap::Error> {
        let value = StringValueParser::new().parse_ref(command, arg, value)?;
        let name = arg.map(ToString::to_string).unwrap_or_default();
        let message = match value.strip_prefix("--") {
            Some(_) if arg.is_some_and(|arg| !arg.is_positional()) => {
                format!("{name} needs a value")
            }
            Some(_) => {
                let known: Vec<_> = command
                    .get_arguments()
                    .filter_map(|arg| Some(format!("--{}", arg.get_long()?)))
                    .collect();
                format!(
                    "unknown option `{value}`; {}",
                    suggest(&value, known.iter().map(String::as_str))
                )
            }
            None => match json(&value) {
                Ok(json) => return Ok(json),
                Err(error) => format!("{name}: {error:#}"),
            },
        };
        Err(clap::Error::raw(ErrorKind::ValueValidation, message + "\n").with_cmd(command))
    }
}

/// Parses a value of one of the API's enums, such as `replace_closed`. It ignores letter case, and
/// accepts hyphens for underscores.
pub fn choice<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    let name = serde_json::Value::from(text.to_lowercase().replace('-', "_"));
    serde_json::from_value(name).map_err(|error| simplify_parser_message(&error.to_string()))
}

/// A new value for a limit. `None` removes the limit.
#[derive(Clone, Copy)]
pub struct Bound<T>(pub Option<T>);

impl<T: FromStr<Err: Display>> FromStr for Bound<T> {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        if text.eq_ignore_ascii_case("none") {
            return Ok(Self(None));
        }
        match text.parse::<T>() {
            Ok(limit) => Ok(Self(Some(limit))),
            Err(error) => Err(format!(
                "{}, or `none` for no limit",
                simplify_parser_message(&error.to_string())
            )),
        }
    }
}

/// Parses `KEY=JSON` into an entry for a map.
pub fn assignment(argument: &str) -> Result<(Name, Json), String> {
    let (key, value) = argument
        .split_once('=')
        .ok_or("write it as NAME=JSON, like count=3")?;
    Ok((
        key.parse().map_err(|error| format!("{error}"))?,
        json(value).map_err(|error| format!("{error:#}"))?,
    ))
}

/// Returns whether the path has one of these extensions, ignoring letter case.
pub fn has_extension(path: &Path, known: &[&str]) -> bool {
    path.extension().is_some_and(|extension| {
        known
            .iter()
            .any(|known| extension.eq_ignore_ascii_case(known))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_from_windows_keeps_its_numbers() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let bytes: Vec<u8> = "\u{feff}[1.10,\r\n1e400]\r\n"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        std::fs::write(&file, bytes).unwrap();
        assert_eq!(
            json(&format!("@{}", file.path().display()))
                .unwrap()
                .as_str(),
            "[1.10,\n1e400]"
        );
    }

    #[test]
    fn bad_json_reports_its_position_and_a_hint() {
        assert!(
            json("[1,\n 2,]")
                .unwrap_err()
                .to_string()
                .contains("a trailing comma at line 2 column 3")
        );
        assert!(
            json("hello")
                .unwrap_err()
                .to_string()
                .contains("text needs quotes")
        );
    }

    #[test]
    fn pasted_toml_is_refused_with_its_cause() {
        for (text, expected) in [
            ("a = '\u{a0}'\nb =\u{a0}1", "(U+00A0) at line 2 column 4"),
            ("a\u{200b} = 1", "(U+200B) at line 1 column 2"),
            ("\u{a0}\u{a0}a = 1", "(U+00A0) at line 1 column 1"),
            ("a = “b”", "a curly quote at line 1 column 5"),
            ("```toml\na = 1\n```", "a Markdown fence at line 1"),
            ("a = '\u{a0}'\nb", "`f` at line 2 column 2"),
        ] {
            let error = parse_toml::<toml::Table>(Path::new("f"), text).unwrap_err();
            assert!(error.to_string().contains(expected), "{text}: {error}");
        }
    }

    #[test]
    fn an_assignment_splits_at_its_first_equals_sign() {
        let (key, value) = assignment(r#"link="a=b""#).unwrap();
        assert_eq!((key.as_str(), value.as_str()), ("link", r#""a=b""#));
    }
}
