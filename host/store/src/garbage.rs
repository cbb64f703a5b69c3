//! Removes what deleted runs, trimmed history and replaced snapshots leave behind.
//!
//! That can be any amount, and some of it is outside the database. So the commit that makes it garbage only says
//! so, and a sweep, which may be cut short and repeated, does the rest.

use reprise_core::{Digest, Result, RunKey, Seq};
use serde::{Deserialize, Serialize};

use crate::keys::{Family, Key};
use crate::{Commit, Partition, Reader, codec};

const ROWS_PER_COMMIT: usize = 4096;

#[derive(Serialize, Deserialize)]
pub(crate) struct Garbage {
    pub run: RunKey,
    pub lineage: u64,
    /// [`Seq::MAX`] is all that the lineage has.
    pub pages_before: Seq,
    pub snapshots_before: Seq,
}

pub(crate) fn payload_folder(run: &RunKey, lineage: u64) -> String {
    format!("payloads/{}-{lineage:016x}", &Digest::of(&Key::root(run).0)[..32])
}

impl Garbage {
    pub fn add_to(&self, commit: &mut Commit) {
        let key = Key::new(Family::Garbage).run(&self.run).number(self.lineage).number(self.snapshots_before);
        commit.put(key.number(self.pages_before), codec::encode(self));
    }

    fn covers(&self, payload: &str) -> bool {
        match payload.rsplit('/').next().unwrap_or_default().split('-').collect::<Vec<_>>()[..] {
            ["page", seq, _] => seq.parse().is_ok_and(|seq: Seq| seq < self.pages_before),
            ["snapshot", seq, _] => seq.parse().is_ok_and(|seq: Seq| seq < self.snapshots_before),
            _ => false,
        }
    }
}

impl Partition {
    /// Removes all the garbage that there is now.
    pub async fn sweep(&self) -> Result<()> {
        let reader = self.reader();
        let mut rows = reader.family(Family::Garbage).await?;
        let mut doomed = Vec::new();
        while let Some(row) = rows.next().await? {
            let (garbage, _) = reader.decode(&row.key, row.value).await?;
            self.sweep_one(&reader, &garbage, &mut doomed).await?;
            doomed.push(row.key);
        }
        self.delete_rows(&mut doomed).await
    }

    async fn sweep_one(&self, reader: &Reader, garbage: &Garbage, doomed: &mut Vec<bytes::Bytes>) -> Result<()> {
        let Garbage { run, lineage, pages_before, .. } = garbage;
        for payload in self.store.list(&payload_folder(run, *lineage)).await? {
            if garbage.covers(&payload) {
                self.store.delete(&payload).await?;
            }
        }
        let until = match *pages_before {
            Seq::MAX => Key::history(run, *lineage).end(),
            seq => Key::page(run, *lineage, seq),
        };
        let mut rows = reader.rows(Key::history(run, *lineage), until).await?;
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
        if commit.is_empty() { Ok(()) } else { self.commit(commit).await }
    }
}
