//! `reprise upgrade`, `skip-timer`, `retry`, `rerun`, `drop`, `reset` and `override`.

use anyhow::Result;
use reprise_core::command::{self, ResetTo, Target};
use reprise_core::event::OperationKey;
use reprise_core::{Json, Name, RunId};
use serde_json::json;

use super::run_status::change_run;
use crate::client::{Client, Request};
use crate::input::assignment;

#[derive(clap::Args)]
pub struct Upgrade {
    /// The run
    id: RunId,
}

#[derive(clap::Args)]
pub struct SkipTimer {
    /// The run
    id: RunId,
    /// The timer [default: the one that is due first]
    name: Option<Name>,
    /// The timer with this id, as `reprise stack` shows it
    #[arg(long, value_name = "ID", conflicts_with = "name")]
    timer: Option<OperationKey>,
}

#[derive(clap::Args)]
pub struct Rerun {
    /// The run
    id: RunId,
    /// The state, or the task of a graph
    state: Name,
}

#[derive(clap::Args)]
pub struct Retry {
    /// The run
    id: RunId,
    /// The step
    #[arg(long, value_name = "NAME")]
    step: Name,
}

#[derive(clap::Args)]
pub struct DropMessage {
    /// The run
    id: RunId,
    /// The channel
    channel: Name,
    /// Drop the message with this number in `reprise history`, even if the run has read it
    #[arg(long, value_name = "NUMBER")]
    event: Option<u64>,
}

#[derive(clap::Args)]
pub struct Reset {
    /// The run
    id: RunId,
    /// Go back to where this state was last entered
    #[arg(long, value_name = "NAME", conflicts_with = "step")]
    state: Option<Name>,
    /// Go back to this visit of the state, counting from 1
    #[arg(long, value_name = "NUMBER", requires = "state")]
    visit: Option<u32>,
    /// Go back to just before this step was scheduled
    #[arg(long, value_name = "NAME")]
    step: Option<Name>,
    /// Run the updates that the reset undoes again, in their order
    #[arg(long)]
    reapply_updates: bool,
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("changes").required(true).multiple(true))]
pub struct Override {
    /// The run
    id: RunId,
    /// Write an attribute
    #[arg(long, group = "changes", value_name = "KEY=JSON", value_parser = assignment)]
    set: Vec<(Name, Json)>,
    /// Remove an attribute
    #[arg(long, group = "changes", value_name = "KEY")]
    remove: Vec<Name>,
    /// End the open states, and everything that they wait for
    #[arg(long, group = "changes")]
    cancel: bool,
    /// Enter a state in a new thread, with this input
    #[arg(long, group = "changes", value_name = "STATE[=JSON]", value_parser = target)]
    start: Vec<Target>,
}

fn target(argument: &str) -> Result<Target, String> {
    let parsed = if argument.contains('=') {
        assignment(argument)
    } else {
        assignment(&format!("{argument}=null"))
    };
    parsed.map(|(state, input)| Target { state, input })
}

impl Upgrade {
    pub async fn run(self, client: &Client) -> Result<()> {
        change_run(
            client,
            Request::post(&["runs", &self.id, "upgrade"]),
            "upgraded",
        )
        .await
    }
}

impl SkipTimer {
    pub async fn run(self, client: &Client) -> Result<()> {
        let body = match self.timer {
            Some(id) => json!({"id": id.to_string()}),
            None => json!({"name": self.name}),
        };
        let request = Request::post(&["runs", &self.id, "skip-timer"]).body(&body);
        change_run(client, request, "skipped a timer of").await
    }
}

impl Rerun {
    pub async fn run(self, client: &Client) -> Result<()> {
        let request = Request::post(&["runs", &self.id, "states", &self.state, "rerun"]);
        change_run(client, request, &format!("rerunning {} of", self.state)).await
    }
}

impl Retry {
    pub async fn run(self, client: &Client) -> Result<()> {
        let request = Request::post(&["runs", &self.id, "steps", &self.step, "retry"]);
        change_run(client, request, &format!("retrying {} of", self.step)).await
    }
}

impl DropMessage {
    pub async fn run(self, client: &Client) -> Result<()> {
        let request = Request::delete(&["runs", &self.id, "channels", &self.channel])
            .query_if("event", self.event);
        change_run(client, request, "dropped a message of").await
    }
}

impl Reset {
    pub async fn run(self, client: &Client) -> Result<()> {
        let to = ResetTo {
            state: self.state,
            visit: self.visit,
            step: self.step,
            reapply_updates: self.reapply_updates,
        };
        change_run(
            client,
            Request::post(&["runs", &self.id, "reset"]).body(&to),
            "reset",
        )
        .await
    }
}

impl Override {
    pub async fn run(self, client: &Client) -> Result<()> {
        let Self {
            id,
            set,
            remove,
            cancel,
            start,
        } = self;
        let changes = command::Override {
            set: set.into_iter().collect(),
            remove,
            cancel,
            start,
        };
        change_run(
            client,
            Request::post(&["runs", &id, "override"]).body(&changes),
            "overrode",
        )
        .await
    }
}
