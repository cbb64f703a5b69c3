//! `reprise logs`. `reprise run` shows the same lines while it waits.

use std::time::Duration;

use anyhow::Result;
use reprise_core::{Json, Name, RunId, Time};
use serde::Deserialize;
use tokio::time::sleep;

use crate::client::{Client, PagedDocument, Pages, Request};
use crate::output::{self, Line, describe};
use crate::wait::LONG_POLL_WAIT;

/// The delay between requests for a log, so that following a busy run does not slow it down.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Logs {
    /// The run
    id: RunId,
    /// Keep printing until the run closes. With --json, print one entry per line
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
            return PagedDocument::new("logs")
                .print_pages(client, pages, || request(&self.id))
                .await;
        }
        while !pages.ended {
            let request = if self.follow {
                request(&self.id).wait(LONG_POLL_WAIT)
            } else {
                request(&self.id)
            };
            match pages.next::<Json>(client, request).await? {
                Some(entries) => {
                    for entry in &entries {
                        print(client, entry)?;
                    }
                }
                None if self.follow => sleep(POLL_INTERVAL).await,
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
        for line in entries.iter().flat_map(Entry::lines) {
            output::progress(line);
        }
    };
    let mut pages = pages();
    let follow = async {
        while !pages.ended {
            sleep(POLL_INTERVAL).await;
            if let Some(entries) = pages.next(client, request(id).wait(LONG_POLL_WAIT)).await? {
                echo(entries);
            }
        }
        anyhow::Ok(())
    };
    // The log is optional, so an error in reading it must not hide the result of `work`.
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
