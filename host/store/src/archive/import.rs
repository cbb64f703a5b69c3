//! Makes a new store from an export. Nothing else can open it until it is whole.

use std::io::SeekFrom;

use bytes::Bytes;
use futures::future::join_all;
use reprise_core::{Namespace, Result, Time, partition_of};
use tokio::io::{AsyncRead, AsyncSeek, AsyncSeekExt};

use super::{ExportSummary, Frames, Record, unreadable, unusable};
use crate::keys::{self, Family, Key, Parts};
use crate::{Commit, Partition, Store, codec};

/// How much waits in memory for its commit, in all partitions together.
const MOST_WAITING_BYTES: usize = 8 << 20;
const RUNS_PER_COMMIT: u64 = 1024;

impl Store {
    /// `location` must be empty. The file is read twice, so that a damaged one leaves it so.
    pub async fn import(
        location: &str,
        partitions: u32,
        mut file: impl AsyncRead + AsyncSeek + Unpin,
        now: Time,
    ) -> Result<ExportSummary> {
        let carried = ExportSummary::read(&mut file).await?;
        file.seek(SeekFrom::Start(0)).await.map_err(unreadable)?;

        let store = Self::begin_import(location, partitions).await?;
        let mut import = Import {
            store,
            partitions: Vec::new(),
            waiting_bytes: 0,
        };
        let filled = import.fill(Frames::open(file).await?, now).await;
        let closed = join_all(
            import
                .partitions
                .iter()
                .map(|(partition, _)| partition.close()),
        )
        .await;
        filled.and(closed.into_iter().collect::<Result<()>>())?;
        import.store.finish_import().await.map(|()| carried)
    }
}

struct Import {
    store: Store,
    /// Each with the rows that it has yet to commit.
    partitions: Vec<(Partition, Commit)>,
    waiting_bytes: usize,
}

impl Import {
    async fn fill(&mut self, mut frames: Frames<impl AsyncRead + Unpin>, now: Time) -> Result<()> {
        for number in 0..self.store.partitions() {
            self.partitions.push((
                Partition::open(&self.store, number, rand::random(), now).await?,
                Commit::default(),
            ));
        }
        while let Some(record) = frames.read().await? {
            match record {
                Record::Object { path, bytes } => self.object(&path, bytes).await?,
                Record::Row { key, value } => self.row(&key, value).await?,
                Record::End(_) => {}
            }
        }
        self.commit().await?;
        for (partition, _) in &self.partitions {
            index(partition).await?;
        }
        Ok(())
    }

    async fn object(&self, path: &str, bytes: Bytes) -> Result<()> {
        match path.split_once('/') {
            Some(("catalog" | "components" | "payloads", _)) => self.store.put(path, bytes).await,
            _ => Err(unusable(format_args!("has the unknown object {path:?}"))),
        }
    }

    async fn row(&mut self, key: &[u8], value: Bytes) -> Result<()> {
        let (family, namespace, name) = owner(key)
            .ok_or_else(|| unusable(format_args!("has no place for {}", keys::describe(key))))?;
        self.waiting_bytes += key.len() + value.len();
        let (_, commit) =
            &mut self.partitions[partition_of(&namespace, &name, self.store.partitions()) as usize];
        match family {
            Family::Idempotency => commit.put_receipt(Key(key.into()), value),
            _ => commit.put(Key(key.into()), value),
        }
        if self.waiting_bytes > MOST_WAITING_BYTES {
            self.commit().await
        } else {
            Ok(())
        }
    }

    async fn commit(&mut self) -> Result<()> {
        self.waiting_bytes = 0;
        let commits = self
            .partitions
            .iter_mut()
            .map(|(partition, commit)| partition.commit(std::mem::take(commit)));
        join_all(commits).await.into_iter().collect()
    }
}

/// A row's family, and the namespace and name that choose its partition.
fn owner(key: &[u8]) -> Option<(Family, Namespace, String)> {
    let (&letter, rest) = key.split_first()?;
    let carried = [
        Family::Root,
        Family::History,
        Family::Idempotency,
        Family::EngineRecord,
    ];
    let (family, mut parts) = (
        carried.into_iter().find(|&family| family as u8 == letter)?,
        Parts(rest),
    );
    if matches!(family, Family::EngineRecord) {
        parts.name::<String>()?;
    }
    Some((family, parts.name()?, parts.name()?))
}

/// Builds a partition's indexes from its runs.
async fn index(partition: &Partition) -> Result<()> {
    let reader = partition.reader();
    let (mut roots, mut commit, mut runs) = (reader.family(Family::Root), Commit::default(), 0);
    while let Some(row) = roots.next().await? {
        let loaded = reader.load(&keys::run_of(&row.key)?).await?;
        let loaded =
            loaded.ok_or_else(|| codec::damaged(&keys::describe(&row.key), "it is missing"))?;
        loaded.stored_run.index(&mut commit);
        runs += 1;
        if runs % RUNS_PER_COMMIT == 0 {
            partition.commit(std::mem::take(&mut commit)).await?;
        }
    }
    partition.commit(commit).await
}
