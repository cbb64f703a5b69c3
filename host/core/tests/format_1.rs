//! Checks the serialized names of stored format 1, including those that are too rare to appear in
//! the store in `tests/fixtures/format-1`.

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
/// The events and options that the first release does not have.
const ADDITIONS: &str = include_str!("../../../tests/fixtures/format-1-additions.jsonl");

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Record {
    Event(Event),
    Operation(Operation),
    /// A receipt also uses a command's exact text to recognise a repeated request.
    Command(Command),
    Edit(Edit),
}

#[test]
fn every_record_is_written_as_it_was() {
    for line in RECORDS.lines().chain(ADDITIONS.lines()) {
        let record: Record = serde_json::from_str(line).expect(line);
        let stored: Record =
            rmp_serde::from_slice(&rmp_serde::to_vec_named(&record).unwrap()).expect(line);
        assert_eq!(Json::of(&stored).as_str(), line);
    }
}

/// Returns one copy of `value` for each object in it, with a field added to that object.
fn with_one_more_field(value: &Value) -> Vec<Value> {
    let mut copies = Vec::new();
    let mut pending = vec![(String::new(), value)];
    while let Some((path, part)) = pending.pop() {
        if let Some(items) = part.as_array() {
            for (index, item) in items.iter().enumerate() {
                pending.push((format!("{path}/{index}"), item));
            }
        } else if let Some(fields) = part.as_object() {
            for (name, field) in fields {
                pending.push((format!("{path}/{name}"), field));
            }
            let mut copy = value.clone();
            copy.pointer_mut(&path).unwrap()["from_a_newer_release"] = 1.into();
            copies.push(copy);
        }
    }
    copies
}

#[test]
fn a_field_from_a_newer_release_is_refused_or_kept_but_never_dropped() {
    for line in RECORDS.lines().chain(ADDITIONS.lines()) {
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
fn the_info_that_a_replay_sees_has_not_changed() {
    let info = Info {
        namespace: Default::default(),
        run: "r".parse().unwrap(),
        workflow: "w".parse().unwrap(),
        entry: Entry::State("s".parse().unwrap()),
        locate: false,
    };
    assert_eq!(
        Json::of(&info).as_str(),
        r#"{"namespace":"default","run":"r","workflow":"w","state":"s"}"#
    );
}
