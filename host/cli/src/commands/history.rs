//! `reprise history`.

use anyhow::Result;
use reprise_core::RunId;
use reprise_core::event::Recorded;

use crate::client::{Client, PagedDocument, Pages, Request};
use crate::output::{self, HistoryFormatter};

#[derive(clap::Args)]
pub struct History {
    /// The run
    id: RunId,
}

impl History {
    pub async fn run(self, client: &Client) -> Result<()> {
        let mut pages = Pages::new("events");
        let request = || Request::get(&["runs", &self.id, "history"]);
        if client.settings.json {
            let document = PagedDocument::new("events")
                .with("namespace", &client.settings.namespace)
                .with("id", &self.id);
            return document.print_pages(client, pages, request).await;
        }
        let mut formatter = HistoryFormatter::default();
        while let Some(events) = pages.next::<Recorded>(client, request()).await? {
            output::lines(events.iter().flat_map(|recorded| formatter.lines(recorded)))?;
        }
        Ok(())
    }
}
