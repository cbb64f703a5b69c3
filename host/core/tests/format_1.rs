//! The names in stored format 1, also those too rare for the store in `tests/fixtures/format-1` to hold.

use reprise_core::Json;
use reprise_core::catalog::Edit;
use reprise_core::command::Command;
use reprise_core::event::Event;
use reprise_core::guest::{Entry, Info};
use reprise_core::operation::Operation;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// Every stored variant, with every field set.
const RECORDS: &str = include_str!("../../../tests/fixtures/format-1/records.jsonl");

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Record {
    Event(Event),
    Operation(Operation),
    /// Its text, to the byte, is also how a receipt knows a request that is sent again.
    Command(Command),
    Edit(Edit),
}

#[test]
fn every_record_is_written_as_it_was() {
    for line in RECORDS.lines() {
        let record: Record = serde_json::from_str(line).expect(line);
        let stored: Record =
            rmp_serde::from_slice(&rmp_serde::to_vec_named(&record).unwrap()).expect(line);
        assert_eq!(Json::of(&stored).as_str(), line);
    }
}

/// A copy of `value` for each object in it, with one more field there.
fn with_one_more_field(value: &Value) -> Vec<Value> {
    let mut copies = Vec::new();
    let mut open = vec![(String::new(), value)];
    while let Some((path, part)) = open.pop() {
        if let Some(items) = part.as_array() {
            open.extend(
                items
                    .iter()
                    .enumerate()
                    .map(|(place, item)| (format!("{path}/{place}"), item)),
            );
        } else if let Some(fields) = part.as_object() {
            open.extend(
                fields
                    .iter()
                    .map(|(name, field)| (format!("{path}/{name}"), field)),
            );
            let mut copy = value.clone();
            copy.pointer_mut(&path).unwrap()["from_a_newer_release"] = 1.into();
            copies.push(copy);
        }
    }
    copies
}

#[test]
fn a_field_from_a_newer_release_is_refused_or_kept_but_never_dropped() {
    for line in RECORDS.lines() {
        for newer in with_one_more_field(&line.parse().unwrap()) {
            if let Ok(record) = serde_json::from_str::<Record>(&newer.to_string()) {
                assert!(
                    Json::of(&record).as_str().contains("from_a_newer_release"),
                    "{newer}"
                );
            }
        }
    }
}

#[test]
fn a_replay_is_told_the_same_info() {
    let (namespace, run, workflow) = (
        Default::default(),
        "r".parse().unwrap(),
        "w".parse().unwrap(),
    );
    let info = Info {
        namespace,
        run,
        workflow,
        entry: Entry::State("s".parse().unwrap()),
    };
    assert_eq!(
        Json::of(&info).as_str(),
        r#"{"namespace":"default","run":"r","workflow":"w","state":"s"}"#
    );
}
