//! Makes a store that has lost objects usable again, with what it still has.
//!
//! Nothing is deleted: an object that can no longer be used moves to `lost/`. Each step leaves the
//! loss detectable until the last one, so an interrupted repair is safe to repeat.

use std::collections::HashSet;
use std::time::Duration;

use futures::TryStreamExt;
use reprise_core::{Error, Result, Time};
use tokio::time::{Instant, sleep};

use super::{Loss, has_data, inspect, list_log, partition_of};
use crate::checked_store::FENCE;
use crate::connect::{connect, no_store};
use crate::format::{self, Format};
use crate::layout::{self, DatabaseObject};
use crate::lease::{DaemonInfo, Leases};
use crate::marks::{self, CatalogMark, PartitionMark};
use crate::objects::Objects;
use crate::store::{OpenOptions, Store, new_secret};
use crate::{catalog_log, database};

impl Store {
    /// Returns a sentence for each loss that it has accepted. `partitions` is needed only if both
    /// `format` and the last partition are lost. `lease` is the length of the daemons' leases.
    pub async fn accept_loss(
        location: &str,
        partitions: Option<u32>,
        lease: Duration,
        now: Time,
    ) -> Result<Vec<String>> {
        let objects = connect(location, false)?;
        let mut accepted = Vec::new();
        let store = if objects.exists(format::PATH).await? {
            let options = OpenOptions {
                create: false,
                partitions,
            };
            let store = Self::open(location, options).await?;
            wait_until_unserved(&store, lease).await?;
            store
        } else {
            let format = rebuild_format(&objects, partitions).await?;
            let store = Self::new(objects, format.clone(), None);
            wait_until_unserved(&store, lease).await?;
            store
                .objects()
                .create(format::PATH, format.encode())
                .await?;
            accepted.push(format!(
                "wrote a new `format`, in which the number of partitions is {}",
                format.partitions
            ));
            store
        };
        accepted.extend(accept_in_catalog(&store).await?);
        for partition in 0..store.partitions() {
            accepted.extend(accept_in_partition(&store, partition, now).await?);
        }
        Ok(accepted)
    }
}

async fn rebuild_format(objects: &Objects, wanted: Option<u32>) -> Result<Format> {
    if !has_data(objects).await? {
        return Err(no_store(&objects.location));
    }
    let mut found = 1;
    for folder in [marks::FOLDER, "partitions"] {
        let mut paths = objects.stream_paths(folder);
        while let Some(path) = paths.try_next().await? {
            if let Some(partition) = partition_of(&path) {
                found = partition.saturating_add(1).max(found);
            }
        }
    }
    let partitions = wanted.unwrap_or(found);
    if partitions < found {
        return Err(Error::invalid(format!(
            "the store {} has objects of {found} partitions, so it cannot have {partitions}; leave \
             out --partitions",
            objects.location
        )));
    }
    Format::new(partitions, new_secret())
}

/// On a bucket, the lease of a daemon that was killed has to be watched until it expires.
async fn wait_until_unserved(store: &Store, lease: Duration) -> Result<()> {
    let leases = Leases::new(store, DaemonInfo::default(), lease);
    let deadline = Instant::now() + 2 * lease;
    loop {
        let mut holder = None;
        for partition in 0..store.partitions() {
            holder = leases.holder(partition).await?.or(holder);
        }
        let Some(holder) = holder else {
            return Ok(());
        };
        if !leases.can_expire() || Instant::now() > deadline {
            return Err(Error::conflict(format!(
                "the daemon at {} is serving the store; stop all daemons first",
                holder.address
            )));
        }
        sleep(lease / 4).await;
    }
}

async fn accept_in_catalog(store: &Store) -> Result<Option<String>> {
    let objects = store.objects();
    let mark: Option<CatalogMark> = marks::read(objects, marks::CATALOG_PATH).await?;
    let revisions = catalog_log::count(objects).await?;
    if mark.unwrap_or_default().revisions <= revisions {
        return Ok(None);
    }
    marks::write(objects, marks::CATALOG_PATH, &CatalogMark { revisions }).await?;
    Ok(Some(format!(
        "the catalog goes on without its edits from number {revisions}; deploy and set them again"
    )))
}

async fn accept_in_partition(store: &Store, partition: u32, now: Time) -> Result<Option<String>> {
    let objects = store.objects();
    let inspection = inspect(store, partition, PartitionMark::default()).await?;
    let Some(loss) = inspection.loss else {
        return Ok(None);
    };
    let manifest = database::read_manifest(store, partition).await?;

    // The log is usable up to its first gap, because each commit builds on those before it.
    let mut mark = PartitionMark::default();
    let mut tables = HashSet::new();
    if let Some(manifest) = &manifest {
        for view in manifest.all_sst_views() {
            tables.insert(layout::table_path(partition, view.sst.id.value()));
        }
        mark.manifest = manifest.id();
        mark.log = manifest.replay_after_wal_id();
        let log = list_log(objects, partition).await?;
        while log.contains(&(mark.log + 1)) {
            mark.log += 1;
        }
    }

    let has_lost_manifest = !matches!(loss, Loss::Log(_));
    let lost_folder = format!("lost/{}", now.micros());
    let mut moved = 0;
    for path in objects.list(&layout::partition_folder(partition)).await? {
        let is_unusable = match layout::parse_database_object(&path) {
            Some((_, DatabaseObject::Log(number))) => number > mark.log,
            // SlateDB would delete a table that only lost manifests name.
            Some((_, DatabaseObject::Table)) => has_lost_manifest && !tables.contains(&path),
            // This may be ahead of the manifest that is left. SlateDB makes it again.
            Some((_, DatabaseObject::UpkeepState)) => has_lost_manifest,
            Some((_, DatabaseObject::Manifest(_))) | None => false,
        };
        if is_unusable {
            objects
                .rename(&path, &format!("{lost_folder}/{path}"))
                .await?;
            moved += 1;
        }
    }
    // SlateDB cannot flush while its log ends earlier than its manifest says.
    if let Some(manifest) = &manifest {
        for number in mark.log + 1..manifest.next_wal_sst_id() {
            let path = layout::log_path(partition, number);
            objects.create(&path, FENCE.into()).await?;
        }
    }
    marks::write(objects, &marks::partition_path(partition), &mark).await?;

    let mut outcome = match manifest {
        Some(_) => format!(
            "partition {partition} goes on without any commits after its log object {}",
            mark.log
        ),
        None => format!("partition {partition} begins again, with no runs"),
    };
    if moved > 0 {
        outcome += &format!("; the objects that it cannot use are in {lost_folder}");
    }
    Ok(Some(outcome))
}
