//! Writes a store out, as it was at one moment.
//!
//! Runs in different partitions exchange letters, so snapshots taken at different moments could lose a letter or
//! hold it twice. So an export is the only writer of every partition while it takes them.

use std::collections::BTreeSet;
use std::time::Duration;

use bytes::Bytes;
use futures::future::{join_all, try_join_all};
use reprise_core::catalog::Edit;
use reprise_core::{Error, Result, Time};
use serde::de::IgnoredAny;
use tokio::io::AsyncWrite;
use tokio::time::{Instant, sleep};

use super::{Carried, Frames, Record};
use crate::keys::{self, Family, Key};
use crate::ledger::Root;
use crate::reader::Rows;
use crate::{Commit, Holder, Leases, Partition, Reader, Store, catalog_log, codec, store};

impl Store {
    /// No daemon may serve the store. `lease` is how long a dead one's leases last, and this export's.
    pub async fn export(&self, file: impl AsyncWrite + Unpin, lease: Duration, now: Time) -> Result<Carried> {
        let me = Holder { id: format!("export-{:016x}", rand::random::<u64>()), ..Holder::default() };
        let (leases, numbers) = (Leases::new(self, me, lease), 0..self.partitions());
        let mut partitions = Vec::new();
        let exported = async {
            let deadline = Instant::now() + if leases.expire() { lease * 3 / 2 } else { Duration::from_millis(500) };
            try_join_all(numbers.clone().map(|number| take(&leases, number, deadline))).await?;
            tokio::select! {
                biased;
                lost = keep(&leases, self.partitions(), lease) => Err(lost),
                exported = self.export_held(&mut partitions, file, now) => exported,
            }
        };
        let exported = exported.await;
        join_all(partitions.iter().map(Partition::close)).await;
        join_all(numbers.map(|number| leases.release(number))).await;
        exported
    }

    async fn export_held(
        &self,
        partitions: &mut Vec<Partition>,
        file: impl AsyncWrite + Unpin,
        now: Time,
    ) -> Result<Carried> {
        for number in 0..self.partitions() {
            partitions.push(Partition::open(self, number, rand::random(), now).await?);
        }
        let readers: Vec<Reader> = partitions.iter().map(Partition::reader).collect();
        // A lease proves nothing, but a write that is not fenced proves that nobody has written since the opening.
        for partition in partitions {
            let mut commit = Commit::default();
            commit.delete(Key::new(Family::Note));
            partition.commit(commit).await?;
        }

        let mut export = Export { store: self, frames: Frames::create(file).await?, carried: Carried::default() };
        export.catalog().await?;
        for reader in &readers {
            export.partition(reader).await?;
        }
        export.frames.end().await.map(|()| export.carried)
    }
}

async fn take(leases: &Leases, partition: u32, deadline: Instant) -> Result<()> {
    while !leases.hold(partition).await? {
        if Instant::now() > deadline {
            return Err(Error::conflict("the store is in use; stop its daemons for the time of the export"));
        }
        sleep(Duration::from_millis(100)).await;
    }
    Ok(())
}

/// Returns only when a lease is lost.
async fn keep(leases: &Leases, partitions: u32, lease: Duration) -> Error {
    loop {
        sleep(lease / 4).await;
        if join_all((0..partitions).map(|number| leases.hold(number))).await.contains(&Ok(false)) {
            return Error::conflict("a daemon took the store during the export; stop it, and export again");
        }
    }
}

struct Export<'a, F> {
    store: &'a Store,
    frames: Frames<F>,
    carried: Carried,
}

impl<F: AsyncWrite + Unpin> Export<'_, F> {
    async fn catalog(&mut self) -> Result<()> {
        let mut digests = BTreeSet::new();
        for (number, revision) in (0..).zip(self.store.revisions(0).await?) {
            let (path, bytes) = (catalog_log::path(number), codec::encode_checked(&revision));
            self.frames.write(&Record::Object { path, bytes }).await?;
            if let Edit::Upload { digest, .. } | Edit::Deploy { digest, .. } = revision.edit {
                digests.insert(digest);
            }
        }
        for digest in digests {
            self.object(store::component_path(&digest)).await?;
            self.carried.components += 1;
        }
        Ok(())
    }

    async fn partition(&mut self, reader: &Reader) -> Result<()> {
        let mut roots = reader.family(Family::Root).await?;
        while let Some(row) = roots.next().await? {
            let run = keys::run_of(&row.key)?;
            let (root, _) = reader.decode::<Root<IgnoredAny>>(&row.key, row.value.clone()).await?;
            self.row(row.key, row.value).await?;
            // The pages that are not trimmed, and after them the receipts for letters.
            let (first, end) = (Key::page(&run, root.lineage, root.first_seq), Key::history(&run, root.lineage).end());
            self.rows(reader.rows(first, end).await?).await?;
            self.carried.runs += 1;
        }
        self.rows(reader.family(Family::Idempotency).await?).await?;
        self.rows(reader.family(Family::Note).await?).await
    }

    async fn rows(&mut self, mut rows: Rows) -> Result<()> {
        while let Some(row) = rows.next().await? {
            self.row(row.key, row.value).await?;
        }
        Ok(())
    }

    async fn row(&mut self, key: Bytes, value: Bytes) -> Result<()> {
        if let Some(path) = codec::pointer(&value) {
            self.object(path.into()).await?;
        }
        self.frames.write(&Record::Row { key, value }).await
    }

    async fn object(&mut self, path: String) -> Result<()> {
        let bytes = self.store.get_by_digest(&path).await?;
        self.frames.write(&Record::Object { path, bytes }).await
    }
}
