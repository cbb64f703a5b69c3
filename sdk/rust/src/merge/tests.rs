//! The vectors that all SDKs share.

use super::keep::keep;
use super::task::{MAX_CHANGES, Reading, last_merge, merge};
use super::tree::{Fields, canonical};
use crate::{Json, Result};

fn cases(group: &str) -> Vec<Fields> {
    let vectors = Json::parse(include_str!("../../../../tests/fixtures/merge.json")).unwrap();
    vectors.decode::<Fields>().unwrap()[group].decode().unwrap()
}

fn check(case: &Fields, outcome: Result<Json>) {
    let name = &case["name"];
    match (outcome, case.get("expected")) {
        (Ok(value), Some(expected)) => assert_eq!(canonical(&value), canonical(expected), "{name}"),
        (Err(failure), None) => {
            for phrase in case["refused"].decode::<Vec<String>>().unwrap() {
                assert!(failure.message().contains(&phrase), "{name}: {failure}");
            }
        }
        (outcome, _) => panic!("{name}: {outcome:?}"),
    }
}

fn play(case: &Fields, in_reverse: bool) -> Result<Json> {
    let mut data = case["data"].clone();
    let mut changes = Vec::new();
    for mut entries in case["rounds"].decode::<Vec<Vec<Fields>>>()? {
        let read = data.clone();
        let last_merge = last_merge(&changes);
        if in_reverse && entries.iter().all(|entry| !entry.contains_key("update")) {
            entries.reverse();
        }
        for entry in entries {
            if let Some(update) = entry.get("update") {
                data = update.clone();
                continue;
            }
            let view = |data: &Json| Ok(entry.get("seen").unwrap_or(data).clone());
            let reading = Reading {
                task: &entry["task"].decode::<String>()?,
                data: read.clone(),
                seen: view(&read)?,
                last_merge,
                view: &view,
            };
            data = merge(&reading, entry["result"].clone(), &data, &mut changes)?;
        }
    }
    Ok(data)
}

#[test]
fn unnamed_fields_are_kept() {
    for case in cases("keep") {
        let original = &case["original"];
        let seen = case.get("seen").unwrap_or(original);
        check(&case, keep("f", original, seen, &case["result"]));
    }
}

#[test]
fn tasks_merge_alike_in_either_order() {
    for case in cases("merge") {
        check(&case, play(&case, false));
        check(&case, play(&case, true));
    }
}

#[test]
fn the_list_of_changes_is_bounded() {
    let empty = Json::new(&Fields::new());
    let reading = Reading {
        task: "a",
        data: empty.clone(),
        seen: empty.clone(),
        last_merge: 0,
        view: &|data| Ok(data.clone()),
    };
    let result: Fields = (0..=MAX_CHANGES)
        .map(|key| (key.to_string(), Json::new(&true)))
        .collect();
    let mut changes = Vec::new();
    let data = merge(&reading, Json::new(&result), &empty, &mut changes);
    assert_eq!(data.unwrap(), Json::new(&result));
    assert_eq!(changes.len(), MAX_CHANGES);
}
