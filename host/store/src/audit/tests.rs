//! Each test damages a sound partition in one way.

use std::sync::Arc;

use object_store::memory::InMemory;
use reprise_core::run::Alarm;
use reprise_core::{Json, Name, Seq, Status, Time, json};

use super::*;
use crate::stored_run::Root;
use crate::{Commit, OpenOptions, Partition, Store};

/// All that an audit says of a partition with one run, after `damage` has been committed.
async fn audit(damage: impl FnOnce(&mut Commit, &mut Run, StoredRun)) -> String {
    let options = OpenOptions {
        create: true,
        partitions: None,
    };
    let store = Store::open_on(Arc::new(InMemory::new()), options)
        .await
        .unwrap();
    let partition = Partition::open(&store, 0, 1, Time::default())
        .await
        .unwrap();
    let start = format!(
        r#"{{"incarnation": 1, "workflow": "w", "digest": "{}", "state": "w", "input": null,
            "traits": {{"actor": false, "has_updates": false, "search": {{"tags": "keyword_list"}}}},
            "attributes": {{"tags": ["a", "b", "a"]}}}}"#,
        "0".repeat(64)
    );
    let key = RunKey {
        namespace: Default::default(),
        id: "run".parse().unwrap(),
    };
    let mut run = Run::create(
        &key,
        json::decode(&start).unwrap(),
        Time::from_micros(1),
        None,
    );
    let (mut stored_run, changes, mut commit) =
        (StoredRun::default(), run.take_changes(), Commit::default());
    partition
        .commit(
            stored_run
                .record(&partition, &mut run, &changes)
                .await
                .unwrap(),
        )
        .await
        .unwrap();
    damage(&mut commit, &mut run, stored_run);
    partition.commit(commit).await.unwrap();

    let mut audit = Verifier::new(partition.reader());
    while audit.next_run().await.unwrap().is_some() {}
    let Findings {
        faults, unreadable, ..
    } = audit.finish().await.unwrap();
    let mut report: String = faults
        .into_iter()
        .map(|fault| fault.message + "\n")
        .collect();
    for key in unreadable {
        report += &partition
            .reader()
            .load_and_check(&key)
            .await
            .err()
            .unwrap()
            .message;
    }
    report
}

#[track_caller]
fn assert_says(report: &str, phrase: &str) {
    assert!(report.contains(phrase), "expected {phrase:?} in {report:?}");
}

fn snapshot(commit: &mut Commit, run: &Run, alarm: Alarm) {
    let root = Root {
        lineage: run.lineage(),
        first_seq: Seq::FIRST,
        snapshot: Some((run, alarm)),
    };
    commit.put(Key::root(run.key()), codec::encode(&root));
}

#[tokio::test]
async fn a_sound_partition_has_no_faults() {
    assert_eq!(
        audit(|commit, run, _| snapshot(commit, run, Alarm::Busy)).await,
        ""
    );
}

#[tokio::test]
async fn indexes_are_checked_both_ways() {
    let first = |stored_run: &StoredRun| stored_run.entries().next().unwrap().key.clone();
    assert_says(
        &audit(|commit, _, stored_run| commit.delete(first(&stored_run))).await,
        "is missing",
    );
    assert_says(
        &audit(|commit, _, stored_run| commit.put(first(&stored_run), "old".into())).await,
        "is out of date",
    );
    let stray = audit(|commit, run, _| {
        let summary = reprise_core::view::Summary {
            status: Status::Failed,
            ..run.summary()
        };
        commit.reindex(
            &[],
            index::of_summary(&run.key().namespace, &summary)
                .last()
                .cloned()
                .as_slice(),
        );
    });
    assert_says(&stray.await, "should not be there");
}

#[tokio::test]
async fn the_census_is_counted_again() {
    assert_says(
        &audit(|commit, run, _| commit.count(index::slot_count(run), 1)).await,
        "the census has 2",
    );
    let lost = audit(|commit, _, stored_run| {
        commit.count(
            stored_run.entries().find_map(|entry| entry.bucket.clone()),
            -1,
        )
    });
    assert_says(&lost.await, "the census has 0");
}

#[tokio::test]
async fn a_run_with_work_needs_its_alarm() {
    assert_says(
        &audit(|commit, run, _| snapshot(commit, run, Alarm::Never)).await,
        "nothing will wake it",
    );
}

#[tokio::test]
async fn a_snapshot_must_be_the_fold_of_a_whole_history() {
    let differing = audit(|commit, run, _| {
        let (set, remove) = ([(Name::fixed("forged"), Json::null())].into(), Vec::new());
        let event = reprise_core::event::Event::Overridden { set, remove };
        run.apply(&reprise_core::event::Recorded {
            seq: run.next_seq().previous(),
            time: run.create_time(),
            by: None,
            event,
        });
        snapshot(commit, run, Alarm::Busy);
    });
    assert_says(&differing.await, "its snapshot differs");
    let gap = audit(|commit, run, _| {
        snapshot(commit, run, Alarm::Busy);
        commit.delete(Key::page(
            run.key(),
            run.lineage(),
            run.next_seq().previous(),
        ));
    });
    assert_says(&gap.await, "lacks event 0");
}
