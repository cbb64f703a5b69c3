//! Creates a new store from an export. Nothing else can open the store until it is complete.

use std::io::SeekFrom;
use std::mem;

use bytes::Bytes;
use futures::future::join_all;
use reprise_core::{Namespace, Result, Time, partition_of};
use tokio::io::{AsyncRead, AsyncSeek, AsyncSeekExt};

use super::file::{ExportSummary, Frames, Record, invalid_export, read_error};
use crate::codec;
use crate::commit::Commit;
use crate::keys::{self, Family, Key, KeyParser};
use crate::partition::Partition;
use crate::store::Store;

/// The rows of all partitions are committed when together they exceed this size.
const MAX_UNCOMMITTED_BYTES: usize = 8 << 20;
const RUNS_PER_COMMIT: u64 = 1024;
const EXPORTED_FAMILIES: [Family; 4] = [
    Family::Root,
    Family::History,
    Family::Idempotency,
    Family::EngineRecord,
];

impl Store {
    /// `location` must be empty. The whole file is checked first, so a damaged file writes nothing.
    pub async fn import(
        location: &str,
        partitions: u32,
        mut file: impl AsyncRead + AsyncSeek + Unpin,
        now: Time,
    ) -> Result<ExportSummary> {
        let summary = ExportSummary::read(&mut file).await?;
        file.seek(SeekFrom::Start(0)).await.map_err(read_error)?;

        let mut import = Import {
            store: Self::begin_import(location, partitions).await?,
            targets: Vec::new(),
            uncommitted_bytes: 0,
        };
        let filled = import.fill(Frames::open(file).await?, now).await;
        // The partitions are closed even if filling them has failed.
        let closed = import.close().await;
        filled?;
        closed?;
        import.store.finish_import().await?;
        Ok(summary)
    }
}

struct Import {
    store: Store,
    /// There is one target for each partition, in the order of their numbers.
    targets: Vec<Target>,
    uncommitted_bytes: usize,
}

struct Target {
    partition: Partition,
    uncommitted: Commit,
}

impl Import {
    async fn fill(&mut self, mut frames: Frames<impl AsyncRead + Unpin>, now: Time) -> Result<()> {
        for number in 0..self.store.partitions() {
            let partition = Partition::open(&self.store, number, rand::random(), now).await?;
            self.targets.push(Target {
                partition,
                uncommitted: Commit::default(),
            });
        }
        while let Some(record) = frames.read().await? {
            match record {
                Record::Object { path, bytes } => self.put_object(&path, bytes).await?,
                Record::Row { key, value } => self.put_row(&key, value).await?,
                Record::End(_) => {}
            }
        }
        self.commit().await?;
        for target in &self.targets {
            build_indexes(&target.partition).await?;
        }
        Ok(())
    }

    async fn put_object(&self, path: &str, bytes: Bytes) -> Result<()> {
        match path.split_once('/') {
            Some(("catalog" | "components" | "payloads", _)) => {
                self.store.objects().put(path, bytes).await
            }
            _ => Err(invalid_export(format_args!(
                "has the unknown object {path:?}"
            ))),
        }
    }

    async fn put_row(&mut self, key: &[u8], value: Bytes) -> Result<()> {
        let Some(number) = partition_of_row(key, self.store.partitions()) else {
            let record = keys::describe(key);
            return Err(invalid_export(format_args!(
                "has {record}, which belongs to no partition"
            )));
        };
        self.uncommitted_bytes += key.len() + value.len();
        let commit = &mut self.targets[number as usize].uncommitted;
        if key[0] == Family::Idempotency as u8 {
            commit.put_expiring(Key(key.into()), value);
        } else {
            commit.put(Key(key.into()), value);
        }
        if self.uncommitted_bytes > MAX_UNCOMMITTED_BYTES {
            self.commit().await?;
        }
        Ok(())
    }

    async fn commit(&mut self) -> Result<()> {
        self.uncommitted_bytes = 0;
        let mut commits = Vec::new();
        for target in &mut self.targets {
            commits.push(target.partition.commit(mem::take(&mut target.uncommitted)));
        }
        join_all(commits).await.into_iter().collect()
    }

    async fn close(&self) -> Result<()> {
        let closes = self.targets.iter().map(|target| target.partition.close());
        join_all(closes).await.into_iter().collect()
    }
}

/// Returns `None` if the key is not one that an export may have.
fn partition_of_row(key: &[u8], partitions: u32) -> Option<u32> {
    let mut parser = KeyParser(key);
    let family = parser.byte()?;
    if !EXPORTED_FAMILIES.iter().any(|&known| known as u8 == family) {
        return None;
    }
    if family == Family::EngineRecord as u8 {
        let _kind: String = parser.name()?;
    }
    let namespace: Namespace = parser.name()?;
    let name: String = parser.name()?;
    Some(partition_of(&namespace, &name, partitions))
}

async fn build_indexes(partition: &Partition) -> Result<()> {
    let reader = partition.reader();
    let mut roots = reader.family_rows(Family::Root);
    let mut commit = Commit::default();
    let mut runs = 0;
    while let Some(row) = roots.next().await? {
        let Some(loaded) = reader.load(&keys::parse_root(&row.key)?).await? else {
            return Err(codec::damaged(&keys::describe(&row.key), "it is missing"));
        };
        loaded.stored_run.add_to_indexes(&mut commit);
        runs += 1;
        if runs % RUNS_PER_COMMIT == 0 {
            partition.commit(mem::take(&mut commit)).await?;
        }
    }
    partition.commit(commit).await
}
