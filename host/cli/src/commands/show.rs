//! `reprise show`, `reprise stack` and `reprise output`.

use anyhow::Result;
use reprise_core::spans::Span;
use reprise_core::view::{RunOptions, RunView, StackView, Stats};
use reprise_core::{Json, Name, RunId};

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
        let part = |kind, name| Some(Part { kind, name });
        if let Some(name) = self.step {
            part("step", name)
        } else if let Some(name) = self.state {
            part("state", name)
        } else {
            part("update", self.update?)
        }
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
        let mut run: StackView = client.decode(Request::get(&["runs", &self.id])).await?;
        // An older daemon lacks this route, and the run above has all but the locations.
        if let Ok(located) = client
            .decode(Request::get(&["runs", &self.id, "stack"]))
            .await
        {
            run = located;
        }
        output::view(&client.settings, &Json::of(&run), || {
            let mut lines = vec![Line::new().bold(&run.id).plain("  ").status(run.status)];
            lines.extend(
                run.threads
                    .iter()
                    .flat_map(describe::thread)
                    .map(|line| Line::indent(1).append(line)),
            );
            if run.threads.is_empty() {
                lines.push(Line::indent(1).dim("no live thread"));
            }
            Ok(lines)
        })
    }
}

fn run_lines(run: &RunView) -> Vec<Line> {
    let mut table = Table::default();
    table.field("run", Line::new().bold(&run.id));
    table.field(
        "status",
        Line::new().status(run.status).plain(if run.canceling {
            ", asked to cancel and still going"
        } else {
            ""
        }),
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
    if run.attempt > 1 {
        table.field("attempt", run.attempt);
    }
    add_times(&mut table, &run.stats);
    if run.options != RunOptions::default() {
        table.field("options", Json::of(&run.options));
    }
    table.field_if("metadata", run.user_metadata.as_ref().map(value));
    table.field("input", value(&run.input));
    table.field_if("output", run.output.as_ref().map(value));
    table.block(
        "results",
        run.results
            .iter()
            .map(|result| format!("{}: {}", result.state, value(&result.output)).into()),
    );
    if let Some(failure) = &run.failure {
        table.block("failure", describe::failure(failure));
    }
    let warnings = run.warnings.iter().flat_map(|warning| warning.lines());
    table.block("warnings", warnings.map(Line::from));
    let unread = run
        .channels
        .iter()
        .map(|(name, &unread)| format!("{name}: {}", count(unread as usize, "message")));
    table.block("unread", unread.map(Line::from));
    if !run.status.is_closed() {
        table.block("threads", run.threads.iter().flat_map(describe::thread));
    }
    table.block("asks", run.asks.iter().flat_map(asks::lines));
    table.into_lines()
}

fn span_lines(span: &Span) -> Vec<Line> {
    let mut table = Table::default();
    table.field(&span.kind, Line::new().bold(&span.name));
    table.field("status", Line::new().status(span.status));
    if let Some(function) = span.function()
        && *function != span.name
    {
        let label = if span.handler.is_some() {
            "handler"
        } else {
            "function"
        };
        table.field(label, function);
    }
    table.field_if("by", span.by.as_ref());
    add_times(&mut table, &span.stats);
    if let Some(options) = &span.options
        && options.as_str() != "{}"
    {
        table.field("options", value(options));
    }
    table.field_if("metadata", span.user_metadata.as_ref().map(value));
    table.field_if("input", span.input.as_ref().map(value));
    table.field_if("output", span.output.as_ref().map(value));
    let attempts = span.attempts.iter().zip(1..).map(|(attempt, number)| {
        let outcome = match &attempt.failure {
            Some(failure) => describe::failure_in_brief(failure),
            None => "succeeded".into(),
        };
        let line = Line::from(number)
            .dim(format_args!("  {}  ", describe::time(attempt.end_time)))
            .append(outcome);
        match (&attempt.worker, &attempt.build) {
            (Some(worker), Some(build)) => line.dim(format_args!("  on {worker}, build {build}")),
            _ => line,
        }
    });
    table.block("attempts", attempts);
    if let Some(failure) = &span.failure {
        table.block("failure", describe::failure(failure));
    }
    table.into_lines()
}

fn add_times(table: &mut Table, stats: &Stats) {
    let time_line = |time| {
        Line::from(describe::time(time))
            .plain("  ")
            .dim(describe::relative(time))
    };
    match stats.start_time {
        Some(started) => table.field("started", time_line(started)),
        None => table.field("created", time_line(stats.create_time)),
    }
    if let Some(ended) = stats.end_time {
        let mut line = Line::from(describe::time(ended));
        if let Some(took) = describe::took(stats) {
            line = line.dim(format_args!("  took {took}"));
        }
        table.field("ended", line);
    }
}
