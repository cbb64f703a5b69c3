use reprise_core::streams::{Chunk, Content, Discard, Origin, Streams};
use reprise_core::{ErrorKind, Json, Name, Result, Run, Seq, ThreadId, Time, json};
use serde_json::json;

use super::StreamEntry;
use crate::commit::Commit;
use crate::keys::Key;
use crate::partition::Partition;
use crate::testing::{memory_store, new_run, open_partition, record};
use crate::{StoredRun, codec};

/// A stored run with one stream. Its chunk number n was added before event n.
struct Fixture {
    partition: Partition,
    run: Run,
    stored_run: StoredRun,
}

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

/// Each letter is one value, of three bytes.
fn values(step: &str, letters: &str) -> Content {
    Content::Values {
        thread: ThreadId::FIRST,
        origin: Origin::Step(name(step)),
        values: letters.chars().map(|letter| Json::of(&letter)).collect(),
    }
}

impl Fixture {
    async fn new(contents: Vec<Content>) -> Self {
        let partition = open_partition(&memory_store().await, 1).await;
        let mut run = new_run("run", json!({ "input": null }));
        let mut stored_run = StoredRun::default();
        for _ in &contents {
            run.at(Time::default()).print(&name("w"), "event".into());
        }
        let mut commit = record(&partition, &mut run, &mut stored_run).await;
        let mut next_id = 1;
        for (number, content) in contents.into_iter().enumerate() {
            let chunk = Chunk {
                first_id: next_id,
                seq: Seq::FIRST.skip(number),
                bytes_before: 3 * (next_id - 1),
                content,
            };
            next_id = chunk.last_id() + 1;
            commit.put(chunk_key(&run, chunk.last_id()), codec::encode(&chunk));
        }
        let head = json!({
            "first_id": 1, "next_id": next_id, "dropped_bytes": 0, "total_bytes": 3 * (next_id - 1),
        });
        let streams = json!({"heads": {"s": head}, "sources": {}, "last_removed_id": 0});
        let streams: Streams = json::decode(&streams.to_string()).unwrap();
        commit.put(Key::streams(run.key(), 1), codec::encode(&streams));
        run.restore_streams(streams);
        partition.commit(commit).await.unwrap();
        Self {
            partition,
            run,
            stored_run,
        }
    }

    async fn read(&self, after: Option<u64>) -> Result<Vec<String>> {
        let reader = self.partition.reader();
        let stream = name("s");
        let entries = reader.stream_entries(self.run.key(), 1, &stream, after);
        let describe = |entry| match entry {
            StreamEntry::Value { id, value } => format!("{id}{}", value.decode::<char>().unwrap()),
            StreamEntry::Discard { id, ids, .. } => format!("{id}{ids:?}"),
        };
        Ok(entries.await?.into_iter().map(describe).collect())
    }

    async fn trim(&mut self, events: usize) {
        let before = Seq::FIRST.skip(events);
        let reader = self.partition.reader();
        reader.trim_streams(&mut self.run, before).await.unwrap();
        self.stored_run.trim(before);
        let commit = record(&self.partition, &mut self.run, &mut self.stored_run).await;
        self.partition.commit(commit).await.unwrap();
        self.partition.sweep().await.unwrap();
    }

    async fn stored_chunks(&self) -> usize {
        let prefix = Key::chunks(self.run.key(), 1);
        let mut rows = self.partition.reader().rows(prefix.clone()..prefix.end());
        let mut count = 0;
        while rows.next().await.unwrap().is_some() {
            count += 1;
        }
        count
    }
}

fn chunk_key(run: &Run, last_id: u64) -> Key {
    Key::chunks(run.key(), 1).name("s").number(last_id)
}

#[tokio::test(start_paused = true)]
async fn a_reader_goes_on_inside_a_chunk_and_gets_the_ids_of_a_discard() {
    let discard = Discard::Step {
        step: name("one"),
        from_id: 1,
    };
    let fixture = Fixture::new(vec![
        values("one", "ab"),
        values("one", "c"),
        values("two", "x"),
        values("one", "d"),
        Content::Discard(discard),
    ])
    .await;
    let rest = ["2b", "3c", "4x", "5d", "6[[1, 3], [5, 5]]"];
    assert_eq!(fixture.read(Some(1)).await.unwrap(), rest);
    assert!(fixture.read(Some(6)).await.unwrap().is_empty());
    for unknown in [7, u64::MAX] {
        let error = fixture.read(Some(unknown)).await.unwrap_err();
        assert_eq!(error.kind, ErrorKind::Conflict);
    }
}

#[tokio::test(start_paused = true)]
async fn a_trim_frees_the_old_chunks_and_tells_a_reader_who_has_missed_them() {
    let letters = ["ab", "c", "def", "g", "hi"];
    for events in 1..=letters.len() {
        let mut fixture = Fixture::new(letters.map(|it| values("one", it)).into()).await;
        fixture.trim(events).await;
        let last_trimmed = letters[..events].concat().len();
        let kept = letters[events..].concat();
        assert_eq!(fixture.stored_chunks().await, letters.len() - events);
        assert_eq!(
            fixture.run.streams().heads()["s"].bytes(),
            3 * kept.len() as u64
        );
        for after in [None, Some(last_trimmed as u64)] {
            assert_eq!(fixture.read(after).await.unwrap().len(), kept.len());
        }
        let gap = fixture
            .read(Some(last_trimmed as u64 - 1))
            .await
            .unwrap_err();
        assert!(gap.message.contains("retention"), "{gap}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_missing_chunk_is_damage_and_a_deleted_run_leaves_none() {
    let fixture = Fixture::new(vec![values("one", "a"), values("one", "b")]).await;
    let mut commit = Commit::default();
    commit.delete(chunk_key(&fixture.run, 1));
    fixture.partition.commit(commit).await.unwrap();
    assert_eq!(
        fixture.read(None).await.unwrap_err().kind,
        ErrorKind::Corrupt
    );
    let reader = fixture.partition.reader();
    assert!(reader.load_and_check(fixture.run.key()).await.is_err());

    let mut fixture = fixture;
    let commit = std::mem::take(&mut fixture.stored_run).delete(&fixture.run);
    fixture.partition.commit(commit).await.unwrap();
    fixture.partition.sweep().await.unwrap();
    assert_eq!(fixture.stored_chunks().await, 0);
}
