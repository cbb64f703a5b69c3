//! Writes a value only if it would arrive as it left.

use std::any::type_name;
use std::cell::Cell;
use std::collections::BTreeSet;

use serde::{Serialize, Serializer};
use serde_json::value::to_raw_value;

use super::Json;
use super::inspect::{Fault, Mode, OTHER_VALUE, inspect};
use super::read_back::{Inspection, Reader, declared_reader};
use crate::{Failure, Result};

/// Writes a value for code that will read it as the same type. `what` names it in a refusal.
pub fn encode(value: &(impl Serialize + ?Sized), what: &str) -> Result<Json> {
    write(value, Mode::RefuseHiddenNull).map_err(|fault| fault.into_failure(what))
}

/// Writes a value for any reader, so `Some(None)` is simply null.
pub fn encode_loosely(value: &(impl Serialize + ?Sized), what: &str) -> Result<Json> {
    write(value, Mode::Plain).map_err(|fault| fault.into_failure(what))
}

/// As [`encode`], but it also decodes the text, and refuses a value that comes back as another.
/// Without a reader, it does so only if a workflow declares the type.
pub fn encode_and_compare<T: Serialize>(
    value: &T,
    reader: Option<Reader>,
    what: &str,
) -> Result<Json> {
    if is_built_in(type_name::<T>()) {
        return encode(value, what);
    }
    match reader.or_else(declared_reader::<T>) {
        Some(read) => write_and_compare(value, read).map_err(|fault| fault.into_failure(what)),
        None => encode(value, what),
    }
}

fn write(value: &(impl Serialize + ?Sized), mode: Mode) -> Result<Json, Fault> {
    inspect(value, mode)?;
    Ok(Json(to_raw_value(value).map_err(Fault::new)?))
}

fn write_and_compare<T: Serialize>(value: &T, read: Reader) -> Result<Json, Fault> {
    let sent = Inspection::of(value, Mode::Plain)?;
    let json = Json(to_raw_value(value).map_err(Fault::new)?);
    // The text may be meant for a reader with another type. One with this type gets the error.
    let Some(copy) = read(json.text(), Mode::Plain) else {
        return Ok(json);
    };
    if copy? == sent {
        return Ok(json);
    }
    // The first part that the copy lacks gives the path.
    let mut parts = BTreeSet::new();
    read(json.text(), Mode::Collect(&mut parts));
    inspect(value, Mode::RefuseUnlessIn(&parts))?;
    Err(Fault::new(OTHER_VALUE))
}

/// Whether the type is made only of types that are known to read what they write.
fn is_built_in(type_name: &str) -> bool {
    let known = [
        "core::",
        "alloc::",
        "std::",
        "reprise::json::Json",
        "serde_json::value::Value",
    ];
    type_name
        .split(|c: char| "<>()[],;& ".contains(c))
        .filter(|name| name.contains("::"))
        .all(|path| known.iter().any(|prefix| path.starts_with(prefix)))
}

thread_local! {
    static REFUSAL: Cell<Option<Failure>> = const { Cell::new(None) };
}

/// For functions that cannot return an error. The panic is reported as the refusal itself, which is
/// final, since another attempt would be refused too.
#[track_caller]
pub fn or_panic(encoded: Result<Json>) -> Json {
    match encoded {
        Ok(json) => json,
        Err(refusal) => {
            REFUSAL.set(Some(refusal.clone()));
            panic!("{}", refusal.message())
        }
    }
}

/// Whether [`or_panic`] began the panic that has this message.
pub fn is_refusal(message: &str) -> bool {
    let refusal = REFUSAL.take();
    refusal.is_some_and(|refusal| refusal.message() == message)
}

/// The input of a function that has several parameters.
pub struct Parameters<'a>(pub &'a [(&'static str, Json)]);

impl Serialize for Parameters<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}
