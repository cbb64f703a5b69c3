//! Builds stores and runs for this crate's tests.

use std::sync::Arc;

use object_store::memory::InMemory;
use reprise_core::{Run, RunKey, Time, json};
use serde_json::Value;

use crate::commit::Commit;
use crate::partition::Partition;
use crate::store::{OpenOptions, Store};
use crate::stored_run::StoredRun;

pub async fn memory_store() -> Store {
    let options = OpenOptions {
        create: true,
        partitions: None,
    };
    Store::open_on(Arc::new(InMemory::new()), options)
        .await
        .unwrap()
}

pub async fn open_partition(store: &Store, seed: u64) -> Partition {
    Partition::open(store, 0, seed, Time::default())
        .await
        .unwrap()
}

/// Stops the partition with no flush and no last mark.
pub async fn crash(partition: Partition) {
    let db = partition.db.clone();
    drop(partition);
    crate::database::close(&db).await.unwrap();
}

/// `start` is a JSON object with the fields of the run's `Start` that the test cares about.
pub fn new_run(id: &str, mut start: Value) -> Run {
    start["incarnation"] = 1.into();
    start["workflow"] = "w".into();
    start["state"] = "w".into();
    start["digest"] = "0".repeat(64).into();
    let key = RunKey {
        namespace: Default::default(),
        id: id.parse().unwrap(),
    };
    let start = json::decode(&start.to_string()).unwrap();
    Run::create(&key, start, Time::from_micros(1), None)
}

/// Returns the commit for the run's latest changes, without submitting it.
pub async fn record(partition: &Partition, run: &mut Run, stored_run: &mut StoredRun) -> Commit {
    let changes = run.take_changes();
    stored_run.record(partition, run, &changes).await.unwrap()
}
