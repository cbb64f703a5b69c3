//! Decodes what has been written, to see whether it comes back as it left.

use std::any::type_name;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::marker::PhantomData;
use std::mem::discriminant;
use std::sync::OnceLock;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::exact;
use super::fingerprint::Fingerprint;
use super::inspect::{Fault, Mode, inspect};
use crate::{Channel, registry};

/// Decodes text as one type, and inspects the result. It gives `None` if the text does not decode.
pub type Reader = fn(&str, Mode) -> Option<Result<Inspection, Fault>>;

/// What is compared of a value and its copy.
#[derive(PartialEq)]
pub struct Inspection {
    fingerprint: Fingerprint,
    /// Untagged variants that hold the same type look the same to a serializer.
    variant: u64,
}

impl Inspection {
    pub fn of<T: Serialize>(value: &T, mode: Mode) -> Result<Self, Fault> {
        let mut variant = DefaultHasher::new();
        discriminant(value).hash(&mut variant);
        Ok(Self {
            fingerprint: inspect(value, mode)?,
            variant: variant.finish(),
        })
    }
}

/// The [`Reader`] of a `T`.
pub fn read<T: Serialize + DeserializeOwned>(
    text: &str,
    mode: Mode,
) -> Option<Result<Inspection, Fault>> {
    let copy: T = exact::from_str(text).ok()?;
    Some(Inspection::of(&copy, mode))
}

/// A workflow's output or declared message. `complete` and `send` do not require `Deserialize`, so
/// they find the type's reader by its name.
pub struct DeclaredType {
    pub name: &'static str,
    pub reader: Option<Reader>,
}

pub fn declared_reader<T>() -> Option<Reader> {
    static TYPES: OnceLock<Vec<DeclaredType>> = OnceLock::new();
    let types = TYPES.get_or_init(|| registry::items().flat_map(|item| (item.types)()).collect());
    let mut named = types.iter().filter(|each| each.name == type_name::<T>());
    named.find_map(|each| each.reader)
}

/// Lets the macros find a type's [`Reader`] without requiring one. They call
/// `(&Probe::<T>::NEW).__declare()`, and Rust tries [`Readable`] first, since [`Unreadable`] needs
/// one more reference.
pub struct Probe<T>(PhantomData<T>);

impl<T> Probe<T> {
    pub const NEW: Self = Self(PhantomData);

    pub fn of_message(_: &Channel<T>) -> Self {
        Self::NEW
    }
}

/// Rust ignores lifetimes when it picks a method, so it would try `Readable` for an alias of one of
/// these, and then fail to compile. An inherent method comes first.
macro_rules! borrowed {
    ($($type:ty),+) => {$(
        impl<T: ?Sized> Probe<$type> {
            pub fn __declare(&self) -> DeclaredType {
                Unreadable::__declare(&self)
            }
        }
    )+};
}

borrowed!(&T, Option<&T>, Vec<&T>);

pub trait Readable {
    fn __declare(&self) -> DeclaredType;
}

impl<T: Serialize + DeserializeOwned> Readable for Probe<T> {
    fn __declare(&self) -> DeclaredType {
        DeclaredType {
            name: type_name::<T>(),
            reader: Some(read::<T>),
        }
    }
}

pub trait Unreadable {
    fn __declare(&self) -> DeclaredType;
}

impl<T> Unreadable for &Probe<T> {
    fn __declare(&self) -> DeclaredType {
        DeclaredType {
            name: type_name::<T>(),
            reader: None,
        }
    }
}
