//! `reprise cancel`, `pause`, `fail`, `resume` and `delete`.

use std::time::Duration;

use anyhow::Result;
use reprise_core::options::CancelOptions;
use reprise_core::view::RunView;
use reprise_core::{Json, RunId, Status};
use serde_json::json;

use super::select::Selection;
use super::{change_run, report_run};
use crate::client::{Client, Request};
use crate::output::{self, Line};

/// Most runs have cleaned up by then, so the caller learns how the cancel ended.
const CANCEL_WAIT: Duration = Duration::from_secs(5);
const RESUME_QUERY: &str = "Only runs that match, such as \"plan = 'pro'\". Without --status, FAILED and CANCELED ones too";

#[derive(clap::Args)]
pub struct Cancel {
    #[command(flatten)]
    selection: Selection,
    /// Stop now, without letting the code compensate
    #[arg(long)]
    force: bool,
    /// Why, for the history
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
}

#[derive(clap::Args)]
pub struct Stop {
    /// The run
    id: RunId,
    /// Why, for the history
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
}

#[derive(clap::Args)]
#[command(mut_arg("query", |query| query.help(RESUME_QUERY)))]
pub struct Resume {
    #[command(flatten)]
    selection: Selection,
}

#[derive(clap::Args)]
pub struct Delete {
    #[command(flatten)]
    selection: Selection,
}

impl Cancel {
    pub async fn run(self, client: &Client) -> Result<()> {
        let options = Json::of(&CancelOptions {
            force: self.force,
            reason: self.reason,
        });
        let Some(id) = &self.selection.id else {
            if self
                .selection
                .act(client, "cancel", "canceled", Some(&options))
                .await?
                && !self.force
            {
                client
                    .note_if_undriven("the runs clean up and close under `reprise serve`")
                    .await;
            }
            return Ok(());
        };
        let request = Request::post(&["runs", id, "cancel"])
            .query("until", "closed")
            .wait(CANCEL_WAIT);
        let reply = client.json(request.body(&options)).await?;
        let done = match reply.decode::<RunView>()?.status {
            Status::Canceled => "canceled",
            status if status.is_closed() => "too late to cancel",
            _ => "still canceling",
        };
        report_run(client, &reply, done).await
    }
}

impl Stop {
    /// The verb is `pause` or `fail`.
    pub async fn run(self, client: &Client, verb: &str) -> Result<()> {
        let request =
            Request::post(&["runs", &self.id, verb]).body(&json!({"reason": self.reason}));
        change_run(client, request, "stopped").await
    }
}

impl Resume {
    pub async fn run(self, client: &Client) -> Result<()> {
        if let Some(id) = &self.selection.id {
            return change_run(client, Request::post(&["runs", id, "resume"]), "resumed").await;
        }
        if self
            .selection
            .act(client, "resume", "resumed", None)
            .await?
        {
            client
                .note_if_undriven("the runs go on under `reprise serve`")
                .await;
        }
        Ok(())
    }
}

impl Delete {
    pub async fn run(self, client: &Client) -> Result<()> {
        let Some(id) = &self.selection.id else {
            return self
                .selection
                .act(client, "delete", "deleted", None)
                .await
                .map(drop);
        };
        client.send(&Request::delete(&["runs", id])).await?;
        output::result(&client.settings, &Json::of(&json!({"id": id})), || {
            Ok(vec![Line::from("deleted ").bold(id)])
        })
    }
}
