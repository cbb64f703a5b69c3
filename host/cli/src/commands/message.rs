//! `reprise send` and `reprise call`.

use std::time::Duration;

use anyhow::Result;
use reprise_core::options::IfExists;
use reprise_core::{Json, Name, RunId};
use reqwest::StatusCode;
use serde::Deserialize;

use super::run_status::change_run;
use crate::client::{Client, Request};
use crate::input::{JsonArgument, choice};
use crate::output::describe::shell_word;
use crate::output::{self, Spinner};
use crate::wait::{self, LONG_POLL_WAIT, Part};

#[derive(clap::Args)]
pub struct Send {
    /// The run
    id: RunId,
    /// The channel
    channel: Name,
    /// The message, as JSON, @FILE or -
    #[arg(value_name = "JSON", value_parser = JsonArgument, allow_hyphen_values = true)]
    message: Json,
    #[command(flatten)]
    create: Create,
}

#[derive(clap::Args)]
pub struct Call {
    /// The run
    id: RunId,
    /// The update or query
    handler: Name,
    /// The handler's input, as JSON, @FILE or - [default: null]
    #[arg(value_name = "JSON", value_parser = JsonArgument, allow_hyphen_values = true)]
    input: Option<Json>,
    #[command(flatten)]
    create: Create,
    /// The call's name in the run [default: the handler's name]
    #[arg(long)]
    name: Option<Name>,
    /// A JSON object to keep with the call
    #[arg(long, value_name = "JSON", value_parser = JsonArgument)]
    metadata: Option<Json>,
    /// Do not wait for an update's result. Print its name, for `reprise output ID --update NAME`
    #[arg(long)]
    no_wait: bool,
}

#[derive(clap::Args)]
struct Create {
    /// Start this workflow if the run does not exist
    #[arg(long, value_name = "WORKFLOW")]
    create: Option<Name>,
    /// The input for --create
    #[arg(long, value_name = "JSON", requires = "create")]
    #[arg(value_parser = JsonArgument, allow_hyphen_values = true)]
    create_input: Option<Json>,
    /// What --create does if the run exists: return, reject, replace_closed, replace_unsuccessful
    /// or cancel_and_replace [default: return]
    #[arg(long, value_name = "POLICY", requires = "create", value_parser = choice::<IfExists>)]
    if_exists: Option<IfExists>,
}

impl Create {
    fn apply(self, request: Request) -> Request {
        let if_exists = self
            .if_exists
            .and_then(|policy| Json::of(&policy).decode::<String>().ok());
        request
            .query_if("if_exists", if_exists)
            .query_if("create", self.create)
            .query_if("create_input", self.create_input)
    }
}

impl Send {
    pub async fn run(self, client: &Client) -> Result<()> {
        let request =
            Request::post(&["runs", &self.id, "channels", &self.channel]).body(&self.message);
        change_run(client, self.create.apply(request), "sent to").await
    }
}

#[derive(Deserialize)]
struct Accepted {
    name: Name,
}

impl Call {
    pub async fn run(self, client: &Client) -> Result<()> {
        let request = Request::post(&["runs", &self.id, "handlers", &self.handler]);
        let request = self
            .create
            .apply(request)
            .query_if("name", self.name)
            .query_if("metadata", self.metadata)
            .wait(if self.no_wait {
                Duration::ZERO
            } else {
                LONG_POLL_WAIT
            })
            .body(&self.input.unwrap_or_default());
        let spinner = Spinner::new(format!("calling {}", self.handler));
        let reply = client.send(&request).await?;
        drop(spinner);
        if reply.status != StatusCode::ACCEPTED {
            return output::json(&reply.json()?);
        }
        let Accepted { name } = reply.decode()?;
        if !self.no_wait {
            let update = Part {
                kind: "update",
                name,
            };
            return output::json(&wait::output_of_part(client, &self.id, &update).await?);
        }
        output::json(&reply.json()?)?;
        let collect = format!(
            "reprise output {} --update {}",
            shell_word(&self.id),
            shell_word(&name)
        );
        client
            .note_if_temporary(&format!("use `reprise serve`, or `{collect}`"))
            .await;
        Ok(())
    }
}
