//! The actions of `--at`: what the outside world does to a run under test, and when.

use std::fmt;
use std::str::FromStr;

use anyhow::{Context as _, Result, bail, ensure};
use reprise_core::command::Command;
use reprise_core::hint::suggest;
use reprise_core::options::{CallOptions, CancelOptions, SendOptions};
use reprise_core::{Duration, Json, Name};

use crate::input;

/// An action is written like `2d send in 5`.
#[derive(Clone)]
pub struct ScriptedAction {
    /// The time from the run's start.
    pub after: Duration,
    pub deed: Deed,
    text: String,
}

#[derive(Clone)]
pub enum Deed {
    Command(Command),
    /// A POST to a callback URL, which is not known before the run has made it.
    Callback {
        name: Name,
        body: Json,
    },
}

impl ScriptedAction {
    fn parse(text: &str) -> Result<Self> {
        let (after, rest) = first_word(text);
        let after = after
            .parse()
            .ok()
            .context("begin with a duration, as in '2d send in 5'")?;
        let (verb, rest) = first_word(rest);
        let deed = if verb == "callback" {
            let (name, body) = name_and_value(rest, "channel or ask")?;
            Deed::Callback { name, body }
        } else {
            Deed::Command(parse_command(verb, rest)?)
        };
        Ok(Self {
            after,
            deed,
            text: text.into(),
        })
    }
}

fn parse_command(verb: &str, rest: &str) -> Result<Command> {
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
            again: false,
            reason: if rest.is_empty() {
                None
            } else {
                Some(rest.into())
            },
        }),
        _ => bail!(
            "unknown action `{verb}`; {}",
            suggest(verb, ["send", "call", "answer", "callback", "cancel"])
        ),
    };
    Ok(command)
}

/// Splits text into its first word and the rest.
fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim();
    match text.split_once(char::is_whitespace) {
        Some((word, rest)) => (word, rest.trim_start()),
        None => (text, ""),
    }
}

fn name_and_value(text: &str, what: &str) -> Result<(Name, Json)> {
    let (name, value) = first_word(text);
    ensure!(!name.is_empty(), "name the {what}");
    let name = name.parse()?;
    let value = if value.is_empty() {
        Json::null()
    } else {
        input::json(value)?
    };
    Ok((name, value))
}

impl FromStr for ScriptedAction {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::parse(text).map_err(|error| format!("{error:#}"))
    }
}

impl fmt::Display for ScriptedAction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_keeps_its_spaces_and_its_digits() {
        let action: ScriptedAction = r#" 1h30m  send in ["a  b", 1.10] "#.parse().unwrap();
        let Deed::Command(Command::Send {
            channel, message, ..
        }) = action.deed
        else {
            panic!("{action} is a send")
        };
        assert_eq!(action.after, Duration::from_secs(5400));
        assert_eq!(channel.as_str(), "in");
        assert_eq!(message.as_str(), r#"["a  b", 1.10]"#);
    }

    #[test]
    fn a_mistake_gets_a_hint() {
        for (text, hint) in [
            ("send in 5", "begin with a duration"),
            ("1d sned in 5", "did you mean `send`?"),
            ("1d call", "name the handler"),
            ("1d send in hello", "text needs quotes"),
        ] {
            let error = text.parse::<ScriptedAction>().err().unwrap();
            assert!(error.contains(hint), "{error}");
        }
    }
}
