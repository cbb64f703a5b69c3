//! `reprise logs`, and the same lines as the progress of `reprise run`.

use std::time::Duration;

use anyhow::Result;
use reprise_core::{Json, Name, RunId, Time};
use serde::Deserialize;
use tokio::time::sleep;

use crate::client::{Client, Pages, Request};
use crate::output::{self, Document, Line, describe};
use crate::wait::POLL;

/// Between requests for a busy run's log, so that following it costs the run little.
const PACE: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Logs {
    /// The run
    id: RunId,
    /// Go on until the run closes. With --json, this prints one entry a line
    #[arg(long, short)]
    follow: bool,
}

#[derive(Deserialize)]
struct Entry {
    time: Time,
    source: Name,
    text: String,
}

impl Entry {
    fn lines(&self) -> impl Iterator<Item = Line> {
        describe::printed(&self.source, &self.text)
    }
}

fn pages() -> Pages {
    Pages::new("logs")
}

fn request(id: &RunId) -> Request {
    Request::get(&["runs", id, "logs"])
}

impl Logs {
    pub async fn run(self, client: &Client) -> Result<()> {
        let mut pages = pages();
        if client.settings.json && !self.follow {
            return Document::new("logs")
                .print_pages(client, pages, || request(&self.id))
                .await;
        }
        while !pages.ended {
            let request = if self.follow {
                request(&self.id).wait(POLL)
            } else {
                request(&self.id)
            };
            match pages.next::<Json>(client, request).await? {
                Some(entries) => entries.iter().try_for_each(|entry| print(client, entry))?,
                None if self.follow => sleep(PACE).await,
                None => break,
            }
        }
        Ok(())
    }
}

fn print(client: &Client, entry: &Json) -> Result<()> {
    output::view(&client.settings, entry, || {
        let entry: Entry = entry.decode()?;
        Ok(entry
            .lines()
            .map(|line| {
                Line::new()
                    .dim(describe::time(entry.time))
                    .plain("  ")
                    .append(line)
            })
            .collect())
    })
}

/// Copies a run's log to stderr while waiting for something else.
pub async fn echo_during<T>(
    client: &Client,
    id: &RunId,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    let echo = |entries: Vec<Entry>| {
        entries
            .iter()
            .flat_map(Entry::lines)
            .for_each(output::progress)
    };
    let mut pages = pages();
    let follow = async {
        while !pages.ended {
            sleep(PACE).await;
            pages
                .next(client, request(id).wait(POLL))
                .await?
                .into_iter()
                .for_each(echo);
        }
        anyhow::Ok(())
    };
    // The log is a courtesy: trouble with it must not hide the outcome of the work.
    let follow = async {
        let _ = follow.await;
        std::future::pending().await
    };
    let done = tokio::select! {
        done = work => done?,
        never = follow => never,
    };
    while let Ok(Some(entries)) = pages.next(client, request(id)).await {
        echo(entries);
    }
    Ok(done)
}
