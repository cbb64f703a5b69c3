//! Writes a value only if it would arrive as it left.

use std::any::type_name;
use std::cell::Cell;
use std::collections::BTreeSet;
use std::marker::PhantomData;
use std::mem::discriminant;

use serde::de::DeserializeOwned;
use serde::{Serialize, Serializer};
use serde_json::value::to_raw_value;

use super::inspect::{Fault, Mode, OTHER_VALUE, inspect};
use super::{Json, exact};
use crate::{Failure, Result};

/// Decodes a `T`, if `T` is known to implement `Deserialize`.
pub type Reader<T> = Option<fn(&str) -> serde_json::Result<T>>;

/// Writes a value for code that will read it as the same type. `what` names it in a refusal.
pub fn encode(value: &(impl Serialize + ?Sized), what: &str) -> Result<Json> {
    write(value, Mode::RefuseHiddenNull).map_err(|fault| fault.into_failure(what))
}

/// Writes a value for any reader, so `Some(None)` is simply null.
pub fn encode_loosely(value: &(impl Serialize + ?Sized), what: &str) -> Result<Json> {
    write(value, Mode::Plain).map_err(|fault| fault.into_failure(what))
}

/// As [`encode`], but it also decodes the text, and refuses a value that comes back as another.
pub fn encode_and_compare<T: Serialize>(value: &T, reader: Reader<T>, what: &str) -> Result<Json> {
    match reader {
        Some(read) if !is_built_in(type_name::<T>()) => {
            write_and_compare(value, read).map_err(|fault| fault.into_failure(what))
        }
        _ => encode(value, what),
    }
}

fn write(value: &(impl Serialize + ?Sized), mode: Mode) -> Result<Json, Fault> {
    inspect(value, mode)?;
    Ok(Json(to_raw_value(value).map_err(Fault::new)?))
}

fn write_and_compare<T: Serialize>(
    value: &T,
    read: fn(&str) -> serde_json::Result<T>,
) -> Result<Json, Fault> {
    let sent = inspect(value, Mode::Plain)?;
    let json = Json(to_raw_value(value).map_err(Fault::new)?);
    // The text may be meant for a reader with another type. One with this type gets the error.
    let Ok(copy) = read(json.text()) else {
        return Ok(json);
    };
    if inspect(&copy, Mode::Plain)? != sent {
        let mut parts = BTreeSet::new();
        inspect(&copy, Mode::Collect(&mut parts))?;
        inspect(value, Mode::RefuseUnlessIn(&parts))?;
        return Err(Fault::new(OTHER_VALUE));
    }
    // Untagged variants that hold the same type look the same to a serializer.
    if discriminant(value) != discriminant(&copy) {
        return Err(Fault::new(OTHER_VALUE));
    }
    Ok(json)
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

/// Lets the macros find a type's [`Reader`] without requiring one. They call
/// `(&Probe::<T>::NEW).__reader()`, and Rust tries [`Readable`] first, since [`Unreadable`] needs
/// one more reference.
pub struct Probe<T>(PhantomData<T>);

impl<T> Probe<T> {
    pub const NEW: Self = Self(PhantomData);
}

pub trait Readable<T> {
    fn __reader(&self) -> Reader<T>;
}

impl<T: DeserializeOwned> Readable<T> for Probe<T> {
    fn __reader(&self) -> Reader<T> {
        Some(exact::from_str)
    }
}

pub trait Unreadable<T> {
    fn __reader(&self) -> Reader<T> {
        None
    }
}

impl<T> Unreadable<T> for &Probe<T> {}
