//! `reprise list`.

use std::num::NonZeroUsize;

use anyhow::Result;
use reprise_core::Json;
use reprise_core::view::ListedRun;
use serde::{Deserialize, Serialize};

use super::select::Filter;
use crate::client::{Client, Pages, Request};
use crate::output::{self, Line, Table, describe};

const PAGE_SIZE: usize = 1000;

#[derive(clap::Args)]
pub struct List {
    #[command(flatten)]
    filter: Filter,
    /// The maximum number of runs to list
    #[arg(long, value_name = "N", default_value = "50")]
    limit: NonZeroUsize,
    /// Continue from where an earlier list ended
    #[arg(long, value_name = "CURSOR", allow_hyphen_values = true)]
    after: Option<String>,
    /// List every run that matches
    #[arg(long, conflicts_with = "limit")]
    all: bool,
    /// Print only how many runs match. With --json, also print the count for each status
    #[arg(long, conflicts_with_all = ["limit", "after", "all"])]
    count: bool,
}

#[derive(Serialize)]
struct Listing {
    runs: Vec<Json>,
    next: Option<String>,
}

#[derive(Deserialize)]
struct Counts {
    total: u64,
}

impl List {
    pub async fn run(self, client: &Client) -> Result<()> {
        if self.count {
            let counts = client
                .json(self.filter.apply(Request::get(&["counts"])))
                .await?;
            return output::view(&client.settings, &counts, || {
                Ok(vec![counts.decode::<Counts>()?.total.into()])
            });
        }
        let listing = self.fetch(client).await?;
        if client.settings.json {
            return output::json(&Json::of(&listing));
        }
        if listing.runs.is_empty() {
            output::progress(Line::new().dim("no runs"));
        } else {
            output::lines(table(&listing.runs)?)?;
        }
        if let Some(next) = listing.next {
            output::note(format_args!(
                "there are more; add --all, or --after {}",
                describe::shell_word(&next)
            ));
        }
        Ok(())
    }

    async fn fetch(self, client: &Client) -> Result<Listing> {
        let limit = if self.all {
            usize::MAX
        } else {
            self.limit.get()
        };
        let mut pages = Pages::new("runs").after(self.after);
        let mut runs = Vec::new();
        while runs.len() < limit {
            let request = self
                .filter
                .apply(Request::get(&["runs"]))
                .query("limit", PAGE_SIZE.min(limit - runs.len()));
            let Some(page) = pages.next(client, request).await? else {
                break;
            };
            runs.extend::<Vec<Json>>(page);
        }
        Ok(Listing {
            runs,
            next: pages.cursor,
        })
    }
}

fn table(runs: &[Json]) -> Result<Vec<Line>> {
    let mut table = Table::with_headings(&["ID", "WORKFLOW", "STATUS", "STARTED", "TOOK"]);
    for run in runs {
        let ListedRun {
            id,
            workflow,
            status,
            stats,
            ..
        } = run.decode()?;
        let started = stats.start_time.map(describe::time).unwrap_or_default();
        let took = describe::took(&stats).unwrap_or_default();
        table.row([
            id.into(),
            workflow.into(),
            Line::new().status(status),
            started.into(),
            took.into(),
        ]);
    }
    Ok(table.into_lines())
}
