//! Finds where each item of a changed list was before.

use std::cmp::Ordering;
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

/// Whether values may have gone from one item to another, in two lists of the same length.
pub fn have_moved(before: &[Json], after: &[Json]) -> bool {
    let columns = columns(before, after);
    let has_key = has_key(&columns);
    columns.iter().any(|Column { old, new }| {
        let changed = old.iter().zip(new).filter(|(old, new)| old != new);
        let gone = count(changed.clone().map(|(old, _)| old));
        let come = count(changed.map(|(_, new)| new));
        let has_passed_on = gone.keys().any(|value| come.contains_key(value));
        if has_key {
            has_passed_on && gone == come
        } else {
            has_passed_on || (gone.values().sum::<usize>() > 1 && has_new_order(old, new))
        }
    })
}

/// Items that were both changed and reordered show only in that their values rank differently.
fn has_new_order(old: &[String], new: &[String]) -> bool {
    fn compare(one: &str, other: &str) -> Ordering {
        match (one.parse::<f64>(), other.parse::<f64>()) {
            (Ok(one), Ok(other)) => one.total_cmp(&other),
            (Ok(_), Err(_)) => Ordering::Less,
            (Err(_), Ok(_)) => Ordering::Greater,
            (Err(_), Err(_)) => one.cmp(other),
        }
    }
    fn resembles(one: &str, other: &str) -> bool {
        let are_text = one.starts_with('"') && other.starts_with('"');
        are_text && (other.contains(one.trim_matches('"')) || one.contains(other.trim_matches('"')))
    }

    let mut pairs: Vec<_> = old.iter().zip(new).collect();
    pairs.sort_by(|one, other| compare(one.0, other.0).then(compare(one.1, other.1)));
    !pairs.is_sorted_by(|one, other| compare(one.1, other.1).is_le())
        && !pairs.iter().all(|(old, new)| resembles(old, new))
}

/// Whether some field tells all items apart, and has not changed.
fn has_key(columns: &[Column]) -> bool {
    columns
        .iter()
        .any(|Column { old, new }| old == new && BTreeSet::from_iter(old).len() == old.len())
}

/// A column for each field, at any depth, that all items have. Case is ignored.
fn columns(before: &[Json], after: &[Json]) -> Vec<Column> {
    let items = before.iter().chain(after);
    let objects: Vec<Fields> = items.map(|item| fields(item).unwrap_or_default()).collect();
    let mut found = Vec::new();
    for key in objects.iter().take(1).flat_map(Fields::keys) {
        let values = objects.iter().map(|object| object.get(key).cloned());
        if let Some(values) = values.collect::<Option<Vec<_>>>() {
            let (before, after) = values.split_at(before.len());
            found.extend(columns(before, after));
        }
    }
    if found.is_empty() {
        let text = |item| canonical(item).to_lowercase();
        found.push(Column {
            old: before.iter().map(text).collect(),
            new: after.iter().map(text).collect(),
        });
    }
    found
}

pub fn count<T: Ord>(values: impl Iterator<Item = T>) -> BTreeMap<T, usize> {
    let mut counts = BTreeMap::new();
    for value in values {
        *counts.entry(value).or_default() += 1;
    }
    counts
}
