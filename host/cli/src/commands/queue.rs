//! `reprise queue`.

use anyhow::{Result, ensure};
use reprise_core::catalog::{QueueOrder, QueueSettings};
use reprise_core::{Json, Name};
use reprise_engine::QueueView;

use crate::client::{Client, PagedDocument, Pages, Request};
use crate::input::{Bound, choice};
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
    /// The maximum number of tasks with one key that workers hold at once
    #[arg(long, value_name = "N|none")]
    concurrency_per_key: Option<Bound<u64>>,
    /// The maximum number of tasks with one key given to workers per second
    #[arg(long, value_name = "N|none")]
    rate_per_key: Option<Bound<f64>>,
    /// Which tasks go first: the oldest, or those whose runs have the highest priority
    #[arg(long, value_name = "oldest|priority", value_parser = choice::<QueueOrder>)]
    order: Option<QueueOrder>,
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
            concurrency_per_key: self
                .concurrency_per_key
                .map_or(old.concurrency_per_key, |bound| bound.0),
            rate_per_key: self.rate_per_key.map_or(old.rate_per_key, |bound| bound.0),
            order: self.order.unwrap_or(old.order),
            hosted: self.hosted.unwrap_or(old.hosted),
        };
        // JSON would turn NaN and infinity into null, which removes the limit.
        ensure!(
            settings.rate.is_none_or(f64::is_finite),
            "--rate is a number above 0, or `none`"
        );
        ensure!(
            settings.rate_per_key.is_none_or(f64::is_finite),
            "--rate-per-key is a number above 0, or `none`"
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
    let mut headings = vec!["QUEUE", "WAITING", "OLDEST", "RUNNING", "RATE", "SERVED BY"];
    // Most queues have neither, so these columns appear only when one has.
    let shows_keys_and_order = queues
        .iter()
        .any(|queue| queue.settings.new_feature().is_some());
    if shows_keys_and_order {
        headings.extend(["PER KEY", "ORDER"]);
    }
    let mut table = Table::with_headings(&headings);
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
        let mut row = vec![
            Line::new().bold(name),
            waiting.into(),
            waiting_since.map(relative).unwrap_or_default().into(),
            out_of(running, settings.concurrency).into(),
            settings.rate.map(per_second).unwrap_or_default().into(),
            served_by.into(),
        ];
        if shows_keys_and_order {
            let order = match settings.order {
                QueueOrder::Oldest => "oldest",
                QueueOrder::Priority => "priority",
            };
            row.extend([limits_per_key(&settings).into(), order.into()]);
        }
        table.row(row);
    }
    table.into_lines()
}

fn limits_per_key(settings: &QueueSettings) -> String {
    let mut limits = Vec::new();
    if let Some(concurrency) = settings.concurrency_per_key {
        limits.push(format!("{concurrency} at once"));
    }
    if let Some(rate) = settings.rate_per_key {
        limits.push(per_second(rate));
    }
    limits.join(", ")
}

fn per_second(rate: f64) -> String {
    format!("{rate}/s")
}
