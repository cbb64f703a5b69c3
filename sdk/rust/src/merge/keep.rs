//! Puts back what a value lost by passing through a type that names only some of its fields.

use std::collections::BTreeSet;

use super::places::{are_same, certain_places, count, have_moved, places_by_value};
use super::tree::{Fields, Path, canonical_fields, child, fields, items, pointer, same};
use crate::{Failure, Json, Result};

/// One object in a value, divided by what the type names.
struct Part {
    path: Vec<String>,
    named_keys: Vec<String>,
    first_unnamed_key: Option<String>,
    /// The canonical text of the fields that the type names.
    named: String,
    /// The canonical text of the other fields.
    unnamed: String,
}

/// The function `name` got `original` as `seen`, and made `result` of it. Gives `original` with
/// those changes.
pub fn keep(name: &str, original: &Json, seen: &Json, result: &Json) -> Result<Json> {
    let kept = keep_at(name, &[], original, seen, result)?;
    let before = parts(&[], original, seen);
    if before.iter().any(|part| part.first_unnamed_key.is_some()) {
        refuse_moves(name, &before, &parts(&[], &kept, result))?;
    }
    Ok(kept)
}

fn keep_at(name: &str, path: &Path, original: &Json, seen: &Json, result: &Json) -> Result<Json> {
    if original == seen {
        return Ok(result.clone());
    }
    if let [Some(original), Some(seen), Some(result)] = [original, seen, result].map(items) {
        let kept = keep_items(name, path, original, &seen, &result)?;
        return Ok(Json::new(&kept));
    }
    let [Some(mut kept), Some(seen), Some(result)] = [original, seen, result].map(fields) else {
        return Ok(if same(result, seen) { original } else { result }.clone());
    };
    kept.retain(|key, _| result.contains_key(key) || !seen.contains_key(key));
    for (key, mut value) in result {
        if let (Some(original), Some(seen)) = (kept.get(&key), seen.get(&key)) {
            value = keep_at(name, &child(path, &key), original, seen, &value)?;
        }
        kept.insert(key, value);
    }
    Ok(Json::new(&kept))
}

fn keep_items(
    name: &str,
    path: &Path,
    original: Vec<Json>,
    seen: &[Json],
    result: &[Json],
) -> Result<Vec<Json>> {
    // A type such as a set has an order of its own.
    let is_aligned = original.len() == seen.len() && !have_moved(&original, seen);
    let mut places = None;
    if is_aligned {
        places = certain_places(seen, result);
    } else if are_same(result, seen) {
        return Ok(original);
    }
    if places.is_none() {
        let change = format!("reordered or rebuilt the list `{}`", pointer(path));
        for part in parts_of_items(path, &original, seen) {
            refuse_loss(name, &change, &part)?;
        }
    }
    let known = if is_aligned { seen } else { &[] };
    let places = places.unwrap_or_else(|| places_by_value(known, result));
    let kept = places
        .into_iter()
        .zip(result)
        .map(|(place, item)| match place {
            Some(at) => keep_at(name, &child(path, at), &original[at], &seen[at], item),
            None => Ok(item.clone()),
        });
    kept.collect()
}

fn parts(path: &Path, whole: &Json, seen: &Json) -> Vec<Part> {
    if let [Some(whole), Some(seen)] = [whole, seen].map(items) {
        return parts_of_items(path, &whole, &seen);
    }
    let [Some(whole), Some(seen)] = [whole, seen].map(fields) else {
        return Vec::new();
    };
    let (shared, unnamed): (Fields, Fields) = whole
        .into_iter()
        .partition(|(key, _)| seen.contains_key(key));
    let mut found = vec![Part {
        path: path.to_vec(),
        named_keys: seen.keys().cloned().collect(),
        first_unnamed_key: unnamed.keys().next().cloned(),
        named: canonical_fields(&seen),
        unnamed: canonical_fields(&unnamed),
    }];
    for (key, value) in &shared {
        found.extend(parts(&child(path, key), value, &seen[key]));
    }
    found
}

fn parts_of_items(path: &Path, whole: &[Json], seen: &[Json]) -> Vec<Part> {
    let mut found = Vec::new();
    for (place, item) in whole.iter().enumerate() {
        if let Some(seen) = seen.get(place).or(seen.last()) {
            found.extend(parts(&child(path, place), item, seen));
        }
    }
    found
}

/// An object that has moved elsewhere would arrive without its unnamed fields, or with those of
/// another.
fn refuse_moves(name: &str, before: &[Part], after: &[Part]) -> Result<()> {
    let gone = surplus(before, after, |part| Some((&part.named, &part.unnamed)));
    let come = surplus(after, before, |part| Some((&part.named, &part.unnamed)));
    let come: BTreeSet<_> = come.into_iter().map(|(named, _)| named).collect();
    let dropped = surplus(before, after, |part| Some(&part.unnamed));
    let added = surplus(after, before, |part| {
        part.first_unnamed_key.is_none().then_some(&part.named_keys)
    });
    for part in before {
        let has_moved = gone.contains(&(&part.named, &part.unnamed)) && come.contains(&part.named);
        let may_have_moved = dropped.contains(&part.unnamed) && added.contains(&part.named_keys);
        if has_moved || may_have_moved {
            let change = format!("moved or replaced `{}`", pointer(&part.path));
            refuse_loss(name, &change, part)?;
        }
    }
    Ok(())
}

/// The features that more parts of `one` have than of `other`.
fn surplus<'a, T: Ord>(
    one: &'a [Part],
    other: &'a [Part],
    feature: fn(&'a Part) -> Option<T>,
) -> BTreeSet<T> {
    let others = count(other.iter().filter_map(feature));
    let mut counts = count(one.iter().filter_map(feature));
    counts.retain(|feature, count| others.get(feature).is_none_or(|fewer| fewer < count));
    counts.into_keys().collect()
}

/// Fails if the part has a field to lose.
fn refuse_loss(name: &str, change: &str, part: &Part) -> Result<()> {
    let Some(key) = &part.first_unnamed_key else {
        return Ok(());
    };
    Err(Failure::invalid(format!(
        "`{name}` {change}, so `{}`, which its type does not name, cannot be kept; add that field \
         to the type, or read the value untyped",
        pointer(&child(&part.path, key))
    )))
}
