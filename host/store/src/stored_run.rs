//! Turns a run's changes into a commit.
//!
//! A run is stored as a root and pages of events, one page for each commit. Now and then the root also gets a
//! snapshot, so that loading need not read the pages before it.

use std::collections::BTreeMap;

use bytes::Bytes;
use reprise_core::event::{OperationKey, Recorded};
use reprise_core::run::{Alarm, Changes};
use reprise_core::view::Summary;
use reprise_core::{Digest, Result, Run, RunKey, Seq};
use serde::{Deserialize, Serialize};

use crate::garbage::{Garbage, payload_folder};
use crate::index::{self, Entry};
use crate::keys::{Family, Key};
use crate::{Commit, Partition, codec};

/// A larger record becomes an object of its own, so that compaction does not copy it again and again.
const MOST_INLINE_BYTES: usize = 256 << 10;
const LEAST_EVENTS_PER_SNAPSHOT: u64 = 32;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Root<R = Box<Run>> {
    pub lineage: u64,
    /// Earlier events have been trimmed.
    pub first_seq: Seq,
    pub snapshot: Option<(R, Alarm)>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Page<E = Vec<Recorded>> {
    pub events: E,
    /// Which of the two alarm indexes has the run after this commit.
    pub alarm: Alarm,
}

/// Names the proof that a request has been carried out.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ReceiptKey {
    /// A client's idempotency key. The receipt outlives the run, and expires after a day.
    Client(String),
    /// The last letter from one run. The receipt lasts as long as the receiver's lineage.
    Outbox {
        receiver: u64,
        sender: u64,
        sender_id: reprise_core::RunId,
    },
}

impl ReceiptKey {
    pub(crate) fn in_run(&self, run: &RunKey) -> Key {
        match self {
            Self::Client(key) => Key::new(Family::Idempotency).run(run).bytes(key.as_bytes()),
            Self::Outbox {
                receiver,
                sender,
                sender_id,
            } => Key::history(run, *receiver)
                .byte(b'l')
                .number(*sender)
                .name(sender_id),
        }
    }
}

impl Commit {
    pub fn add_receipt(&mut self, run: &RunKey, key: &ReceiptKey, receipt: &impl Serialize) {
        match key {
            ReceiptKey::Client(_) => self.put_receipt(key.in_run(run), codec::encode(receipt)),
            ReceiptKey::Outbox { .. } => self.put(key.in_run(run), codec::encode(receipt)),
        }
    }
}

/// What the store holds for one run, as far as its next commit needs to know.
#[derive(Default)]
pub struct StoredRun {
    /// Nothing, until the run's first commit.
    summary: Option<Summary>,
    listings: Vec<Entry>,
    alarm: Option<Entry>,
    gate: Option<Entry>,
    slot: Option<Bytes>,
    tasks: BTreeMap<OperationKey, Entry>,

    first_seq: Seq,
    backlog: Backlog,
    /// How much loading must have to read before another snapshot is considered.
    next_check: u64,
    trim: Option<Seq>,
}

/// What loading the run has to read.
#[derive(Default)]
pub(crate) struct Backlog {
    pub snapshot_seq: Seq,
    pub snapshot_weight: u64,
    pub snapshot_bytes: usize,
    pub page_bytes: usize,
}

impl StoredRun {
    pub(crate) fn of_stored(run: &Run, alarm: Alarm, first_seq: Seq, backlog: Backlog) -> Self {
        let summary = run.summary();
        Self {
            listings: index::of_summary(&run.key().namespace, &summary),
            summary: Some(summary),
            alarm: index::of_alarm(run, alarm),
            gate: index::of_gate(run),
            slot: index::slot_count(run),
            tasks: run
                .tasks()
                .map(|(operation_key, task)| {
                    (
                        operation_key,
                        index::of_task(run.key(), operation_key, task),
                    )
                })
                .collect(),
            first_seq,
            backlog,
            next_check: 0,
            trim: None,
        }
    }

    /// Every index entry that the run has.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.listings
            .iter()
            .chain(&self.alarm)
            .chain(&self.gate)
            .chain(self.tasks.values())
    }

    /// Earlier events have been trimmed.
    pub(crate) fn first_seq(&self) -> Seq {
        self.first_seq
    }

    /// Adds the run to indexes that do not have it.
    pub(crate) fn index(&self, commit: &mut Commit) {
        self.entries()
            .for_each(|entry| commit.reindex(&[], std::slice::from_ref(entry)));
        commit.count(self.slot.clone(), 1);
    }

    /// Has the next commit forget the events before `seq`.
    pub fn trim(&mut self, seq: Seq) {
        self.trim = (seq > self.first_seq).then_some(seq);
    }

    /// Writes any large record to its own object, and gives the commit that refers to it.
    pub async fn record(
        &mut self,
        partition: &Partition,
        run: &mut Run,
        changes: &Changes,
    ) -> Result<Commit> {
        let mut commit = Commit::default();
        if changes.events.is_empty() && self.trim.is_none() {
            return Ok(commit);
        }
        let (alarm, lineage, is_new) = (run.alarm(), run.lineage(), self.summary.is_none());
        if let Some(last) = changes.events.last() {
            let page = codec::encode(&Page {
                events: &changes.events,
                alarm,
            });
            self.backlog.page_bytes += page.len();
            let page = self
                .spill(partition, run, ("page", last.seq), page, &mut commit)
                .await?;
            commit.put(Key::page(run.key(), lineage, last.seq), page);
        }
        if let Some(root) = self.snapshot(run, alarm) {
            let root = self
                .spill(
                    partition,
                    run,
                    ("snapshot", run.next_seq()),
                    root,
                    &mut commit,
                )
                .await?;
            if self.trim.take().is_some() || codec::pointer(&root).is_some() {
                let (pages_before, snapshots_before) = (self.first_seq, run.next_seq());
                Garbage {
                    pages_before,
                    snapshots_before,
                    ..Garbage::all_of(run)
                }
                .add_to(&mut commit);
            }
            commit.put(Key::root(run.key()), root);
        } else if is_new {
            commit.put(
                Key::root(run.key()),
                codec::encode(&Root::<()> {
                    lineage,
                    first_seq: Seq::FIRST,
                    snapshot: None,
                }),
            );
        }
        self.reindex(&mut commit, run, alarm, changes);
        Ok(commit)
    }

    /// The commit that deletes the run. Its history is left to the sweeper.
    pub fn delete(self, run: &Run) -> Commit {
        let mut commit = Commit::default();
        self.entries()
            .for_each(|entry| commit.reindex(std::slice::from_ref(entry), &[]));
        commit.count(self.slot, -1);
        commit.delete(Key::root(run.key()));
        Garbage::all_of(run).add_to(&mut commit);
        commit
    }

    /// A root with a snapshot, if the pages since the last one outweigh it. So snapshots add a constant factor to
    /// what is written, and loading costs a constant factor over what is live.
    fn snapshot(&mut self, run: &Run, alarm: Alarm) -> Option<Bytes> {
        let events = run.next_seq().events_since(self.backlog.snapshot_seq);
        let weight = run.snapshot_entries();
        // What loading reads now, against what it would read after a snapshot.
        let is_due = events + self.backlog.snapshot_weight
            >= (LEAST_EVENTS_PER_SNAPSHOT + 4 * weight).max(self.next_check);
        if !is_due && self.trim.is_none() {
            return None;
        }
        self.first_seq = self.trim.unwrap_or(self.first_seq).min(run.next_seq());
        let root = codec::encode(&Root {
            lineage: run.lineage(),
            first_seq: self.first_seq,
            snapshot: Some((run, alarm)),
        });
        // A few large values weigh little by count.
        if root.len() > 4096 + self.backlog.page_bytes + self.backlog.snapshot_bytes / 2
            && self.trim.is_none()
        {
            self.next_check = 2 * events + self.backlog.snapshot_weight;
            return None;
        }
        self.backlog = Backlog {
            snapshot_seq: run.next_seq(),
            snapshot_weight: weight,
            snapshot_bytes: root.len(),
            page_bytes: 0,
        };
        self.next_check = 0;
        Some(root)
    }

    fn reindex(&mut self, commit: &mut Commit, run: &Run, alarm: Alarm, changes: &Changes) {
        let summary = run.summary();
        if self.summary.as_ref() != Some(&summary) {
            let listings = index::of_summary(&run.key().namespace, &summary);
            commit.reindex(&self.listings, &listings);
            (self.listings, self.summary) = (listings, Some(summary));
        }
        for (old, new) in [
            (&mut self.alarm, index::of_alarm(run, alarm)),
            (&mut self.gate, index::of_gate(run)),
        ] {
            commit.reindex(old.as_slice(), new.as_slice());
            *old = new;
        }
        let slot = index::slot_count(run);
        if slot != self.slot {
            commit.count(std::mem::replace(&mut self.slot, slot.clone()), -1);
            commit.count(slot, 1);
        }
        for &operation_key in &changes.operation_keys {
            let new = run
                .task(operation_key)
                .map(|task| index::of_task(run.key(), operation_key, task));
            commit.reindex(self.tasks.remove(&operation_key).as_slice(), new.as_slice());
            self.tasks.extend(new.map(|entry| (operation_key, entry)));
        }
    }

    /// Gives a small record back. A large one becomes an object, and this gives the pointer for `commit`.
    async fn spill(
        &self,
        partition: &Partition,
        run: &Run,
        (what, seq): (&str, Seq),
        record: Bytes,
        commit: &mut Commit,
    ) -> Result<Bytes> {
        if record.len() <= MOST_INLINE_BYTES {
            return Ok(record);
        }
        if self.summary.is_none() {
            // If a run's first commit never lands, nothing else would lead a sweep to the object.
            let garbage = Garbage {
                spared_by: Some(partition.opening),
                ..Garbage::all_of(run)
            };
            let mut notice = Commit::default();
            garbage.add_to(&mut notice);
            partition.commit(notice).await?;
            commit.delete(garbage.key());
        }
        let path = format!(
            "{}/{what}-{seq}-{}",
            payload_folder(run.key(), run.lineage()),
            Digest::of(&record)
        );
        partition.store.put(&path, record).await?;
        Ok(codec::pointer_to(&path))
    }
}
