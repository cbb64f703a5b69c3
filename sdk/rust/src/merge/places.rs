//! Finds where each item of a changed list was before.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::tree::{Fields, canonical, fields, same};
use crate::Json;

/// For each item of the new list, its position in the old one. A new item has none.
pub type Places = Vec<Option<usize>>;

/// One field's values in all items, before and after.
struct Column {
    old: Vec<String>,
    new: Vec<String>,
}

/// Gives nothing if a place is in doubt.
pub fn certain_places(seen: &[Json], result: &[Json]) -> Option<Places> {
    let mut in_place: Places = (0..seen.len()).map(Some).collect();
    in_place.resize(result.len(), None);
    let front = result.get(..seen.len());
    if front.is_some_and(|front| are_same(front, seen)) {
        return Some(in_place);
    }
    if result.len() == seen.len() {
        return (!have_moved(seen, result)).then_some(in_place);
    }

    let places = places_by_value(seen, result);
    let found: Vec<_> = places.iter().flatten().collect();
    if found.len() == seen.len().min(result.len()) {
        // Items were only added or only removed. Of several that look alike, all must stay or all
        // must go.
        let counts = count(result.iter().map(canonical));
        let is_clear = count(seen.iter().map(canonical))
            .iter()
            .all(|(item, before)| counts.get(item).is_none_or(|after| after == before));
        return (is_clear && found.is_sorted()).then_some(places);
    }
    let front = front?;
    (has_key(&columns(seen, front)) && !have_moved(seen, front)).then_some(in_place)
}

pub fn places_by_value(seen: &[Json], result: &[Json]) -> Places {
    let mut free: BTreeMap<String, VecDeque<usize>> = BTreeMap::new();
    for (place, item) in seen.iter().enumerate() {
        free.entry(canonical(item)).or_default().push_back(place);
    }
    result
        .iter()
        .map(|item| free.get_mut(&canonical(item))?.pop_front())
        .collect()
}

pub fn are_same(one: &[Json], other: &[Json]) -> bool {
    one.len() == other.len() && one.iter().zip(other).all(|(one, other)| same(one, other))
}

/// Whether values have gone from one item to another, in two lists of the same length.
pub fn have_moved(before: &[Json], after: &[Json]) -> bool {
    let columns = columns(before, after);
    let has_key = has_key(&columns);
    columns.iter().any(|Column { old, new }| {
        let changed = old.iter().zip(new).filter(|(old, new)| old != new);
        let gone = count(changed.clone().map(|(old, _)| old));
        let come = count(changed.map(|(_, new)| new));
        gone.keys().any(|value| come.contains_key(value)) && (gone == come || !has_key)
    })
}

/// Whether some field tells all items apart, and has not changed.
fn has_key(columns: &[Column]) -> bool {
    columns
        .iter()
        .any(|Column { old, new }| old == new && BTreeSet::from_iter(old).len() == old.len())
}

/// A column for each field that all items have. Case is ignored, to recognise more moves.
fn columns(before: &[Json], after: &[Json]) -> Vec<Column> {
    let column = |values: Vec<&Json>| {
        let texts = values.iter().map(|value| canonical(value).to_lowercase());
        let mut old: Vec<_> = texts.collect();
        let new = old.split_off(before.len());
        Column { old, new }
    };
    let items = || before.iter().chain(after);
    let objects: Vec<Fields> = items()
        .map(|item| fields(item).unwrap_or_default())
        .collect();
    let mut columns = Vec::new();
    for key in objects.iter().take(1).flat_map(Fields::keys) {
        if let Some(values) = objects.iter().map(|object| object.get(key)).collect() {
            columns.push(column(values));
        }
    }
    if columns.is_empty() {
        columns.push(column(items().collect()));
    }
    columns
}

pub fn count<T: Ord>(values: impl Iterator<Item = T>) -> BTreeMap<T, usize> {
    let mut counts = BTreeMap::new();
    for value in values {
        *counts.entry(value).or_default() += 1;
    }
    counts
}
