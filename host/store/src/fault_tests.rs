//! Tests of faults that SlateDB alone would not survive, or not notice.

use std::time::Duration;

use reprise_core::{Duration as Span, Result, Time};

use crate::keys::{Family, Key};
use crate::testing::{crash, memory_store};
use crate::{Commit, Partition, Store};

async fn open(store: &Store, now: Time) -> Result<Partition> {
    Partition::open(store, 0, rand::random(), now).await
}

async fn write(partition: &Partition, number: u64, bytes: usize) {
    let mut commit = Commit::default();
    commit.put(
        Key::new(Family::EngineRecord).number(number),
        vec![0; bytes].into(),
    );
    partition.commit(commit).await.unwrap();
}

#[tokio::test]
async fn a_log_object_that_is_missing_from_the_middle_is_never_skipped() {
    for lost in 1..11 {
        let store = memory_store().await;
        let partition = open(&store, Time::default()).await.unwrap();
        for number in 0..10 {
            write(&partition, number, 1).await;
        }
        crash(partition).await;
        store
            .objects()
            .delete(&format!("partitions/0/wal/{lost:020}.sst"))
            .await
            .unwrap();
        for _ in 0..2 {
            let error = open(&store, Time::default())
                .await
                .err()
                .expect("the partition must not open");
            assert!(
                error.message.contains("damaged") && error.message.contains(&lost.to_string()),
                "{error}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_scan_returns_each_row_of_its_snapshot_once() {
    let partition = open(&memory_store().await, Time::default()).await.unwrap();
    for number in [1, 3, 5] {
        write(&partition, number, 1).await;
    }
    let mut rows = partition.reader().family_rows(Family::EngineRecord);
    let mut numbers = Vec::new();
    while let Some(row) = rows.next().await.unwrap() {
        numbers.push(row.key[8]);
        write(&partition, u64::from(row.key[8]) + 1, 1).await;
        tokio::time::sleep(Duration::from_secs(61)).await;
    }
    assert_eq!(numbers, [1, 3, 5]);
}

#[tokio::test]
async fn a_partition_opens_after_an_owner_whose_clock_was_a_year_ahead() {
    let store = memory_store().await;
    let now = Time::default() + Span::from_secs(1_700_000_000);
    let ahead = open(&store, now + Span::from_secs(365 * 86_400))
        .await
        .unwrap();
    for number in 0..40 {
        write(&ahead, number, 1 << 20).await;
    }
    drop(ahead);
    let partition = open(&store, now).await.unwrap();
    for number in 40..80 {
        write(&partition, number, 1 << 20).await;
    }
    partition.close().await.unwrap();
}
