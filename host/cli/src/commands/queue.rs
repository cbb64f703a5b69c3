//! `reprise queue`.

use anyhow::{Result, ensure};
use reprise_core::catalog::QueueSettings;
use reprise_core::{Json, Name};
use reprise_engine::QueueView;

use crate::client::{Client, PagedDocument, Pages, Request};
use crate::input::Bound;
use crate::output::describe::{out_of, relative};
use crate::output::{self, Line, Table};

#[derive(clap::Subcommand)]
pub enum Queue {
    /// List the queues that have tasks or settings
    List,
    /// Show a queue's tasks and settings
    Show { name: Name },
    /// Change a queue's settings, and keep those that are not given
    Set(Set),
}

#[derive(clap::Args)]
pub struct Set {
    name: Name,
    /// The maximum number of tasks that workers hold at once
    #[arg(long, value_name = "N|none")]
    concurrency: Option<Bound<u64>>,
    /// The maximum number of tasks given to workers per second, such as 20 or 0.5
    #[arg(long, value_name = "N|none")]
    rate: Option<Bound<f64>>,
    /// Let the daemons run the queue's steps, instead of workers
    #[arg(long, value_name = "BOOL", num_args = 0..=1)]
    #[arg(require_equals = true, default_missing_value = "true")]
    hosted: Option<bool>,
}

impl Queue {
    pub async fn run(self, client: &Client) -> Result<()> {
        let print = if matches!(self, Self::Set(_)) {
            output::result
        } else {
            output::view
        };
        let queue = match self {
            Self::List => return list(client).await,
            Self::Show { name } => client.json(Request::get(&["queues", &name])).await?,
            Self::Set(set) => set.send(client).await?,
        };
        print(&client.settings, &queue, || {
            Ok(table(vec![queue.decode()?]))
        })
    }
}

impl Set {
    async fn send(self, client: &Client) -> Result<Json> {
        let path = ["queues", &self.name];
        let QueueView { settings: old, .. } =
            client.decode(Request::get(&path).creating_store()).await?;
        let settings = QueueSettings {
            concurrency: self.concurrency.map_or(old.concurrency, |bound| bound.0),
            rate: self.rate.map_or(old.rate, |bound| bound.0),
            hosted: self.hosted.unwrap_or(old.hosted),
        };
        // JSON would turn NaN and infinity into null, which removes the limit.
        ensure!(
            settings.rate.is_none_or(f64::is_finite),
            "--rate is a number above 0, or `none`"
        );
        client.json(Request::put(&path).body(&settings)).await
    }
}

async fn list(client: &Client) -> Result<()> {
    let pages = Pages::new("queues");
    let request = || Request::get(&["queues"]);
    if client.settings.json {
        return PagedDocument::new("queues")
            .print_pages(client, pages, request)
            .await;
    }
    output::lines(table(pages.all(client, request).await?))
}

fn table(queues: Vec<QueueView>) -> Vec<Line> {
    let mut table =
        Table::with_headings(&["QUEUE", "WAITING", "OLDEST", "RUNNING", "RATE", "SERVED BY"]);
    for QueueView {
        name,
        settings,
        waiting,
        running,
        waiting_since,
    } in queues
    {
        let served_by = if settings.hosted {
            "daemons"
        } else {
            "workers"
        };
        table.row([
            Line::new().bold(name),
            waiting.into(),
            waiting_since.map(relative).unwrap_or_default().into(),
            out_of(running, settings.concurrency).into(),
            settings
                .rate
                .map(|rate| format!("{rate}/s"))
                .unwrap_or_default()
                .into(),
            served_by.into(),
        ]);
    }
    table.into_lines()
}
