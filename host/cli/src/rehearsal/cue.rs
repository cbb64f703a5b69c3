//! What the outside world does to a run under test, and when.

use std::fmt;
use std::str::FromStr;

use anyhow::{Context as _, Result, bail, ensure};
use reprise_core::command::Command;
use reprise_core::hint::suggest;
use reprise_core::options::{CallOptions, CancelOptions, SendOptions};
use reprise_core::{Duration, Json, Name};

use crate::input;

/// Written like `2d send in 5`.
#[derive(Clone)]
pub struct Cue {
    /// From the run's start.
    pub after: Duration,
    pub command: Command,
    text: String,
}

impl Cue {
    fn parse(text: &str) -> Result<Self> {
        let (after, rest) = first_word(text);
        let after = after
            .parse()
            .ok()
            .context("begin with a duration, as in '2d send in 5'")?;
        let (verb, rest) = first_word(rest);
        let command = match verb {
            "send" => {
                let (channel, message) = name_and_value(rest, "channel")?;
                Command::Send {
                    channel,
                    message,
                    options: SendOptions::default(),
                }
            }
            "call" => {
                let (handler, input) = name_and_value(rest, "handler")?;
                Command::Call {
                    handler,
                    input,
                    options: CallOptions::default(),
                }
            }
            "answer" => {
                let (name, answer) = name_and_value(rest, "ask")?;
                Command::Answer {
                    name,
                    answer,
                    admin: true,
                }
            }
            "cancel" => Command::Cancel(CancelOptions {
                force: false,
                reason: (!rest.is_empty()).then(|| rest.into()),
            }),
            _ => bail!(
                "unknown action `{verb}`; {}",
                suggest(verb, ["send", "call", "answer", "cancel"])
            ),
        };
        Ok(Self {
            after,
            command,
            text: text.into(),
        })
    }
}

fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim();
    text.split_once(char::is_whitespace)
        .map_or((text, ""), |(word, rest)| (word, rest.trim_start()))
}

fn name_and_value(text: &str, what: &str) -> Result<(Name, Json)> {
    let (name, value) = first_word(text);
    ensure!(!name.is_empty(), "name the {what}");
    Ok((
        name.parse()?,
        if value.is_empty() {
            Json::null()
        } else {
            input::json(value)?
        },
    ))
}

impl FromStr for Cue {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::parse(text).map_err(|error| format!("{error:#}"))
    }
}

impl fmt::Display for Cue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_keeps_its_spaces_and_its_digits() {
        let cue: Cue = r#" 1h30m  send in ["a  b", 1.10] "#.parse().unwrap();
        let Command::Send {
            channel, message, ..
        } = cue.command
        else {
            panic!("{cue} is a send")
        };
        assert_eq!(
            (cue.after, channel.as_str()),
            (Duration::from_secs(5400), "in")
        );
        assert_eq!(message.as_str(), r#"["a  b", 1.10]"#);
    }

    #[test]
    fn a_slip_gets_its_remedy() {
        for (text, remedy) in [
            ("send in 5", "begin with a duration"),
            ("1d sned in 5", "did you mean `send`?"),
            ("1d call", "name the handler"),
            ("1d send in hello", "text needs quotes"),
        ] {
            let complaint = text.parse::<Cue>().err().unwrap();
            assert!(complaint.contains(remedy), "{complaint}");
        }
    }
}
