//! `reprise show`, `reprise stack` and `reprise output`.

use anyhow::Result;
use reprise_core::spans::Span;
use reprise_core::view::{RunOptions, RunView, Stats, ThreadView};
use reprise_core::{Json, Name, RunId, Status};
use serde::Serialize;

use super::asks;
use crate::client::{Client, Request};
use crate::output::describe::{self, count, value};
use crate::output::{self, Line, Table};
use crate::wait::{self, Part};

#[derive(clap::Args)]
pub struct Show {
    /// The run
    id: RunId,
    #[command(flatten)]
    part: PartFlags,
}

#[derive(clap::Args)]
pub struct Output {
    /// The run
    id: RunId,
    #[command(flatten)]
    part: PartFlags,
}

#[derive(clap::Args)]
pub struct Stack {
    /// The run
    id: RunId,
}

#[derive(clap::Args)]
#[group(multiple = false)]
struct PartFlags {
    /// The step with this name, such as add or add_1
    #[arg(long, value_name = "NAME")]
    step: Option<Name>,
    /// The last visit to this state
    #[arg(long, value_name = "NAME")]
    state: Option<Name>,
    /// The update with this name
    #[arg(long, value_name = "NAME")]
    update: Option<Name>,
}

impl PartFlags {
    fn part(self) -> Option<Part> {
        let flags = [
            ("step", self.step),
            ("state", self.state),
            ("update", self.update),
        ];
        flags
            .into_iter()
            .find_map(|(kind, name)| Some(Part { kind, name: name? }))
    }
}

impl Output {
    pub async fn run(self, client: &Client) -> Result<()> {
        output::json(&match self.part.part() {
            Some(part) => wait::output_of_part(client, &self.id, &part).await?,
            None => wait::output_of(wait::until_over(client, &self.id).await?)?,
        })
    }
}

impl Show {
    pub async fn run(self, client: &Client) -> Result<()> {
        if let Some(part) = self.part.part() {
            let span = client.json(part.request(&self.id)).await?;
            return output::view(&client.settings, &span, || Ok(span_lines(&span.decode()?)));
        }
        let run = client.json(Request::get(&["runs", &self.id])).await?;
        output::view(&client.settings, &run, || Ok(run_lines(&run.decode()?)))
    }
}

impl Stack {
    pub async fn run(self, client: &Client) -> Result<()> {
        let run: RunView = client.decode(Request::get(&["runs", &self.id])).await?;
        let stack = Json::of(&ThreadsOf {
            id: &run.id,
            status: run.status,
            threads: &run.threads,
        });
        output::view(&client.settings, &stack, || {
            let mut lines = vec![Line::new().bold(&run.id).plain("  ").status(run.status)];
            lines.extend(
                run.threads
                    .iter()
                    .flat_map(describe::thread)
                    .map(|line| Line::indent(1).append(line)),
            );
            lines.extend(
                run.threads
                    .is_empty()
                    .then(|| Line::indent(1).dim("no live thread")),
            );
            Ok(lines)
        })
    }
}

#[derive(Serialize)]
struct ThreadsOf<'a> {
    id: &'a RunId,
    status: Status,
    threads: &'a [ThreadView],
}

fn run_lines(run: &RunView) -> Vec<Line> {
    let mut table = Table::default();
    table.field("run", Line::new().bold(&run.id));
    table.field(
        "status",
        Line::new()
            .status(run.status)
            .plain(if run.canceling { ", canceling" } else { "" }),
    );
    let version = run
        .version
        .map(|number| format!("version {number}, "))
        .unwrap_or_default();
    table.field(
        "workflow",
        Line::from(&run.workflow).dim(format_args!("  {version}code {}", run.digest.short())),
    );
    table.field_if("parent", run.parent.as_ref());
    table.field_if("attempt", (run.attempt > 1).then_some(run.attempt));
    add_times(&mut table, &run.stats);
    table.field_if(
        "options",
        (run.options != RunOptions::default()).then(|| Json::of(&run.options)),
    );
    table.field_if("metadata", run.user_metadata.as_ref().map(value));
    table.field("input", value(&run.input));
    table.field_if("output", run.output.as_ref().map(value));
    table.block(
        "results",
        run.results
            .iter()
            .map(|result| format!("{}: {}", result.state, value(&result.output)).into()),
    );
    table.block("failure", run.failure.iter().flat_map(describe::failure));
    let unread = run
        .channels
        .iter()
        .map(|(name, &unread)| format!("{name}: {}", count(unread as usize, "message")));
    table.block("unread", unread.map(Line::from));
    table.block(
        "threads",
        run.threads
            .iter()
            .filter(|_| !run.status.is_closed())
            .flat_map(describe::thread),
    );
    table.block("asks", run.asks.iter().flat_map(asks::lines));
    table.into_lines()
}

fn span_lines(span: &Span) -> Vec<Line> {
    let mut table = Table::default();
    table.field(&span.kind, Line::new().bold(&span.name));
    table.field("status", Line::new().status(span.status));
    let function = span.function().filter(|&function| *function != span.name);
    table.field_if(
        if span.handler.is_some() {
            "handler"
        } else {
            "function"
        },
        function,
    );
    table.field_if("by", span.by.as_ref());
    add_times(&mut table, &span.stats);
    table.field_if(
        "options",
        span.options
            .as_ref()
            .filter(|options| options.as_str() != "{}")
            .map(value),
    );
    table.field_if("metadata", span.user_metadata.as_ref().map(value));
    table.field_if("input", span.input.as_ref().map(value));
    table.field_if("output", span.output.as_ref().map(value));
    let attempts = span.attempts.iter().zip(1..).map(|(attempt, number)| {
        let outcome = attempt
            .failure
            .as_ref()
            .map_or_else(|| "succeeded".into(), describe::failure_in_brief);
        let line = Line::from(number)
            .dim(format_args!("  {}  ", describe::time(attempt.end_time)))
            .append(outcome);
        match (&attempt.worker, &attempt.build) {
            (Some(worker), Some(build)) => line.dim(format_args!("  on {worker}, build {build}")),
            _ => line,
        }
    });
    table.block("attempts", attempts);
    table.block("failure", span.failure.iter().flat_map(describe::failure));
    table.into_lines()
}

fn add_times(table: &mut Table, stats: &Stats) {
    let (label, began) = stats
        .start_time
        .map_or(("created", stats.create_time), |time| ("started", time));
    table.field(
        label,
        Line::from(describe::time(began))
            .plain("  ")
            .dim(describe::relative(began)),
    );
    let took = describe::took(stats)
        .map(|took| format!("  took {took}"))
        .unwrap_or_default();
    table.field_if(
        "ended",
        stats
            .end_time
            .map(|ended| Line::from(describe::time(ended)).dim(took)),
    );
}
