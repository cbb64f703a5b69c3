//! Seeded properties of keys, records and cursors. `cargo xtask fuzz` runs them with other seeds.

use std::collections::BTreeMap;
use std::sync::Arc;

use object_store::memory::InMemory;
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::sample::Index as Place;
use proptest::test_runner::{Config, RngSeed};
use reprise_core::event::OperationKey;
use reprise_core::run::Task;
use reprise_core::search::SearchValue;
use reprise_core::view::{Stats, Summary};
use reprise_core::{ErrorKind, Json, Name, Namespace, OperationId, RunKey, Status, ThreadId, Time};

use crate::index::{self, Index};
use crate::keys::{self, Family, Key, Parts};
use crate::{Commit, OpenOptions, Partition, Store, codec};

/// From few letters, so that one name is often the start of another.
fn name<T: std::str::FromStr + std::fmt::Debug>() -> impl Strategy<Value = T> {
    "[ ab/é\u{10ffff}]{1,4}|\\PC{1,40}".prop_filter_map("not a name", |text| text.parse().ok())
}

fn run() -> impl Strategy<Value = RunKey> {
    (name(), name()).prop_map(|(namespace, id)| RunKey { namespace, id })
}

/// Some tie, some share a census bucket, and some are far apart.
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

/// Stores these runs in three namespaces with like names, and reads the first `limit` at a time.
async fn read_by_page(runs: &[Summary], limit: usize) -> Vec<Summary> {
    let store = Store::open_on(
        Arc::new(InMemory::new()),
        OpenOptions {
            create: true,
            partitions: None,
        },
    )
    .await
    .unwrap();
    let partition = Partition::open(&store, 0, 1, Time::default())
        .await
        .unwrap();
    let mut commit = Commit::default();
    for namespace in ["a", "ab", "a b"].map(|name| name.parse().unwrap()) {
        runs.iter()
            .for_each(|run| commit.reindex(&[], &index::of_summary(&namespace, run)));
    }
    partition.commit(commit).await.unwrap();
    let (index, mut read, mut after) = (
        Index::Status("a".parse().unwrap(), Status::Running),
        Vec::new(),
        None,
    );
    while read.len() <= runs.len() {
        let page = partition
            .reader()
            .scan(&index, after.as_deref(), limit)
            .await
            .unwrap();
        let Some(last) = page.last() else { break };
        after = Some(last.position.clone());
        read.extend(page.into_iter().filter_map(|found| found.summary));
    }
    read
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn keys_sort_as_their_parts_and_give_them_back(a in (run(), any::<u64>()), b in (run(), any::<u64>())) {
        let [first, second] = [&a, &b].map(|(run, lineage)| Key::history(run, *lineage));
        prop_assert_eq!(first.cmp(&second), a.cmp(&b));
        let mut parts = Parts(&first.0[1..]);
        prop_assert_eq!(parts.run().zip(parts.number()), Some(a));
        prop_assert!(parts.0.is_empty());
    }

    #[test]
    fn a_range_holds_just_the_keys_with_its_prefix(
        [prefix, key] in [vec(prop_oneof![0..2_u8, 254..=255_u8], 0..4), vec(prop_oneof![0..2_u8, 254..=255_u8], 0..6)],
    ) {
        let [prefix, key] = [prefix, key].map(|bytes| Key::new(Family::Root).bytes(&bytes));
        prop_assert_eq!((prefix.clone()..prefix.clone().end()).contains(&key), key.0.starts_with(&prefix.0));
    }

    #[test]
    fn an_index_key_leads_to_its_run_and_bucket(
        namespace in name::<Namespace>(), summary in summary(), queue in name::<Name>(), claimed: bool, operation_key: (u64, u64),
    ) {
        let run = RunKey { namespace, id: summary.id.clone() };
        let task = index::of_task(&run, OperationKey::new(ThreadId::new(operation_key.0), OperationId::new(operation_key.1)), Task { queue, since: summary.listed_at(), claimed });
        for entry in index::of_summary(&run.namespace, &summary).into_iter().chain([task]) {
            prop_assert_eq!(index::locate(&entry.key), Some((run.clone(), entry.bucket.as_deref())));
        }
    }

    #[test]
    fn a_garbled_key_never_panics(summary in summary(), place: Place, byte: u8, is_cut: bool) {
        for entry in index::of_summary(&Namespace::default(), &summary) {
            let (mut key, place) = (entry.key.to_vec(), place.index(entry.key.len()));
            key[place] = byte;
            key.truncate(if is_cut { place + 1 } else { usize::MAX });
            prop_assert!(index::locate(&key).and_then(|(_, bucket)| bucket).is_none_or(|start| key.starts_with(start)));
            prop_assert!(keys::run_of(&key).err().is_none_or(|error| error.kind == ErrorKind::Corrupt));
        }
    }

    #[test]
    fn a_record_comes_back_and_no_part_of_one_does(summary in summary(), place: Place) {
        for bytes in [codec::encode(&summary), codec::encode_checked(&summary)] {
            prop_assert_eq!(&decode(&bytes).unwrap(), &summary);
            prop_assert_eq!(decode(&bytes[..place.index(bytes.len())]).unwrap_err().kind, ErrorKind::Corrupt);
        }
    }

    #[test]
    fn a_changed_byte_never_panics_and_is_noticed_where_there_is_a_checksum(
        summary in summary(), place: Place, change in 1..=255_u8,
    ) {
        let garble = |bytes: bytes::Bytes| {
            let mut garbled = bytes.to_vec();
            garbled[place.index(bytes.len())] ^= change;
            decode(&garbled)
        };
        prop_assert!(garble(codec::encode(&summary)).err().is_none_or(|error| error.kind == ErrorKind::Corrupt));
        prop_assert!(garble(codec::encode_checked(&summary)).unwrap_err().message.contains("the object is damaged"));
    }

    #[test]
    fn pages_give_each_entry_once_and_newest_first(mut runs in vec(summary(), 0..8), limit in 1..4_usize) {
        runs.sort_by_key(|run| (std::cmp::Reverse(run.listed_at()), run.id.clone()));
        runs.dedup_by_key(|run| (run.listed_at(), run.id.clone()));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
        prop_assert_eq!(runtime.block_on(read_by_page(&runs, limit)), runs);
    }
}
