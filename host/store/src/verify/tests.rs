//! Each test damages a consistent partition in one way.

use reprise_core::event::{Event, Recorded};
use reprise_core::run::Alarm;
use reprise_core::view::Summary;
use reprise_core::{Json, Name, Seq, Status};
use serde_json::json;

use super::*;
use crate::commit::Commit;
use crate::records::{Root, Snapshot};
use crate::testing::{memory_store, new_run, open_partition, record};

/// Stores one run, commits `damage`, and returns all the messages of a verification.
async fn verify(damage: impl FnOnce(&mut Commit, &mut Run, StoredRun)) -> String {
    let partition = open_partition(&memory_store().await, 1).await;
    let start = json!({
        "input": null,
        "traits": { "actor": false, "has_updates": false, "search": { "tags": "keyword_list" } },
        "attributes": { "tags": ["a", "b", "a"] },
    });
    let mut run = new_run("run", start);
    let mut stored_run = StoredRun::default();
    let first_commit = record(&partition, &mut run, &mut stored_run).await;
    partition.commit(first_commit).await.unwrap();
    let mut commit = Commit::default();
    damage(&mut commit, &mut run, stored_run);
    partition.commit(commit).await.unwrap();

    let mut verifier = Verifier::new(partition.reader());
    while verifier.next_run().await.unwrap().is_some() {}
    let findings = verifier.finish().await.unwrap();
    let mut messages = Vec::new();
    for fault in findings.faults {
        messages.push(fault.message);
    }
    for key in findings.unreadable {
        let loaded = partition.reader().load_and_check(&key).await;
        messages.push(loaded.err().unwrap().message);
    }
    messages.join("\n")
}

#[track_caller]
fn assert_contains(report: &str, phrase: &str) {
    assert!(report.contains(phrase), "expected {phrase:?} in {report:?}");
}

fn put_snapshot(commit: &mut Commit, run: &Run, alarm: Alarm) {
    let root = Root {
        lineage: run.lineage(),
        first_seq: Seq::FIRST,
        snapshot: Some(Snapshot { run, alarm }),
    };
    commit.put(Key::root(run.key()), codec::encode(&root));
}

#[tokio::test]
async fn a_consistent_partition_has_no_faults() {
    let report = verify(|commit, run, _| put_snapshot(commit, run, Alarm::Busy)).await;
    assert_eq!(report, "");
}

#[tokio::test]
async fn missing_outdated_and_orphaned_index_entries_are_found() {
    let first_key = |stored_run: &StoredRun| stored_run.entries().next().unwrap().key.clone();
    let missing = verify(|commit, _, stored_run| commit.delete(first_key(&stored_run)));
    assert_contains(&missing.await, "is missing");

    let outdated = verify(|commit, _, stored_run| commit.put(first_key(&stored_run), "old".into()));
    assert_contains(&outdated.await, "is out of date");

    let orphaned = verify(|commit, run, _| {
        let summary = Summary {
            status: Status::Failed,
            ..run.summary()
        };
        let status_entry = index::summary_entries(&run.key().namespace, &summary).pop();
        commit.reindex(&[], status_entry.as_slice());
    });
    assert_contains(&orphaned.await, "should not be there");
}

#[tokio::test]
async fn wrong_index_counts_are_found() {
    let too_high = verify(|commit, run, _| commit.change_counts(&index::run_counts(run), 1));
    assert_contains(&too_high.await, "is 2, not 1");

    let too_low = verify(|commit, _, stored_run| {
        let group = stored_run.entries().find_map(|entry| entry.group.clone());
        commit.change_count(group, -1);
    });
    assert_contains(&too_low.await, "is 0, not 1");
}

#[tokio::test]
async fn a_run_with_work_needs_its_alarm() {
    let report = verify(|commit, run, _| put_snapshot(commit, run, Alarm::Never)).await;
    assert_contains(&report, "nothing will wake it");
}

#[tokio::test]
async fn a_snapshot_must_equal_the_fold_of_a_complete_history() {
    let different = verify(|commit, run, _| {
        let event = Event::Overridden {
            set: [(Name::fixed("extra"), Json::null())].into(),
            remove: Vec::new(),
        };
        run.apply(&Recorded {
            seq: run.next_seq().previous(),
            time: run.create_time(),
            by: None,
            event,
        });
        put_snapshot(commit, run, Alarm::Busy);
    });
    assert_contains(&different.await, "its snapshot differs");

    let gap = verify(|commit, run, _| {
        put_snapshot(commit, run, Alarm::Busy);
        let last = run.next_seq().previous();
        commit.delete(Key::page(run.key(), run.lineage(), last));
    });
    assert_contains(&gap.await, "lacks event 0");
}
