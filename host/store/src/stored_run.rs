//! Turns a run's changes into a commit, and decides when a commit also writes a snapshot.

use std::collections::BTreeMap;
use std::slice;

use bytes::Bytes;
use reprise_core::event::OperationKey;
use reprise_core::run::{Alarm, Changes, Task};
use reprise_core::view::Summary;
use reprise_core::{Digest, Result, Run, Seq};

use crate::borrowers::borrower_entry;
use crate::callbacks::CallbackEntries;
use crate::codec;
use crate::commit::Commit;
use crate::garbage::{Garbage, payload_folder};
use crate::heartbeats::StoredHeartbeats;
use crate::index::{self, Entry};
use crate::keys::Key;
use crate::partition::Partition;
use crate::records::{Page, Root, Snapshot};
use crate::streams::record_streams;

/// A larger record becomes a payload, which is an object of its own. So compaction does not copy it
/// again and again.
const MAX_INLINE_BYTES: usize = 256 << 10;
const MIN_EVENTS_PER_SNAPSHOT: u64 = 32;
/// A snapshot of at most this size is never postponed because of its size.
const SMALL_SNAPSHOT_BYTES: usize = 4096;

/// What the store holds for one run, as far as the run's next commit needs to know.
#[derive(Default)]
pub struct StoredRun {
    /// This is `None` until the run's first commit.
    summary: Option<Summary>,
    /// The entries in the status and search indexes.
    summary_entries: Vec<Entry>,
    alarm_entry: Option<Entry>,
    gate_entry: Option<Entry>,
    borrower_entry: Option<Entry>,
    /// The key groups that count the run, such as for its slot, without an entry.
    counts: Vec<Bytes>,
    tasks: BTreeMap<OperationKey, StoredTask>,
    callback_entries: CallbackEntries,
    pub(crate) heartbeats: StoredHeartbeats,

    first_seq: Seq,
    load_cost: LoadCost,
    /// After a snapshot was too large, no other is tried until loading reads this many items.
    postponed_until: u64,
    /// The next commit trims the events before this one.
    trim_before: Option<Seq>,
}

/// What the indexes hold for one task.
#[derive(Default)]
struct StoredTask {
    entries: Vec<Entry>,
    counts: Vec<Bytes>,
}

impl StoredTask {
    fn of(run: &Run, operation_key: OperationKey, task: &Task) -> Self {
        Self {
            entries: index::task_entries(run, operation_key, task),
            counts: index::task_counts(run, task),
        }
    }
}

/// What loading the run has to read: its last snapshot, and the pages after that.
#[derive(Default)]
pub(crate) struct LoadCost {
    /// The first event that the snapshot does not include.
    pub snapshot_seq: Seq,
    pub snapshot_entries: u64,
    pub snapshot_bytes: usize,
    pub page_bytes: usize,
}

impl StoredRun {
    pub(crate) fn of_loaded(run: &Run, alarm: Alarm, first_seq: Seq, load_cost: LoadCost) -> Self {
        let summary = run.summary();
        let mut tasks = BTreeMap::new();
        for (operation_key, task) in run.tasks() {
            tasks.insert(operation_key, StoredTask::of(run, operation_key, &task));
        }
        Self {
            summary_entries: index::summary_entries(&run.key().namespace, &summary),
            summary: Some(summary),
            alarm_entry: index::alarm_entry(run, alarm),
            gate_entry: index::gate_entry(run),
            borrower_entry: borrower_entry(run),
            counts: index::run_counts(run),
            tasks,
            callback_entries: CallbackEntries::of(run),
            heartbeats: StoredHeartbeats::default(),
            first_seq,
            load_cost,
            postponed_until: 0,
            trim_before: None,
        }
    }

    /// Returns all of the run's index entries.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.summary_entries
            .iter()
            .chain(&self.alarm_entry)
            .chain(&self.gate_entry)
            .chain(&self.borrower_entry)
            .chain(self.tasks.values().flat_map(|task| &task.entries))
            .chain(self.callback_entries.iter())
    }

    /// Returns the key groups that count the run or one of its tasks without an entry.
    pub(crate) fn counts(&self) -> impl Iterator<Item = &Bytes> {
        let of_tasks = self.tasks.values().flat_map(|task| &task.counts);
        self.counts.iter().chain(of_tasks)
    }

    /// Returns the first event that has not been trimmed.
    pub(crate) fn first_seq(&self) -> Seq {
        self.first_seq
    }

    /// Adds the run to the indexes. They must not have it yet.
    pub(crate) fn add_to_indexes(&self, commit: &mut Commit) {
        for entry in self.entries() {
            commit.reindex(&[], slice::from_ref(entry));
        }
        commit.change_counts(self.counts(), 1);
    }

    /// Makes the next commit trim the events before `seq`.
    pub fn trim(&mut self, seq: Seq) {
        self.trim_before = if seq > self.first_seq {
            Some(seq)
        } else {
            None
        };
    }

    /// Returns the commit for a run's changes. If the commit refers to payloads, this writes them.
    pub async fn record(
        &mut self,
        partition: &Partition,
        run: &mut Run,
        changes: &Changes,
    ) -> Result<Commit> {
        let mut commit = Commit::default();
        self.heartbeats.record(&mut commit, run, changes);
        record_streams(&mut commit, run);
        if changes.events.is_empty() && self.trim_before.is_none() {
            return Ok(commit);
        }
        let alarm = run.alarm();
        let lineage = run.lineage();
        if let Some(last) = changes.events.last() {
            commit.event_time = last.time;
            let mut page = codec::encode(&Page {
                events: &changes.events,
                alarm,
            });
            self.load_cost.page_bytes += page.len();
            if page.len() > MAX_INLINE_BYTES {
                let name = format!("page-{}", last.seq);
                page = self
                    .write_payload(partition, run, &name, page, &mut commit)
                    .await?;
            }
            commit.put(Key::page(run.key(), lineage, last.seq), page);
        }

        if let Some(mut root) = self.snapshot_if_due(run, alarm) {
            let has_trimmed = self.trim_before.is_some();
            let is_payload = root.len() > MAX_INLINE_BYTES;
            if is_payload {
                let name = format!("snapshot-{}", run.next_seq());
                root = self
                    .write_payload(partition, run, &name, root, &mut commit)
                    .await?;
            }
            self.trim_before = None;
            if has_trimmed || is_payload {
                let garbage = Garbage {
                    pages_before: self.first_seq,
                    snapshots_before: run.next_seq(),
                    ..Garbage::all_of(run)
                };
                garbage.add_to(&mut commit);
            }
            commit.put(Key::root(run.key()), root);
        } else if self.is_new() {
            let root = Root::<()> {
                lineage,
                first_seq: Seq::FIRST,
                snapshot: None,
            };
            commit.put(Key::root(run.key()), codec::encode(&root));
        }
        self.reindex(&mut commit, run, alarm, changes);
        Ok(commit)
    }

    /// Returns the commit that deletes the run. A later sweep removes the run's history.
    pub fn delete(self, run: &Run) -> Commit {
        let mut commit = Commit::default();
        for entry in self.entries() {
            commit.reindex(slice::from_ref(entry), &[]);
        }
        commit.change_counts(self.counts(), -1);
        commit.delete(Key::root(run.key()));
        Garbage::all_of(run).add_to(&mut commit);
        commit
    }

    fn is_new(&self) -> bool {
        self.summary.is_none()
    }

    /// Returns a root with a new snapshot, if that makes loading much cheaper or a trim needs it.
    ///
    /// With this rule, snapshots add only a constant factor to what is written. And loading reads
    /// only a constant factor more than the run's live state.
    fn snapshot_if_due(&mut self, run: &Run, alarm: Alarm) -> Option<Bytes> {
        let is_trimming = self.trim_before.is_some();
        let events = run.next_seq().events_since(self.load_cost.snapshot_seq);
        let items_now = self.load_cost.snapshot_entries + events;
        let items_after = run.snapshot_entries();
        let is_due = items_now >= MIN_EVENTS_PER_SNAPSHOT + 4 * items_after
            && items_now >= self.postponed_until;
        if !is_due && !is_trimming {
            return None;
        }

        self.first_seq = self
            .trim_before
            .unwrap_or(self.first_seq)
            .min(run.next_seq());
        let root = codec::encode(&Root {
            lineage: run.lineage(),
            first_seq: self.first_seq,
            snapshot: Some(Snapshot { run, alarm }),
        });
        // Counting items underestimates a run that has a few large values, so compare sizes too.
        let max_bytes =
            SMALL_SNAPSHOT_BYTES + self.load_cost.page_bytes + self.load_cost.snapshot_bytes / 2;
        if root.len() > max_bytes && !is_trimming {
            self.postponed_until = items_now + events;
            return None;
        }
        self.load_cost = LoadCost {
            snapshot_seq: run.next_seq(),
            snapshot_entries: items_after,
            snapshot_bytes: root.len(),
            page_bytes: 0,
        };
        self.postponed_until = 0;
        Some(root)
    }

    /// Adds the writes that make the run's index entries match the run.
    fn reindex(&mut self, commit: &mut Commit, run: &Run, alarm: Alarm, changes: &Changes) {
        let summary = run.summary();
        if self.summary.as_ref() != Some(&summary) {
            let entries = index::summary_entries(&run.key().namespace, &summary);
            commit.reindex(&self.summary_entries, &entries);
            self.summary_entries = entries;
            self.summary = Some(summary);
        }

        let alarm_entry = index::alarm_entry(run, alarm);
        commit.reindex(self.alarm_entry.as_slice(), alarm_entry.as_slice());
        self.alarm_entry = alarm_entry;

        let gate_entry = index::gate_entry(run);
        commit.reindex(self.gate_entry.as_slice(), gate_entry.as_slice());
        self.gate_entry = gate_entry;

        let borrower_entry = borrower_entry(run);
        commit.reindex(self.borrower_entry.as_slice(), borrower_entry.as_slice());
        self.borrower_entry = borrower_entry;

        let counts = index::run_counts(run);
        commit.recount(&self.counts, &counts);
        self.counts = counts;

        self.callback_entries.reindex(commit, run, changes);

        for &operation_key in &changes.operation_keys {
            let old = self.tasks.remove(&operation_key).unwrap_or_default();
            let new = match run.task(operation_key) {
                Some(task) => StoredTask::of(run, operation_key, &task),
                None => StoredTask::default(),
            };
            commit.reindex(&old.entries, &new.entries);
            commit.recount(&old.counts, &new.counts);
            if !new.entries.is_empty() {
                self.tasks.insert(operation_key, new);
            }
        }
    }

    /// Writes a record as a payload, and returns the pointer that `commit` must store for it.
    async fn write_payload(
        &self,
        partition: &Partition,
        run: &Run,
        name: &str,
        record: Bytes,
        commit: &mut Commit,
    ) -> Result<Bytes> {
        if self.is_new() {
            // If the run's first commit is lost, nothing would lead a sweep to the payload. So the
            // payload is marked as garbage first, and the run's commit removes the mark.
            let garbage = Garbage {
                pending_writer: Some(partition.writer_id),
                ..Garbage::all_of(run)
            };
            let mut mark = Commit::default();
            garbage.add_to(&mut mark);
            partition.commit(mark).await?;
            commit.delete(garbage.key());
        }
        let folder = payload_folder(run.key(), run.lineage());
        let path = format!("{folder}/{name}-{}", Digest::of(&record));
        partition.store.objects().put(&path, record).await?;
        Ok(codec::encode_pointer(&path))
    }
}

#[cfg(test)]
mod tests {
    use reprise_core::{Json, Limits, Name, Time};
    use serde_json::{Value, json};

    use super::*;
    use crate::testing::{memory_store, new_run, open_partition, record};

    struct Fixture {
        partition: Partition,
        run: Run,
        stored_run: StoredRun,
    }

    impl Fixture {
        async fn new(input: Value) -> Self {
            let mut fixture = Self {
                partition: open_partition(&memory_store().await, 1).await,
                run: new_run("run", json!({ "input": input })),
                stored_run: StoredRun::default(),
            };
            assert!(!fixture.commit().await, "a new run has no snapshot");
            fixture
        }

        /// Commits the run's changes, and returns whether the store now has a snapshot of them.
        async fn commit(&mut self) -> bool {
            let commit = record(&self.partition, &mut self.run, &mut self.stored_run).await;
            self.partition.commit(commit).await.unwrap();
            let reader = self.partition.reader();
            let root = reader.get::<Root>(Key::root(self.run.key())).await;
            let snapshot = root.unwrap().unwrap().record.snapshot;
            snapshot.is_some_and(|snapshot| snapshot.run.next_seq() == self.run.next_seq())
        }

        /// Adds an event that makes the history longer, but not the run's live state.
        fn print(&mut self) {
            self.run
                .at(Time::default())
                .print(&Name::fixed("w"), "x".repeat(100));
        }

        /// Commits one event at a time until a snapshot is written, and returns how many it took.
        async fn events_until_snapshot(&mut self) -> u64 {
            for events in 1..10_000 {
                self.print();
                if self.commit().await {
                    return events;
                }
            }
            panic!("no snapshot was written");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_snapshot_is_written_when_loading_would_read_far_more_than_the_live_state() {
        let mut fixture = Fixture::new(Value::Null).await;
        let live = fixture.run.snapshot_entries();
        fixture.events_until_snapshot().await;
        assert_eq!(fixture.run.next_seq().get(), 32 + 4 * live);
        // From now on, loading also reads the entries of the last snapshot.
        assert_eq!(fixture.events_until_snapshot().await, 32 + 3 * live);

        // The rule gives the same result for a run that has been loaded again.
        let loaded = fixture.partition.reader().load(fixture.run.key()).await;
        fixture.stored_run = loaded.unwrap().unwrap().stored_run;
        assert_eq!(fixture.events_until_snapshot().await, 32 + 3 * live);
    }

    #[tokio::test(start_paused = true)]
    async fn a_run_whose_live_state_grows_with_its_history_gets_no_snapshot() {
        let mut fixture = Fixture::new(Value::Null).await;
        for _ in 0..200 {
            let mut change = fixture.run.at(Time::default());
            change
                .send(Name::fixed("unread"), Json::null(), &Limits::default())
                .unwrap();
            assert!(!fixture.commit().await);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_large_snapshot_is_postponed_until_the_pages_are_large_too() {
        let mut fixture = Fixture::new("x".repeat(50_000).into()).await;
        let usual_interval = 32 + 3 * fixture.run.snapshot_entries();
        fixture.events_until_snapshot().await;
        let interval = fixture.events_until_snapshot().await;
        assert!(interval >= 2 * usual_interval, "{interval}");
        // Each attempt that finds the snapshot too large doubles the interval.
        assert_eq!(interval % usual_interval, 0);
        assert!((interval / usual_interval).is_power_of_two(), "{interval}");
    }

    #[tokio::test(start_paused = true)]
    async fn a_trim_always_writes_a_snapshot() {
        let mut fixture = Fixture::new(Value::Null).await;
        let seq = fixture.run.next_seq();
        fixture.stored_run.trim(seq);
        assert!(fixture.commit().await);
        assert_eq!(fixture.stored_run.first_seq(), seq);

        // Those events have been trimmed already.
        fixture.stored_run.trim(seq);
        fixture.print();
        assert!(!fixture.commit().await);
    }
}
