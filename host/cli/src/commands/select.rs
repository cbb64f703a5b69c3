//! Selects runs by status and query, and applies an action to all of them.

use anyhow::{Result, ensure};
use reprise_core::{Json, RunId, Status};
use serde::{Deserialize, Serialize};

use crate::client::{Client, Pages, Request};
use crate::output::describe::count;
use crate::output::{self, Line, Spinner};

#[derive(clap::Args)]
#[group(id = "filter")]
pub struct Filter {
    /// Only runs with this status; repeat it, or give several with commas
    #[arg(long, value_delimiter = ',')]
    pub status: Vec<Status>,
    /// Only runs that match, such as "plan = 'pro' AND amount > 100"
    #[arg(long, value_parser = query)]
    query: Option<String>,
}

/// Refuses an empty query, so that an unset variable in a script does not select every run.
fn query(text: &str) -> Result<String> {
    ensure!(
        !text.trim().is_empty(),
        "the query is empty; write a condition, such as \"workflow = 'chain'\""
    );
    Ok(text.into())
}

impl Filter {
    pub fn apply(&self, mut request: Request) -> Request {
        if !self.status.is_empty() {
            let statuses: Vec<_> = self.status.iter().map(|status| status.as_str()).collect();
            request = request.query("status", statuses.join(","));
        }
        request.query_if("query", self.query.as_ref())
    }
}

/// One run, or all that match a filter.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("runs")
    .required(true)
    .multiple(true)
    .args(["id", "status", "query"]))]
pub struct Selection {
    /// The run
    #[arg(conflicts_with_all = ["status", "query", "dry_run"])]
    pub id: Option<RunId>,
    #[command(flatten)]
    pub filter: Filter,
    /// List the runs that match, and change nothing
    #[arg(long)]
    pub dry_run: bool,
}

#[derive(Serialize)]
struct Report {
    dry_run: bool,
    runs: Vec<Outcome>,
}

#[derive(Serialize, Deserialize)]
struct Outcome {
    id: RunId,
    error: Option<String>,
}

impl Selection {
    /// Applies `verb` to each run that matches the filter, and fails if any run refuses it. Returns
    /// whether any run was changed.
    pub async fn act(
        &self,
        client: &Client,
        verb: &str,
        done: &str,
        body: Option<&Json>,
    ) -> Result<bool> {
        let request = || {
            let request = self
                .filter
                .apply(Request::post(&["bulk", verb]))
                .flag("dry_run", self.dry_run);
            match body {
                Some(body) => request.body(body),
                None => request,
            }
        };
        let spinner = Spinner::new("going through the runs");
        let runs: Vec<Outcome> = Pages::new("runs").all(client, request).await?;
        drop(spinner);

        let refused = runs.iter().filter(|run| run.error.is_some()).count();
        let changed = runs.len() - refused;
        let report = Report {
            dry_run: self.dry_run,
            runs,
        };
        output::result(&client.settings, &Json::of(&report), || {
            let line = |run: &Outcome| match &run.error {
                Some(error) => Line::from(&run.id).plain("  ").red(error),
                None => Line::from(&run.id),
            };
            let done = if self.dry_run {
                format!("would {verb}")
            } else {
                done.into()
            };
            let total = Line::new().bold(format_args!("{done} {}", count(changed, "run")));
            Ok(report.runs.iter().map(line).chain([total]).collect())
        })?;
        ensure!(refused == 0, "cannot {verb} {}", count(refused, "run"));
        Ok(changed > 0 && !self.dry_run)
    }
}
