//! `reprise export` and `reprise import`.

use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};
use reprise_core::Json;
use reprise_engine::store::{ExportSummary, Store};
use reprise_engine::{Clock, SystemClock};
use tempfile::NamedTempFile;
use tokio::fs::File;
use tokio::io::{AsyncWriteExt, BufReader};

use crate::client::{Client, Request};
use crate::config::{Flags, Settings};
use crate::output::describe::count;
use crate::output::{self, Spinner};
use crate::telemetry;

const BUFFER_BYTES: usize = 1 << 20;

#[derive(clap::Args)]
pub struct Export {
    /// The file to write
    file: PathBuf,
}

#[derive(clap::Args)]
pub struct Import {
    /// A file that `reprise export` wrote
    file: PathBuf,
    /// How many partitions the new store has [default: 1]
    #[arg(long, value_name = "N")]
    partitions: Option<NonZeroU32>,
}

impl Export {
    pub async fn run(self, client: &Client) -> Result<()> {
        let unwritable = || format!("cannot write {}", self.file.display());
        // The file gets its name only when it is complete, so that a failed export does not damage
        // the previous one.
        let folder = self
            .file
            .parent()
            .filter(|folder| *folder != Path::new(""))
            .unwrap_or(Path::new("."));
        ensure!(
            !self.file.exists() || self.file.is_file(),
            "{} is not a regular file",
            self.file.display()
        );
        let temporary_file = NamedTempFile::new_in(folder).with_context(unwritable)?;
        let reopen = || {
            temporary_file
                .reopen()
                .map(File::from_std)
                .with_context(unwritable)
        };

        let spinner = Spinner::new("exporting");
        let mut reply = client.send(&Request::post(&["export"]).download()).await?;
        let mut file = reopen()?;
        while let Some(chunk) = reply.next_chunk().await? {
            file.write_all(&chunk).await.with_context(unwritable)?;
        }
        file.flush().await.with_context(unwritable)?;
        let summary =
            ExportSummary::read(BufReader::with_capacity(BUFFER_BYTES, reopen()?)).await?;
        temporary_file
            .as_file()
            .sync_all()
            .with_context(unwritable)?;
        temporary_file
            .persist(&self.file)
            .with_context(unwritable)?;
        std::fs::File::open(folder)
            .and_then(|folder| folder.sync_all())
            .with_context(unwritable)?;
        drop(spinner);
        report(&client.settings, "exported", summary)
    }
}

impl Import {
    pub async fn run(self, flags: Flags) -> Result<()> {
        let settings = Settings::load_to_create(flags)?;
        ensure!(
            settings.server.is_none(),
            "`import` makes a new store, so it cannot use a server; give --store"
        );
        telemetry::log_warnings(settings.log_format)?;
        let file = File::open(&self.file)
            .await
            .with_context(|| format!("cannot read {}", self.file.display()))?;
        let partitions = self
            .partitions
            .map(u32::from)
            .or(settings.partitions)
            .unwrap_or(1);
        let spinner = Spinner::new("importing");
        let file = BufReader::with_capacity(BUFFER_BYTES, file);
        let summary = Store::import(&settings.store, partitions, file, SystemClock.now()).await?;
        drop(spinner);
        report(&settings, "imported", summary)
    }
}

fn report(settings: &Settings, done: &str, summary: ExportSummary) -> Result<()> {
    let runs = count(summary.runs as usize, "run");
    let components = count(summary.components as usize, "component");
    output::result(settings, &Json::of(&summary), || {
        Ok(vec![format!("{done} {runs} and {components}").into()])
    })
}
