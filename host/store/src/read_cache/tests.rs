use futures::future::join_all;
use reprise_core::{Json, Limits, Name, Run, Time};
use serde_json::json;

use super::*;
use crate::codec;
use crate::stored_run::StoredRun;
use crate::testing::{memory_store, new_run, open_partition, record};

struct Writing {
    run: Run,
    stored_run: StoredRun,
}

impl Writing {
    async fn start(partition: &Partition, id: &str, input: &str) -> Self {
        let mut writing = Self {
            run: new_run(id, json!({ "input": input })),
            stored_run: StoredRun::default(),
        };
        writing.commit(partition).await;
        writing
    }

    fn send(&mut self, message: &str) {
        let mut change = self.run.at(Time::default());
        let message = Json::of(&message);
        change
            .send(Name::fixed("in"), message, &Limits::default())
            .unwrap();
    }

    fn print(&mut self, text: &str) {
        let mut change = self.run.at(Time::default());
        change.print(&Name::fixed("w"), text.into());
    }

    async fn commit(&mut self, partition: &Partition) {
        let commit = record(partition, &mut self.run, &mut self.stored_run).await;
        partition.commit(commit).await.unwrap();
    }

    async fn read(&self, cache: &ReadCache, partition: &Partition) -> RunRef {
        let run = cache.run(partition, self.run.key()).await;
        run.unwrap().unwrap()
    }
}

async fn partition() -> Partition {
    open_partition(&memory_store().await, 1).await
}

/// Two reads give the same address only if the run was neither loaded again nor copied.
fn input_address(run: &Run) -> *const u8 {
    run.start().input.as_str().as_ptr()
}

#[tokio::test(start_paused = true)]
async fn a_read_sees_exactly_what_is_durable_through_snapshots_trims_and_a_delete() {
    let partition = partition().await;
    let cache = ReadCache::new(1 << 20);
    let mut writing = Writing::start(&partition, "run", "").await;
    for round in 0..100 {
        let before = codec::encode(&writing.run);
        writing.print("x");
        if round % 25 == 0 {
            writing.send("hello");
            writing.stored_run.trim(writing.run.next_seq());
        }
        let commit = record(&partition, &mut writing.run, &mut writing.stored_run).await;
        let earlier = writing.read(&cache, &partition).await;
        partition.commit(commit).await.unwrap();
        let later = writing.read(&cache, &partition).await;
        assert_eq!(codec::encode(&*earlier), before);
        assert_eq!(codec::encode(&*later), codec::encode(&writing.run));
    }
    let Writing { run, stored_run } = writing;
    partition.commit(stored_run.delete(&run)).await.unwrap();
    assert!(cache.run(&partition, run.key()).await.unwrap().is_none());
}

#[tokio::test(start_paused = true)]
async fn a_run_is_loaded_once_and_then_gets_only_its_new_pages() {
    let partition = partition().await;
    let cache = ReadCache::new(1 << 20);
    // The run is larger than the whole cache.
    let mut writing = Writing::start(&partition, "run", &"x".repeat(2 << 20)).await;
    let reads = join_all((0..40).map(|_| writing.read(&cache, &partition))).await;
    let address = input_address(&reads[0]);
    assert!(reads.iter().all(|run| input_address(run) == address));

    writing.send("hello");
    writing.commit(&partition).await;
    let run = writing.read(&cache, &partition).await;
    assert_eq!(run.channel_length("in"), 1);
    assert_eq!(input_address(&run), address);
}

#[tokio::test(start_paused = true)]
async fn the_cache_keeps_to_its_size_and_drops_what_nobody_reads() {
    let partition = partition().await;
    let cache = ReadCache::new(100_000);
    for number in 0..20 {
        let writing = Writing::start(&partition, &number.to_string(), &"x".repeat(20_000)).await;
        writing.read(&cache, &partition).await;
        assert!((20_000..100_000).contains(&cache.bytes()));
    }
    cache.drop_unused();
    assert!(cache.bytes() > 0);
    tokio::time::advance(MAX_UNUSED_TIME).await;
    cache.drop_unused();
    assert_eq!(cache.bytes(), 0);
}

#[tokio::test(start_paused = true)]
async fn spans_follow_the_run_unless_they_are_too_large() {
    let partition = partition().await;
    let cache = ReadCache::new(100_000);
    let statuses = async |writing: &Writing| {
        let run = writing.read(&cache, &partition).await;
        let read = |spans: &[Span], _| Vec::from_iter(spans.iter().map(|s| s.status.as_str()));
        cache.spans(&partition, run, read).await.unwrap()
    };
    let mut small = Writing::start(&partition, "small", "").await;
    assert_eq!(statuses(&small).await.unwrap(), ["RUNNING"]);
    small.run.at(Time::default()).fail(None).unwrap();
    small.commit(&partition).await;
    assert_eq!(statuses(&small).await.unwrap(), ["CANCELED"]);
    small.stored_run.trim(small.run.next_seq());
    small.commit(&partition).await;
    assert!(statuses(&small).await.unwrap().is_empty());

    let large = Writing::start(&partition, "large", &"x".repeat(30_000)).await;
    assert_eq!(statuses(&large).await, None);
}

#[tokio::test(start_paused = true)]
async fn a_log_is_read_without_the_large_values_beside_it() {
    let partition = partition().await;
    let mut writing = Writing::start(&partition, "run", "").await;
    let first = writing.run.next_seq();
    writing.print("before");
    writing.send(&"x".repeat(1 << 20));
    writing.print("after");
    writing.commit(&partition).await;
    let read = async |from, limit| {
        let reader = partition.reader();
        let prints = reader.prints(writing.run.key(), from, limit).await;
        let prints = prints.unwrap().unwrap();
        (prints.events.len(), prints.end)
    };
    let end = writing.run.next_seq();
    assert_eq!(read(Seq::FIRST, 100).await, (2, Some(end)));

    let objects = partition.store.objects();
    let payloads = objects.list("payloads").await.unwrap();
    objects.delete(&payloads[0]).await.unwrap();
    assert_eq!(read(Seq::FIRST, 100).await, (2, Some(end)));
    assert_eq!(read(first, 2).await, (1, Some(first.skip(2))));
    assert_eq!(read(end, 100).await, (0, None));
}
