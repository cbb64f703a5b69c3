//! Seeded property tests of keys, records and cursors. `cargo xtask fuzz` runs them with other
//! seeds.

use std::collections::BTreeMap;

use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::sample::Index as RandomIndex;
use proptest::test_runner::{Config, RngSeed};
use reprise_core::event::OperationKey;
use reprise_core::run::Task;
use reprise_core::search::SearchValue;
use reprise_core::view::{Stats, Summary};
use reprise_core::{ErrorKind, Json, Name, Namespace, OperationId, RunKey, Status, ThreadId, Time};

use crate::index::{self, Index};
use crate::keys::{self, Family, Key, KeyParser};
use crate::testing::{memory_store, new_run, open_partition};
use crate::{Commit, codec};

/// Many of these names use only a few letters, so that one name is often a prefix of another.
fn name<T: std::str::FromStr + std::fmt::Debug>() -> impl Strategy<Value = T> {
    "[ ab/é\u{10ffff}]{1,4}|\\PC{1,40}".prop_filter_map("not a name", |text| text.parse().ok())
}

fn run() -> impl Strategy<Value = RunKey> {
    (name(), name()).prop_map(|(namespace, id)| RunKey { namespace, id })
}

/// Some of these times are equal, some share a key group, and some are far apart.
fn time() -> impl Strategy<Value = Time> {
    prop_oneof![0..3_u64, 0..1_u64 << 26, 0..=Time::MAX.micros()].prop_map(Time::from_micros)
}

fn summary() -> impl Strategy<Value = Summary> {
    let value = prop_oneof![
        any::<String>().prop_map(SearchValue::Keyword),
        any::<i64>().prop_map(SearchValue::Integer),
        any::<f64>().prop_map(SearchValue::Float),
        time().prop_map(SearchValue::Time),
    ];
    let metadata = any::<Option<(String, i64)>>()
        .prop_map(|pair| pair.map(|pair| Json::of(&BTreeMap::from([pair]))));
    (
        name(),
        name(),
        time(),
        metadata,
        btree_map(name::<Name>(), value, 0..3),
    )
        .prop_map(|(id, workflow, create_time, metadata, attributes)| {
            let stats = Stats {
                create_time,
                start_time: None,
                end_time: None,
            };
            Summary {
                id,
                workflow,
                status: Status::Running,
                metadata,
                stats,
                close_time: None,
                attributes,
            }
        })
}

fn decode(bytes: &[u8]) -> reprise_core::Result<Summary> {
    codec::decode(bytes, || "the object".into())
}

/// Stores these runs in three namespaces with similar names. Then reads the first namespace in
/// pages of `limit` entries.
async fn read_by_page(runs: &[Summary], limit: usize) -> Vec<Summary> {
    let partition = open_partition(&memory_store().await, 1).await;
    let mut commit = Commit::default();
    for namespace in ["a", "ab", "a b"].map(|name| name.parse().unwrap()) {
        for run in runs {
            commit.reindex(&[], &index::summary_entries(&namespace, run));
        }
    }
    partition.commit(commit).await.unwrap();
    let index = Index::Status("a".parse().unwrap(), Status::Running);
    let mut read = Vec::new();
    let mut after = None;
    while read.len() <= runs.len() {
        let page = partition
            .reader()
            .scan(&index, after.as_deref(), limit)
            .await
            .unwrap();
        let Some(last) = page.last() else { break };
        after = Some(last.position.clone());
        read.extend(page.into_iter().filter_map(|item| item.summary));
    }
    read
}

/// Returns up to `max_len` bytes that are near the two ends of a byte's range.
fn extreme_bytes(max_len: usize) -> impl Strategy<Value = Vec<u8>> {
    vec(prop_oneof![0..2_u8, 254..=255_u8], 0..=max_len)
}

fn config() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..Config::default()
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn keys_sort_like_their_parts_and_can_be_parsed(
        a in (run(), any::<u64>()),
        b in (run(), any::<u64>()),
    ) {
        let [first, second] = [&a, &b].map(|(run, lineage)| Key::history(run, *lineage));
        prop_assert_eq!(first.cmp(&second), a.cmp(&b));
        let mut parser = KeyParser(&first.0[1..]);
        prop_assert_eq!(parser.run().zip(parser.number()), Some(a));
        prop_assert!(parser.0.is_empty());
    }

    #[test]
    fn a_range_has_exactly_the_keys_with_its_prefix(
        prefix in extreme_bytes(3),
        key in extreme_bytes(5),
    ) {
        let prefix = Key::new(Family::Root).bytes(&prefix);
        let key = Key::new(Family::Root).bytes(&key);
        let range = prefix.clone()..prefix.clone().end();
        prop_assert_eq!(range.contains(&key), key.0.starts_with(&prefix.0));
    }

    #[test]
    fn parsing_an_index_key_returns_its_run_and_group(
        namespace in name::<Namespace>(),
        summary in summary(),
        queue in name::<Name>(),
        claimed: bool,
        key in proptest::option::of(name::<Name>()),
        thread: u64,
        operation: u64,
    ) {
        let run = RunKey { namespace, id: summary.id.clone() };
        let operation_key = OperationKey::new(ThreadId::new(thread), OperationId::new(operation));
        let task = Task { queue, since: summary.listed_at(), claimed, key };
        let mut entries = index::summary_entries(&run.namespace, &summary);
        let start = new_run("any", serde_json::json!({"input": null})).start().clone();
        let owner = reprise_core::Run::create(&run, start, Time::default(), None);
        entries.extend(index::task_entries(&owner, operation_key, &task));
        for entry in entries {
            let parsed = index::parse_key(&entry.key).unwrap();
            prop_assert_eq!(&parsed.run, &run);
            prop_assert_eq!(parsed.group, entry.group.as_deref());
        }
    }

    #[test]
    fn a_damaged_key_never_panics(
        summary in summary(),
        offset: RandomIndex,
        byte: u8,
        is_truncated: bool,
    ) {
        for entry in index::summary_entries(&Namespace::default(), &summary) {
            let mut key = entry.key.to_vec();
            let offset = offset.index(key.len());
            key[offset] = byte;
            if is_truncated {
                key.truncate(offset + 1);
            }
            if let Some(group) = index::parse_key(&key).and_then(|parsed| parsed.group) {
                prop_assert!(key.starts_with(group));
            }
            if let Err(error) = keys::parse_root(&key) {
                prop_assert_eq!(error.kind, ErrorKind::Corrupt);
            }
        }
    }

    #[test]
    fn a_record_decodes_only_if_it_is_complete(summary in summary(), length: RandomIndex) {
        for bytes in [codec::encode(&summary), codec::encode_checked(&summary)] {
            prop_assert_eq!(&decode(&bytes).unwrap(), &summary);
            let truncated = &bytes[..length.index(bytes.len())];
            prop_assert_eq!(decode(truncated).unwrap_err().kind, ErrorKind::Corrupt);
        }
    }

    #[test]
    fn a_changed_byte_never_panics_and_is_noticed_where_there_is_a_checksum(
        summary in summary(),
        offset: RandomIndex,
        change in 1..=255_u8,
    ) {
        let decode_damaged = |bytes: bytes::Bytes| {
            let mut damaged = bytes.to_vec();
            damaged[offset.index(bytes.len())] ^= change;
            decode(&damaged)
        };
        if let Err(error) = decode_damaged(codec::encode(&summary)) {
            prop_assert_eq!(error.kind, ErrorKind::Corrupt);
        }
        let error = decode_damaged(codec::encode_checked(&summary)).unwrap_err();
        prop_assert!(error.message.contains("the object is damaged"));
    }

    #[test]
    fn pages_return_each_entry_once_and_newest_first(
        mut runs in vec(summary(), 0..8),
        limit in 1..4_usize,
    ) {
        runs.sort_by_key(|run| (std::cmp::Reverse(run.listed_at()), run.id.clone()));
        runs.dedup_by_key(|run| (run.listed_at(), run.id.clone()));
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .start_paused(true)
            .build()
            .unwrap();
        prop_assert_eq!(runtime.block_on(read_by_page(&runs, limit)), runs);
    }
}
