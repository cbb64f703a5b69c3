//! `reprise stream`.

use std::io::{self, IsTerminal};

use anyhow::{Result, bail};
use reprise_core::{Json, Name, RunId, Status};
use serde::{Deserialize, Serialize};

use crate::client::{Client, Event, Events, Request};
use crate::output::{self, is_unsafe};

#[derive(clap::Args)]
pub struct Stream {
    /// The run
    id: RunId,
    /// The stream
    #[arg(default_value = "default")]
    name: Name,
    /// Print strings as they are, with no quotes or line breaks between them
    #[arg(long)]
    text: bool,
    /// Print nothing until the end, and then only the values that were not discarded
    #[arg(long = "final")]
    only_final: bool,
    /// Stop at what the stream has now, even if the run is open
    #[arg(long)]
    no_follow: bool,
    /// Begin after the event with this id, as --json shows it
    #[arg(long, value_name = "ID")]
    after: Option<u64>,
}

/// An event, as `--json` prints it.
#[derive(Serialize)]
struct EventLine<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<u64>,
    event: &'a str,
    data: &'a Json,
}

#[derive(Deserialize)]
struct Discard {
    ids: Vec<[u64; 2]>,
    step: Option<Name>,
}

#[derive(Deserialize)]
struct End {
    status: Status,
}

#[derive(Deserialize)]
struct Problem {
    detail: String,
}

impl Stream {
    pub async fn run(self, client: &Client) -> Result<()> {
        let mut printer = Printer {
            as_json: client.settings.json,
            as_text: self.text,
            is_mid_line: false,
        };
        let mut events = Events::new(client, &self.id, &self.name, self.after, !self.no_follow);
        let mut held = Vec::new();
        let mut is_empty = self.after.is_none();
        let end = loop {
            let event = events.next().await?;
            match event.kind.as_str() {
                "end" => break event,
                "problem" => bail!("{}", event.data.decode::<Problem>()?.detail),
                "message" if self.only_final => held.push(event),
                "discard" if self.only_final => {
                    let discard: Discard = event.data.decode()?;
                    held.retain(|value: &Event| !discard.covers(value));
                }
                _ => printer.print(&event)?,
            }
            is_empty = false;
        };
        for value in &held {
            printer.print(value)?;
        }
        printer.print(&end)?;
        if is_empty {
            self.explain_emptiness(client).await?;
        }
        Ok(())
    }

    /// The name may be mistyped, which nothing else would show.
    async fn explain_emptiness(&self, client: &Client) -> Result<()> {
        #[derive(Deserialize)]
        struct List {
            streams: Vec<reprise_engine::StreamView>,
        }
        let request = Request::get(&["runs", &self.id, "streams"]);
        let list: List = client.decode(request).await?;
        let mut note = format!("the stream `{}` has no values", self.name);
        let others = list.streams.iter().filter(|other| other.name != self.name);
        let names: Vec<String> = others.map(|other| format!("`{}`", other.name)).collect();
        if !names.is_empty() {
            note += &format!("; the run has {}", names.join(", "));
        }
        output::note(note);
        Ok(())
    }
}

impl Discard {
    fn covers(&self, value: &Event) -> bool {
        let id = value.id.unwrap_or_default();
        let next = self.ids.partition_point(|[_, last]| *last < id);
        self.ids.get(next).is_some_and(|[first, _]| *first <= id)
    }
}

struct Printer {
    as_json: bool,
    as_text: bool,
    /// The text so far does not end in a line break.
    is_mid_line: bool,
}

impl Printer {
    fn print(&mut self, event: &Event) -> Result<()> {
        if self.as_json {
            return output::json(&Json::of(&EventLine {
                id: event.id,
                event: &event.kind,
                data: &event.data,
            }));
        }
        if event.kind == "message" {
            return self.print_value(&event.data);
        }
        self.end_line()?;
        if event.kind == "discard" {
            let Discard { ids, step } = event.data.decode()?;
            match step {
                Some(step) => output::warning(format_args!(
                    "step `{step}` runs again, so discard its values above"
                )),
                None if ids.is_empty() => {}
                None => output::warning("the run went back, so discard what it has undone above"),
            }
        } else if event.kind == "end" {
            let End { status } = event.data.decode()?;
            if status.is_closed() && status != Status::Successful {
                output::note(format_args!("the run is {status}"));
            }
        }
        Ok(())
    }

    fn print_value(&mut self, value: &Json) -> Result<()> {
        if self.as_text
            && let Ok(text) = value.decode::<String>()
        {
            if !text.is_empty() {
                self.is_mid_line = !text.ends_with('\n');
            }
            return output::raw(safe_for_terminal(text));
        }
        self.end_line()?;
        output::json(value)
    }

    fn end_line(&mut self) -> Result<()> {
        if std::mem::take(&mut self.is_mid_line) {
            output::raw("\n")?;
        }
        Ok(())
    }
}

/// A model's text must not be able to control a terminal. A pipe gets it unchanged.
fn safe_for_terminal(text: String) -> String {
    if !io::stdout().is_terminal() {
        return text;
    }
    let mut safe = String::new();
    for character in text.chars() {
        if is_unsafe(character) && !matches!(character, '\n' | '\t') {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}
