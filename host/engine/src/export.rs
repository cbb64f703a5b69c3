//! Writes the store out as it was at one moment, while it is served.
//!
//! Runs in different partitions exchange letters, so snapshots from different moments could lose a letter or hold it
//! twice. So every partition takes a cut and pauses, and none goes on before all have. A pause is bounded, so each also
//! confirms that it has written nothing since its cut.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::future::join_all;
use parking_lot::Mutex;
use reprise_core::{Error, Result};
use reprise_store::{Cut, Export, Row};
use serde::{Deserialize, Serialize};
use tokio::io::AsyncWrite;
use tokio::time::Instant;

use crate::Engine;
use crate::routing::Question;
use crate::shard::Shard;

const MOST_AT_ONCE: usize = 8;
/// An export that has not been read for this long has lost its client.
const LONGEST_IDLE: Duration = Duration::from_secs(600);

/// A partition's cuts, by export. The longest idle is first.
#[derive(Default)]
pub(crate) struct Cuts(Mutex<VecDeque<(u64, Instant, Cut)>>);

impl Cuts {
    pub fn drop_idle(&self) {
        self.0
            .lock()
            .retain(|(_, used, _)| used.elapsed() < LONGEST_IDLE);
    }

    fn keep(&self, export: u64, cut: Cut) {
        let mut cuts = self.0.lock();
        cuts.push_back((export, Instant::now(), cut));
        if cuts.len() > MOST_AT_ONCE {
            cuts.pop_front();
        }
    }

    fn take(&self, export: u64) -> Result<Cut> {
        let mut cuts = self.0.lock();
        let found = cuts
            .iter()
            .position(|(id, ..)| *id == export)
            .and_then(|place| cuts.remove(place));
        let lost = || {
            Error::unavailable("the export stalled, or a partition has changed hands; export again")
        };
        found.map(|(.., cut)| cut).ok_or_else(lost)
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Exporting(u64, Stage);

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Stage {
    Pause,
    Resume,
    /// Answers with rows, or with none when there are no more.
    Read,
    End,
}

#[async_trait]
impl Question for Exporting {
    const NAME: &'static str = "export";
    type Answer = Vec<Row>;

    async fn answer(self, shard: &Arc<Shard>) -> Result<Vec<Row>> {
        let Self(export, stage) = self;
        let mut cut = match stage {
            Stage::Pause => shard.partition.cut().await?,
            _ => shard.cuts.take(export)?,
        };
        let rows = match stage {
            Stage::Resume if !cut.resume() => {
                return Err(Error::unavailable(
                    "the partitions did not all pause in time; export again",
                ));
            }
            Stage::Pause | Stage::Resume => Vec::new(),
            Stage::Read => cut.next_page().await?,
            Stage::End => return Ok(Vec::new()),
        };
        shard.cuts.keep(export, cut);
        Ok(rows)
    }
}

/// The whole store at one moment, ready to be written out.
pub struct Backup {
    engine: Engine,
    id: u64,
}

impl Engine {
    pub async fn backup(&self) -> Result<Backup> {
        let backup = Backup {
            engine: self.clone(),
            id: self.random(),
        };
        let (paused, resumed) = (
            backup.tell_all(Stage::Pause).await,
            backup.tell_all(Stage::Resume).await,
        );
        paused.and(resumed).map(|()| backup)
    }
}

/// Cuts hold up sweeps, so they are given back however the export ends.
impl Drop for Backup {
    fn drop(&mut self) {
        tokio::spawn(self.tell_all(Stage::End));
    }
}

impl Backup {
    /// Each partition hears it, even if another fails.
    fn tell_all(&self, stage: Stage) -> impl Future<Output = Result<()>> + use<> {
        let (engine, question) = (self.engine.clone(), Exporting(self.id, stage));
        async move {
            let answers =
                join_all((0..engine.store.partitions()).map(|to| engine.ask(to, question))).await;
            answers.into_iter().try_for_each(|answer| answer.map(drop))
        }
    }

    pub async fn write_to(self, file: impl AsyncWrite + Unpin) -> Result<()> {
        let mut export = Export::begin(&self.engine.store, file).await?;
        // In turns, so that no cut lies idle for long.
        let mut unread: VecDeque<u32> = (0..self.engine.store.partitions()).collect();
        while let Some(partition) = unread.pop_front() {
            let rows = self
                .engine
                .ask(partition, Exporting(self.id, Stage::Read))
                .await?;
            unread.extend((!rows.is_empty()).then_some(partition));
            for row in rows {
                export.row(row).await?;
            }
        }
        export.end().await
    }
}
