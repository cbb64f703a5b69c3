//! `reprise cancel`, `pause`, `fail`, `resume` and `delete`.

use std::time::Duration;

use anyhow::Result;
use reprise_core::options::CancelOptions;
use reprise_core::spans::Span;
use reprise_core::view::RunView;
use reprise_core::{Json, Name, RunId, Status};
use serde_json::json;

use super::run_status::{change_run, report_run};
use super::select::Selection;
use crate::client::{Client, Request};
use crate::output::{self, Line};

/// Most runs finish their cleanup within this time, so the user learns how the cancel ended.
const CANCEL_WAIT: Duration = Duration::from_secs(5);
const RESUME_QUERY_HELP: &str = "Only runs that match, such as \"plan = 'pro'\". \
    Without --status, this includes FAILED and CANCELED runs";

#[derive(clap::Args)]
pub struct Cancel {
    #[command(flatten)]
    selection: Selection,
    /// Cancel only this update of the run. `reprise stack` shows the names
    #[arg(long, value_name = "NAME", conflicts_with_all = ["status", "query", "dry_run"])]
    update: Option<Name>,
    /// End only this state, or task of a graph, without telling its code
    #[arg(long, visible_alias = "task", value_name = "NAME")]
    #[arg(conflicts_with_all = ["status", "query", "dry_run", "update", "again", "reason"])]
    state: Option<Name>,
    /// Stop now, without letting the code compensate
    #[arg(long)]
    force: bool,
    /// If the code has gone on after an earlier cancel, also interrupt its steps and children
    #[arg(long, conflicts_with = "force")]
    again: bool,
    /// The reason to record in the history
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
}

#[derive(clap::Args)]
pub struct Stop {
    /// The run
    id: RunId,
    /// The reason to record in the history
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
}

#[derive(clap::Args)]
#[command(mut_arg("query", |query| query.help(RESUME_QUERY_HELP)))]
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
            again: self.again,
            reason: self.reason,
        });
        let Some(id) = &self.selection.id else {
            let has_changed = self
                .selection
                .act(client, "cancel", "canceled", Some(&options))
                .await?;
            if has_changed && !self.force {
                client
                    .note_if_temporary("the runs clean up and close under `reprise serve`")
                    .await;
            }
            return Ok(());
        };
        if let Some(update) = &self.update {
            return cancel_update(client, id, update, &options).await;
        }
        if let Some(state) = &self.state {
            let request = Request::post(&["runs", id, "states", state, "cancel"]);
            return change_run(client, request, &format!("canceled {state} of")).await;
        }
        let request = Request::post(&["runs", id, "cancel"])
            .query("until", "closed")
            .wait(CANCEL_WAIT);
        let reply = client.json(request.body(&options)).await?;
        let done = cancel_result(reply.decode::<RunView>()?.status);
        report_run(client, &reply, done).await
    }
}

async fn cancel_update(client: &Client, id: &RunId, name: &Name, options: &Json) -> Result<()> {
    let request = Request::post(&["runs", id, "updates", name, "cancel"]);
    client.send(&request.body(options)).await?;
    let request = Request::get(&["runs", id, "updates", name]).wait(CANCEL_WAIT);
    let update: Span = client.decode(request).await?;
    let is_canceled = update.failure.is_some_and(|failure| failure.is_cancel());
    let status = if is_canceled {
        Status::Canceled
    } else {
        update.status
    };
    let done = format!("{} update {name} of", cancel_result(status));
    change_run(client, Request::get(&["runs", id]), &done).await
}

/// Says how a cancel has ended, given the status of the run or update since then.
fn cancel_result(status: Status) -> &'static str {
    match status {
        Status::Canceled => "canceled",
        Status::Successful | Status::Failed => "too late to cancel",
        Status::Pending | Status::Running | Status::Halted | Status::Resumable => "still canceling",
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
        let has_changed = self
            .selection
            .act(client, "resume", "resumed", None)
            .await?;
        if has_changed {
            client
                .note_if_temporary("the runs continue under `reprise serve`")
                .await;
        }
        Ok(())
    }
}

impl Delete {
    pub async fn run(self, client: &Client) -> Result<()> {
        let Some(id) = &self.selection.id else {
            self.selection
                .act(client, "delete", "deleted", None)
                .await?;
            return Ok(());
        };
        client.send(&Request::delete(&["runs", id])).await?;
        output::result(&client.settings, &Json::of(&json!({"id": id})), || {
            Ok(vec![Line::from("deleted ").bold(id)])
        })
    }
}
