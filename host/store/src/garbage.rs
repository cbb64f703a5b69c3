//! Removes what deleted runs, trimmed history and replaced snapshots leave behind.
//!
//! That can be any amount, and some of it is outside the database. So the commit that makes it garbage only says
//! so, and a sweep, which may be cut short and repeated, does the rest.

use reprise_core::{Digest, Result, Run, RunKey, Seq};
use serde::{Deserialize, Serialize};

use crate::keys::{Family, Key};
use crate::{Commit, Partition, Reader, codec};

const ROWS_PER_COMMIT: usize = 4096;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Garbage {
    pub run: RunKey,
    pub lineage: u64,
    /// [`Seq::MAX`] is all that the lineage has.
    pub pages_before: Seq,
    pub snapshots_before: Seq,
    /// This opening of the partition may still commit the run, and so take the record back.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub spared_by: Option<u64>,
}

pub(crate) fn payload_folder(run: &RunKey, lineage: u64) -> String {
    format!(
        "payloads/{}-{lineage:016x}",
        &Digest::of(&Key::root(run).0)[..32]
    )
}

impl Garbage {
    pub fn all_of(run: &Run) -> Self {
        let (run, lineage) = (run.key().clone(), run.lineage());
        Self {
            run,
            lineage,
            pages_before: Seq::MAX,
            snapshots_before: Seq::MAX,
            spared_by: None,
        }
    }

    pub fn key(&self) -> Key {
        let key = Key::new(Family::Garbage)
            .run(&self.run)
            .number(self.lineage);
        key.number(self.snapshots_before.get())
            .number(self.pages_before.get())
    }

    pub fn add_to(&self, commit: &mut Commit) {
        commit.put(self.key(), codec::encode(self));
    }

    fn covers(&self, payload: &str) -> bool {
        match payload
            .rsplit('/')
            .next()
            .unwrap_or_default()
            .split('-')
            .collect::<Vec<_>>()[..]
        {
            ["page", seq, _] => seq.parse().is_ok_and(|seq: Seq| seq < self.pages_before),
            ["snapshot", seq, _] => seq
                .parse()
                .is_ok_and(|seq: Seq| seq < self.snapshots_before),
            _ => false,
        }
    }
}

impl Partition {
    /// Removes all the garbage that there is now, unless an export may still need some.
    pub async fn sweep(&self) -> Result<()> {
        let reader = self.reader();
        if self.has_cuts() {
            return Ok(());
        }
        let mut rows = reader.family(Family::Garbage);
        let mut doomed = Vec::new();
        while let Some(row) = rows.next().await? {
            let (garbage, _) = reader.decode::<Garbage>(&row.key, row.value).await?;
            if garbage.spared_by != Some(self.opening) {
                self.sweep_one(&reader, &garbage, &mut doomed).await?;
                doomed.push(row.key);
            }
        }
        self.delete_rows(&mut doomed).await
    }

    async fn sweep_one(
        &self,
        reader: &Reader,
        garbage: &Garbage,
        doomed: &mut Vec<bytes::Bytes>,
    ) -> Result<()> {
        let Garbage {
            run,
            lineage,
            pages_before,
            ..
        } = garbage;
        for payload in self.store.list(&payload_folder(run, *lineage)).await? {
            if garbage.covers(&payload) {
                self.store.delete(&payload).await?;
            }
        }
        if let Some(folder) = self
            .store
            .folder
            .as_ref()
            .filter(|_| *pages_before == Seq::MAX)
        {
            // The folder itself, and any file that a crash left half written, are no objects.
            tokio::fs::remove_dir_all(folder.join(payload_folder(run, *lineage)))
                .await
                .ok();
        }
        let until = match *pages_before {
            Seq::MAX => Key::history(run, *lineage).end(),
            seq => Key::page(run, *lineage, seq),
        };
        let mut rows = reader.rows(Key::history(run, *lineage), until);
        while let Some(row) = rows.next().await? {
            doomed.push(row.key);
            if doomed.len() >= ROWS_PER_COMMIT {
                self.delete_rows(doomed).await?;
            }
        }
        Ok(())
    }

    async fn delete_rows(&self, keys: &mut Vec<bytes::Bytes>) -> Result<()> {
        let mut commit = Commit::default();
        keys.drain(..).for_each(|key| commit.delete(key));
        if commit.is_empty() {
            Ok(())
        } else {
            self.commit(commit).await
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use object_store::memory::InMemory;
    use reprise_core::{Time, json};

    use super::*;
    use crate::{OpenOptions, Store, StoredRun};

    /// Writes a new run's payload, and gives the commit that would refer to it.
    async fn begin(partition: &Partition, id: &str) -> (Run, StoredRun, Commit) {
        let (version, input) = ("0".repeat(64), "x".repeat(300_000));
        let start = format!(
            r#"{{"incarnation": 1, "workflow": "w", "digest": "{version}", "state": "w", "input": "{input}"}}"#
        );
        let key = RunKey {
            namespace: Default::default(),
            id: id.parse().unwrap(),
        };
        let mut run = Run::create(&key, json::decode(&start).unwrap(), Time::default(), None);
        let (mut stored_run, changes) = (StoredRun::default(), run.take_changes());
        let commit = stored_run
            .record(partition, &mut run, &changes)
            .await
            .unwrap();
        (run, stored_run, commit)
    }

    async fn payloads_after_a_sweep(partition: &Partition) -> usize {
        partition.sweep().await.unwrap();
        partition.store.list("payloads").await.unwrap().len()
    }

    #[tokio::test]
    async fn a_payload_goes_once_neither_a_commit_nor_an_export_can_need_it() {
        let options = OpenOptions {
            create: true,
            partitions: None,
        };
        let store = Store::open_on(Arc::new(InMemory::new()), options)
            .await
            .unwrap();
        let crashing = Partition::open(&store, 0, 1, Time::default())
            .await
            .unwrap();
        let (run, stored_run, commit) = begin(&crashing, "lands").await;
        begin(&crashing, "is lost").await;
        assert_eq!(payloads_after_a_sweep(&crashing).await, 2);
        crashing.commit(commit).await.unwrap();

        let partition = Partition::open(&store, 0, 2, Time::default())
            .await
            .unwrap();
        assert_eq!(payloads_after_a_sweep(&partition).await, 1);
        assert!(partition.reader().load(run.key()).await.unwrap().is_some());

        let mut cut = partition.export_snapshot().await.unwrap();
        assert!(cut.resume());
        partition.commit(stored_run.delete(&run)).await.unwrap();
        assert!(!cut.resume());
        assert_eq!(payloads_after_a_sweep(&partition).await, 1);
        drop(cut);
        assert_eq!(payloads_after_a_sweep(&partition).await, 0);
    }
}
