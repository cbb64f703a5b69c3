//! `reprise batch`.

mod json_items;
mod source;
mod table;

use anyhow::{Result, ensure};
use futures::{StreamExt, TryStreamExt, stream};
use reprise_core::options::StartOptions;
use reprise_core::view::RunView;
use reprise_core::{Failure, Json, Name, RunId, Status};
use reqwest::StatusCode;
use serde::Serialize;
use serde_json::json;

use self::source::{Input, Source};
use crate::client::{Client, Problem, Request};
use crate::output::describe::{self, count};
use crate::output::{self, Line, Spinner, Table};
use crate::wait;

/// How many requests are in progress at once. With a temporary daemon, this is also how many of the
/// runs advance at once.
const MAX_CONCURRENT_REQUESTS: usize = 128;
/// These statuses mean that one item is bad, so the other items can still be started.
const ITEM_ERRORS: &[StatusCode] = &[
    StatusCode::BAD_REQUEST,
    StatusCode::CONFLICT,
    StatusCode::PAYLOAD_TOO_LARGE,
];

#[derive(clap::Args)]
pub struct Batch {
    /// A deployed workflow
    workflow: Name,
    #[command(flatten)]
    source: Source,
    /// The batch's id. Its runs are ID-0, ID-1 and so on [default: derived from the workflow and
    /// the items]
    #[arg(long)]
    id: Option<RunId>,
    /// Wait until each run has stopped, and report its output, or else its `data` attribute
    #[arg(long)]
    wait: bool,
}

#[derive(Serialize)]
struct Report {
    batch: RunId,
    items: Vec<Item>,
}

#[derive(Serialize)]
struct Item {
    index: usize,
    /// The row of the table that has the item.
    #[serde(skip_serializing_if = "Option::is_none")]
    row: Option<usize>,
    id: RunId,
    /// This is null if the run was refused.
    status: Option<Status>,
    #[serde(skip_serializing_if = "Option::is_none")]
    output: Option<Json>,
    #[serde(skip_serializing_if = "Option::is_none")]
    data: Option<Json>,
    #[serde(skip_serializing_if = "Option::is_none")]
    failure: Option<Failure>,
    /// Why the run was refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

impl Batch {
    pub async fn run(self, client: &Client) -> Result<()> {
        let inputs = self.source.read(client, &self.workflow).await?;
        let derived = || {
            let values: Vec<&Json> = inputs.iter().map(|input| &input.value).collect();
            RunId::derived(&self.workflow, Json::of(&values).as_str())
        };
        let batch = self.id.clone().unwrap_or_else(derived);

        let spinner = Spinner::new(format!("batch {batch} of {}", count(inputs.len(), "item")));
        let starts = inputs
            .into_iter()
            .enumerate()
            .map(|(index, input)| self.start(client, &batch, index, input));
        let mut items: Vec<Item> = stream::iter(starts)
            .buffered(MAX_CONCURRENT_REQUESTS)
            .try_collect()
            .await?;
        if self.wait {
            let started = items.iter_mut().filter(|item| item.error.is_none());
            stream::iter(started)
                .map(Ok)
                .try_for_each_concurrent(MAX_CONCURRENT_REQUESTS, |item| {
                    item.wait_until_stopped(client)
                })
                .await?;
        }
        drop(spinner);

        let report = Report { batch, items };
        output::result(&client.settings, &Json::of(&report), || Ok(report.table()))?;
        let all = count(report.items.len(), "item");
        if self.wait {
            let unfinished = report
                .items
                .iter()
                .filter(|item| item.status != Some(Status::Successful))
                .count();
            ensure!(unfinished == 0, "{unfinished} of {all} did not succeed");
        } else {
            client
                .note_if_temporary("use `reprise serve`, or repeat this with --wait")
                .await;
            let refused = report
                .items
                .iter()
                .filter(|item| item.error.is_some())
                .count();
            ensure!(refused == 0, "{refused} of {all} did not start");
        }
        Ok(())
    }

    async fn start(
        &self,
        client: &Client,
        batch: &RunId,
        index: usize,
        input: Input,
    ) -> Result<Item> {
        let id: RunId = format!("{batch}-{index}").parse()?;
        let metadata = Some(Json::of(&json!({"batch": batch, "index": index})));
        let options = StartOptions {
            workflow: Some(self.workflow.clone()),
            input: input.value,
            metadata,
            ..Default::default()
        };
        let request = Request::put(&["runs", &id]).body(&options);
        let mut item = Item {
            index,
            row: input.row,
            id,
            status: None,
            output: None,
            data: None,
            failure: None,
            error: None,
        };
        match client.decode::<RunView>(request).await {
            Ok(run) => item.status = Some(run.status),
            Err(error) if Problem::is(&error, ITEM_ERRORS) => item.error = Some(error.to_string()),
            Err(error) => return Err(error),
        }
        Ok(item)
    }
}

impl Item {
    async fn wait_until_stopped(&mut self, client: &Client) -> Result<()> {
        let run = wait::until_stopped(client, &self.id).await?;
        self.status = Some(run.status);
        self.output = run.output;
        self.failure = run.failure;
        if self.output.is_none() {
            match client
                .json(Request::get(&["runs", &self.id, "attributes", "data"]))
                .await
            {
                Err(error) if Problem::is(&error, &[StatusCode::NOT_FOUND]) => {}
                data => self.data = Some(data?),
            }
        }
        Ok(())
    }
}

impl Report {
    fn table(&self) -> Vec<Line> {
        let mut table = Table::default();
        for item in &self.items {
            let status = match item.status {
                Some(status) => Line::new().status(status),
                None => Line::new().red("refused"),
            };
            let value = item
                .output
                .as_ref()
                .or(item.data.as_ref())
                .map(describe::value)
                .unwrap_or_default();
            let refusal = item.error.as_ref().map(|error| match item.row {
                Some(row) => Line::from(format!("row {row}: {error}")),
                None => Line::from(error),
            });
            let problem = item
                .failure
                .as_ref()
                .map(describe::failure_in_brief)
                .or(refusal);
            table.row([
                Line::from(&item.id),
                status,
                value.into(),
                problem.unwrap_or_default(),
            ]);
        }
        table.into_lines()
    }
}
