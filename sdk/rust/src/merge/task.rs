//! Merges what a graph's task changed into the data, which other tasks may have changed meanwhile.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::keep::keep;
use super::tree::{Fields, Path, child, fields, is_number, items, pointer, same};
use crate::{Failure, Json, Result};

pub const MAX_CHANGES: usize = 256;

/// The last write to one field. A run keeps the newest of these, in order.
#[derive(Serialize, Deserialize)]
pub struct Change {
    merge: u64,
    task: String,
    path: Vec<String>,
    /// The JSON that the task's type filled in, if the task did no more than that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    default: Option<String>,
}

/// What a task began with.
pub struct Reading<'a> {
    pub task: &'a str,
    pub data: Json,
    /// The data after a round trip through the task's parameter type.
    pub seen: Json,
    pub last_merge: u64,
    /// Makes that round trip with other data.
    pub view: &'a dyn Fn(&Json) -> Result<Json>,
}

/// The versions of one field. Any of them may be absent.
struct Field<T = Option<Json>> {
    read: T,
    seen: T,
    result: T,
    kept: T,
    now: T,
}

impl<T> Field<T> {
    fn map<U>(&self, convert: impl Fn(&T) -> U) -> Field<U> {
        Field {
            read: convert(&self.read),
            seen: convert(&self.seen),
            result: convert(&self.result),
            kept: convert(&self.kept),
            now: convert(&self.now),
        }
    }
}

pub fn last_merge(changes: &[Change]) -> u64 {
    changes.last().map_or(0, |change| change.merge)
}

/// Gives the new data and adds to the changes, or fails with kind `conflict`.
pub fn merge(
    reading: &Reading,
    mut result: Json,
    now: &Json,
    changes: &mut Vec<Change>,
) -> Result<Json> {
    if result.text() == "null" {
        return Ok(now.clone());
    }
    if !result.text().starts_with('{') {
        result = Json::new(&Fields::from([(reading.task.to_owned(), result)]));
    }
    let returned: Fields = result.decode()?;
    let mut seen = fields(&reading.seen).unwrap_or_default();
    // A result may be a part of the data, so it removes no top-level field.
    seen.retain(|key, _| returned.contains_key(key));
    let seen = Json::new(&seen);

    let first = changes.partition_point(|change| change.merge <= reading.last_merge);
    let mut merger = Merger {
        reading,
        now,
        number: last_merge(changes) + 1,
        meanwhile: &changes[first..],
        made: Vec::new(),
    };
    let root = Field {
        kept: Some(keep(reading.task, &reading.data, &seen, &result)?),
        read: Some(merger.read_with_defaults()?),
        seen: Some(seen),
        result: Some(result),
        now: Some(now.clone()),
    };
    let merged = merger.merge_fields(&[], &root)?;

    let made = merger.made;
    let written: BTreeSet<_> = made.iter().map(|change| &change.path).collect();
    changes.retain(|change| !written.contains(&change.path));
    changes.extend(made);
    changes.drain(..changes.len().saturating_sub(MAX_CHANGES));
    Ok(merged)
}

struct Merger<'a> {
    reading: &'a Reading<'a>,
    now: &'a Json,
    number: u64,
    meanwhile: &'a [Change],
    made: Vec<Change>,
}

impl Merger<'_> {
    /// A default that another task has filled in is no change, so it counts as having been there.
    fn read_with_defaults(&self) -> Result<Json> {
        let mut read = self.reading.data.clone();
        for change in self.meanwhile {
            if let Some(default) = &change.default {
                read = with_default(Some(read), &change.path, Json::parse(default)?);
            }
        }
        Ok(read)
    }

    fn merge_fields(&mut self, path: &Path, field: &Field) -> Result<Json> {
        let objects = field.map(|version| version.as_ref().and_then(fields).unwrap_or_default());
        let mut merged = objects.now.clone();
        for key in BTreeSet::from_iter(objects.result.keys().chain(objects.seen.keys())) {
            let inner = objects.map(|object| object.get(key).cloned());
            match self.merge(child(path, key), inner)? {
                Some(value) => merged.insert(key.clone(), value),
                None => merged.remove(key),
            };
        }
        Ok(Json::new(&merged))
    }

    fn merge(&mut self, path: Vec<String>, field: Field) -> Result<Option<Json>> {
        if merges_by_field(&field) {
            return self.merge_fields(&path, &field).map(Some);
        }
        let mut default = None;
        if are_equal(field.result.as_ref(), field.seen.as_ref()) {
            if field.read.is_some() || field.now.is_some() {
                return Ok(field.now);
            }
            default = field.result.map(Json::into_text);
        } else if self.has_changed(&path, &field) && !self.agrees(&path, &field) {
            return Err(self.conflict(&path));
        }
        self.made.push(Change {
            merge: self.number,
            task: self.reading.task.to_owned(),
            path,
            default,
        });
        Ok(field.kept)
    }

    fn writes(&self) -> impl DoubleEndedIterator<Item = &Change> {
        self.meanwhile.iter().filter(|each| each.default.is_none())
    }

    fn has_changed(&self, path: &Path, field: &Field) -> bool {
        self.writes().any(|write| write.path == path)
            || !are_equal(field.now.as_ref(), field.read.as_ref())
    }

    /// Equal numbers or lists may hide a lost change, unless the task could not read the old value.
    fn agrees(&self, path: &Path, field: &Field) -> bool {
        let (Some(kept), Some(now)) = (&field.kept, &field.now) else {
            return false;
        };
        let is_unread = || {
            let view = (self.reading.view)(self.now);
            view.is_ok_and(|view| find(view, path).is_none())
        };
        same(kept, now) && (!can_accumulate(kept) || (field.seen.is_none() && is_unread()))
    }

    fn conflict(&self, path: &Path) -> Failure {
        let task = self.reading.task;
        let write = self
            .writes()
            .rfind(|write| write.path.starts_with(path) || path.starts_with(&write.path));
        let other = match write {
            Some(write) => format!("`{}`", write.task),
            None => "an update or override".to_owned(),
        };
        let message = format!(
            "`{task}` and {other} both changed `{}`; run them in sequence or under one lock, or \
             repeat this task on the new data with `reprise rerun ID {task}`",
            pointer(path)
        );
        Failure::new("conflict", message).no_retry()
    }
}

fn are_equal(one: Option<&Json>, other: Option<&Json>) -> bool {
    match (one, other) {
        (Some(one), Some(other)) => same(one, other),
        _ => one.is_none() && other.is_none(),
    }
}

fn merges_by_field(field: &Field) -> bool {
    let is_object = |value: &Json| fields(value).is_some();
    let Some(result) = field.result.as_ref().and_then(fields) else {
        return false;
    };
    if !field.read.iter().chain(&field.seen).all(is_object) {
        return false;
    }
    match &field.now {
        Some(now) => is_object(now),
        None => field.read.is_none() && !result.is_empty(),
    }
}

fn can_accumulate(value: &Json) -> bool {
    match fields(value) {
        Some(fields) => fields.values().any(can_accumulate),
        None => is_number(value) || items(value).is_some(),
    }
}

fn with_default(value: Option<Json>, path: &Path, default: Json) -> Json {
    let Some((key, rest)) = path.split_first() else {
        return value.unwrap_or(default);
    };
    let value = value.unwrap_or_else(|| Json::new(&Fields::new()));
    let Some(mut object) = fields(&value) else {
        return value;
    };
    let inner = with_default(object.remove(key), rest, default);
    object.insert(key.clone(), inner);
    Json::new(&object)
}

fn find(value: Json, path: &Path) -> Option<Json> {
    path.iter()
        .try_fold(value, |value, key| fields(&value)?.remove(key))
}
