//! Removes the data of deleted runs, trimmed history and replaced snapshots.
//!
//! That can be any amount of data, and some of it is outside the database. So the commit that makes
//! the data unnecessary only writes a [`Garbage`] record. A sweep removes the data later, and is
//! safe to interrupt and to repeat.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::Ordering;

use bytes::Bytes;
use futures::TryStreamExt;
use futures::future::try_join_all;
use reprise_core::{Digest, Result, Run, RunKey, Seq};
use serde::{Deserialize, Serialize};

use crate::codec;
use crate::commit::Commit;
use crate::keys::{Family, Key};
use crate::partition::Partition;
use crate::reader::Reader;

const ROWS_PER_COMMIT: usize = 4096;
const RECORDS_PER_BATCH: usize = 16_384;
const MAX_CONCURRENT_RECORDS: usize = 32;
/// One LIST returns 1,000 objects. So listing all payloads costs at most a tenth of what listing
/// each record's folder would.
const MAX_LISTED_PER_RECORD: usize = 100;

/// The paths of payloads, by their folder. A folder that is not in the map has none.
type Payloads = BTreeMap<String, Vec<String>>;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Garbage {
    pub run: RunKey,
    pub lineage: u64,
    /// [`Seq::MAX`] means everything that belongs to the lineage.
    pub pages_before: Seq,
    pub snapshots_before: Seq,
    /// The writer with this id may still commit the run, and delete this record. So that writer's
    /// sweeps skip the record.
    #[serde(rename = "spared_by", default, skip_serializing_if = "Option::is_none")]
    pub pending_writer: Option<u64>,
}

pub(crate) fn payload_folder(run: &RunKey, lineage: u64) -> String {
    let digest = Digest::of(&Key::root(run).0);
    format!("payloads/{}-{lineage:016x}", &digest[..32])
}

impl Garbage {
    pub fn all_of(run: &Run) -> Self {
        Self {
            run: run.key().clone(),
            lineage: run.lineage(),
            pages_before: Seq::MAX,
            snapshots_before: Seq::MAX,
            pending_writer: None,
        }
    }

    pub fn key(&self) -> Key {
        Key::new(Family::Garbage)
            .run(&self.run)
            .number(self.lineage)
            .number(self.snapshots_before.get())
            .number(self.pages_before.get())
    }

    pub fn add_to(&self, commit: &mut Commit) {
        commit.put(self.key(), codec::encode(self));
    }

    /// A payload's file name is its kind, an event number and its digest, separated by dashes.
    fn includes_payload(&self, path: &str) -> bool {
        let file_name = path.rsplit('/').next().unwrap_or_default();
        let parts: Vec<&str> = file_name.split('-').collect();
        match parts[..] {
            ["page", seq, _] => seq.parse().is_ok_and(|seq: Seq| seq < self.pages_before),
            ["snapshot", seq, _] => seq
                .parse()
                .is_ok_and(|seq: Seq| seq < self.snapshots_before),
            _ => false,
        }
    }
}

impl Partition {
    /// Removes all current garbage. This does nothing during an export, which may still need some.
    pub async fn sweep(&self) -> Result<()> {
        let reader = self.reader();
        if self.has_export_snapshots() {
            return Ok(());
        }
        let mut rows = reader.family_rows(Family::Garbage);
        let mut batch = Vec::new();
        while let Some(row) = rows.next().await? {
            let garbage: Garbage = reader.decode(&row.key, row.value).await?.record;
            if garbage.pending_writer != Some(self.writer_id) {
                batch.push(garbage);
            }
            if batch.len() == RECORDS_PER_BATCH {
                self.sweep_batch(&reader, &batch).await?;
                batch.clear();
            }
        }
        self.sweep_batch(&reader, &batch).await
    }

    async fn sweep_batch(&self, reader: &Reader, batch: &[Garbage]) -> Result<()> {
        if batch.is_empty() {
            return Ok(());
        }
        let payloads = self.list_payloads(batch).await?;
        let shares = batch.chunks(batch.len().div_ceil(MAX_CONCURRENT_RECORDS));
        let sweeps = shares.map(|share| self.sweep_records(reader, share, payloads.as_ref()));
        try_join_all(sweeps).await?;
        Ok(())
    }

    /// Finds the batch's payloads with one listing of all payloads, since few runs have any.
    /// Returns `None` if listing each record's own folder is cheaper.
    async fn list_payloads(&self, batch: &[Garbage]) -> Result<Option<Payloads>> {
        if self.store.is_folder() || batch.len() == 1 {
            return Ok(None);
        }
        let mut payloads = Payloads::new();
        for garbage in batch {
            payloads.insert(payload_folder(&garbage.run, garbage.lineage), Vec::new());
        }
        let mut paths = self.store.objects().stream_paths("payloads");
        let mut listed = 0;
        while let Some(path) = paths.try_next().await? {
            listed += 1;
            if listed > batch.len() * MAX_LISTED_PER_RECORD {
                return Ok(None);
            }
            if let Some((folder, _)) = path.rsplit_once('/')
                && let Some(found) = payloads.get_mut(folder)
            {
                found.push(path);
            }
        }
        Ok(Some(payloads))
    }

    /// A record is deleted last, so that an interrupted sweep finds it again.
    async fn sweep_records(
        &self,
        reader: &Reader,
        records: &[Garbage],
        payloads: Option<&Payloads>,
    ) -> Result<()> {
        let mut to_delete = Vec::new();
        for garbage in records {
            self.sweep_payloads(garbage, payloads).await?;
            for range in unwanted_ranges(reader, garbage).await? {
                self.sweep_rows(reader, range, &mut to_delete).await?;
            }
            to_delete.push(garbage.key().into());
        }
        self.delete_rows(&mut to_delete).await
    }

    async fn sweep_payloads(&self, garbage: &Garbage, payloads: Option<&Payloads>) -> Result<()> {
        let objects = self.store.objects();
        let folder = payload_folder(&garbage.run, garbage.lineage);
        let paths = match payloads {
            Some(payloads) => payloads.get(&folder).cloned().unwrap_or_default(),
            None => objects.list(&folder).await?,
        };
        for path in paths {
            if garbage.includes_payload(&path) {
                objects.delete(&path).await?;
            }
        }
        if garbage.pages_before == Seq::MAX
            && let Some(store_folder) = &objects.folder
        {
            // A list of objects shows neither the folder nor a file that a crash left half written.
            tokio::fs::remove_dir_all(store_folder.join(folder))
                .await
                .ok();
        }
        Ok(())
    }

    /// Adds the keys in a range to `to_delete`, and deletes them whenever there are enough.
    async fn sweep_rows(
        &self,
        reader: &Reader,
        range: Range<Key>,
        to_delete: &mut Vec<Bytes>,
    ) -> Result<()> {
        let mut rows = reader.rows(range);
        while let Some(row) = rows.next().await? {
            let bytes = row.key.len() + row.value.len();
            self.swept_bytes.fetch_add(bytes as u64, Ordering::Relaxed);
            to_delete.push(row.key);
            if to_delete.len() >= ROWS_PER_COMMIT {
                self.delete_rows(to_delete).await?;
            }
        }
        Ok(())
    }

    async fn delete_rows(&self, keys: &mut Vec<Bytes>) -> Result<()> {
        if keys.is_empty() {
            return Ok(());
        }
        let mut commit = Commit::default();
        for key in keys.drain(..) {
            commit.delete(key);
        }
        self.commit(commit).await
    }
}

async fn unwanted_ranges(reader: &Reader, garbage: &Garbage) -> Result<Vec<Range<Key>>> {
    let Garbage { run, lineage, .. } = garbage;
    let start = Key::history(run, *lineage);
    if garbage.pages_before == Seq::MAX {
        return Ok(vec![start.clone()..start.end()]);
    }
    let mut ranges = reader.trimmed_chunks(run, *lineage).await?;
    ranges.push(start..Key::page(run, *lineage, garbage.pages_before));
    Ok(ranges)
}

#[cfg(test)]
mod tests {
    use reprise_core::Time;
    use serde_json::json;

    use super::*;
    use crate::StoredRun;
    use crate::testing::{memory_store, new_run, open_partition, record};

    async fn payloads_after_a_sweep(partition: &Partition) -> usize {
        partition.sweep().await.unwrap();
        let payloads = partition.store.objects().list("payloads").await.unwrap();
        payloads.len()
    }

    #[tokio::test]
    async fn a_payload_is_removed_when_neither_a_commit_nor_an_export_can_need_it() {
        let store = memory_store().await;
        let crashing = open_partition(&store, 1).await;
        let large_start = json!({ "input": "x".repeat(300_000) });
        let mut run = new_run("committed", large_start.clone());
        let mut stored_run = StoredRun::default();
        let commit = record(&crashing, &mut run, &mut stored_run).await;
        let mut lost_run = new_run("never committed", large_start);
        record(&crashing, &mut lost_run, &mut StoredRun::default()).await;
        assert_eq!(payloads_after_a_sweep(&crashing).await, 2);
        crashing.commit(commit).await.unwrap();

        let partition = open_partition(&store, 2).await;
        assert_eq!(payloads_after_a_sweep(&partition).await, 1);
        assert!(partition.reader().load(run.key()).await.unwrap().is_some());

        let mut snapshot = partition.export_snapshot().await.unwrap();
        assert!(snapshot.resume());
        partition.commit(stored_run.delete(&run)).await.unwrap();
        assert!(!snapshot.resume());
        assert_eq!(payloads_after_a_sweep(&partition).await, 1);
        drop(snapshot);
        assert_eq!(payloads_after_a_sweep(&partition).await, 0);
    }

    /// Stores and deletes runs with inputs of these sizes.
    async fn store_and_delete(partition: &Partition, sizes: &[usize]) {
        for (number, &size) in sizes.iter().enumerate() {
            let start = json!({ "input": "x".repeat(size) });
            let mut run = new_run(&format!("run-{number}"), start);
            let mut stored_run = StoredRun::default();
            let commit = record(partition, &mut run, &mut stored_run).await;
            partition.commit(commit).await.unwrap();
            partition.commit(stored_run.delete(&run)).await.unwrap();
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_batch_finds_its_own_payloads_among_few_or_many_others() {
        for others in [1, 4 * MAX_LISTED_PER_RECORD] {
            let partition = open_partition(&memory_store().await, 1).await;
            for number in 0..others {
                let path = format!("payloads/{number}/page-1-0");
                let objects = partition.store.objects();
                objects.put(&path, Bytes::new()).await.unwrap();
            }
            store_and_delete(&partition, &[1, 300_000, 300_000]).await;
            assert_eq!(payloads_after_a_sweep(&partition).await, others);
            for family in [Family::Garbage, Family::History] {
                let mut rows = partition.reader().family_rows(family);
                assert!(rows.next().await.unwrap().is_none());
            }
        }
    }

    #[tokio::test(start_paused = true)]
    async fn an_idle_partition_gives_back_the_space_of_deleted_runs() {
        let store = memory_store().await;
        // The objects in memory have the real time, and their age decides when they are collected.
        let now = Time::from_micros(chrono::Utc::now().timestamp_micros() as u64);
        let partition = Partition::open(&store, 0, 1, now).await.unwrap();
        let stored_bytes = async || {
            let objects = store.objects().client.list(None);
            let sizes = objects.map_ok(|object| object.size);
            sizes.try_collect::<Vec<_>>().await.unwrap().iter().sum()
        };
        // The second time, there is a sorted run to merge into.
        for _ in 0..2 {
            store_and_delete(&partition, &[100_000; 20]).await;
            partition.sweep().await.unwrap();
            partition.reclaim_space().await.unwrap();
            let before: u64 = stored_bytes().await;
            tokio::time::sleep(std::time::Duration::from_secs(35 * 60)).await;
            let after: u64 = stored_bytes().await;
            assert!(before > 2_000_000 && after < 50_000, "{before} to {after}");
        }
    }
}
