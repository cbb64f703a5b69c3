//! A serializer that writes nothing. It finds what JSON cannot hold, and gives a fingerprint of the
//! value that includes the types and names that JSON leaves out.

use std::collections::BTreeSet;
use std::fmt::{self, Display};

use serde::ser::{self, Serialize};

use super::fingerprint::{Fingerprint, Form};
use super::path::{self, Segment};
use crate::Failure;

pub const OTHER_VALUE: &str = "it would be read back as another value; if it is an untagged enum, \
    give it a tag, and otherwise make its type read all that it writes";
const HIDDEN_NULL: &str = "`Some` of a value that is written as null would be read back as `None`; \
    use an enum with a variant for each case";
const BAD_KEY: &str = "the keys of a JSON object must be text, numbers, booleans or unit variants; \
    use a `Vec` of pairs";

/// The name under which `serde_json` passes raw text to a serializer.
const RAW_VALUE: &str = "$serde_json::private::RawValue";

/// What to do with each part of the value, besides checking that JSON can hold it.
pub enum Mode<'a> {
    Plain,
    RefuseHiddenNull,
    Collect(&'a mut BTreeSet<u64>),
    RefuseUnlessIn(&'a BTreeSet<u64>),
}

pub fn inspect(value: &(impl Serialize + ?Sized), mut mode: Mode) -> Result<Fingerprint, Fault> {
    let whole = value.serialize(&mut mode)?;
    mode.visit(whole)?;
    Ok(whole)
}

/// Why a value is refused, and where.
#[derive(Debug)]
pub struct Fault {
    reason: String,
    /// From the inside out, since it grows as the error is passed up.
    path: Vec<Segment>,
}

impl Fault {
    pub fn new(reason: impl Display) -> Self {
        Self {
            reason: reason.to_string(),
            path: Vec::new(),
        }
    }

    fn inside(mut self, segment: Segment) -> Self {
        self.path.push(segment);
        self
    }

    pub fn into_failure(self, what: &str) -> Failure {
        let mut message = format!("{what} cannot be written as JSON");
        if !self.path.is_empty() {
            message += &format!(" at `{}`", path::join(self.path.iter().rev()));
        }
        Failure::invalid(format!("{message}: {self}"))
    }
}

impl Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.reason)
    }
}

impl std::error::Error for Fault {}

impl ser::Error for Fault {
    fn custom<T: Display>(reason: T) -> Self {
        Self::new(reason)
    }
}

type Inspected = Result<Fingerprint, Fault>;

impl<'m> Mode<'m> {
    fn visit(&mut self, part: Fingerprint) -> Result<(), Fault> {
        let is_hidden_null = part.form == Form::HiddenNull;
        match self {
            Self::RefuseHiddenNull if is_hidden_null => Err(Fault::new(HIDDEN_NULL)),
            Self::RefuseUnlessIn(parts) if !parts.contains(&part.hash) => {
                let reason = if is_hidden_null {
                    HIDDEN_NULL
                } else {
                    OTHER_VALUE
                };
                Err(Fault::new(reason))
            }
            Self::Collect(parts) => {
                parts.insert(part.hash);
                Ok(())
            }
            Self::Plain | Self::RefuseHiddenNull | Self::RefuseUnlessIn(_) => Ok(()),
        }
    }

    fn open<'a>(&'a mut self, name: &str, variant: Option<&'static str>) -> Parts<'a, 'm> {
        Parts {
            mode: self,
            variant,
            is_raw: name == RAW_VALUE,
            whole: Fingerprint::new(Form::Compound, name, variant.unwrap_or_default()),
            count: 0,
            key: 0,
        }
    }
}

fn float(number: f64, fingerprint: Fingerprint) -> Inspected {
    if number.is_finite() {
        return Ok(fingerprint);
    }
    Err(Fault::new(format_args!(
        "JSON has no {number}; use an `Option`, or send the number as text"
    )))
}

macro_rules! integers {
    ($($method:ident($type:ty)),+) => {$(
        fn $method(self, value: $type) -> Inspected {
            Ok(Fingerprint::new(Form::Scalar, stringify!($type), value.to_le_bytes()))
        }
    )+};
}

impl<'a, 'm> ser::Serializer for &'a mut Mode<'m> {
    type Ok = Fingerprint;
    type Error = Fault;
    type SerializeSeq = Parts<'a, 'm>;
    type SerializeTuple = Parts<'a, 'm>;
    type SerializeTupleStruct = Parts<'a, 'm>;
    type SerializeTupleVariant = Parts<'a, 'm>;
    type SerializeMap = Parts<'a, 'm>;
    type SerializeStruct = Parts<'a, 'm>;
    type SerializeStructVariant = Parts<'a, 'm>;

    integers! {
        serialize_i8(i8), serialize_i16(i16), serialize_i32(i32), serialize_i64(i64),
        serialize_u8(u8), serialize_u16(u16), serialize_u32(u32), serialize_u64(u64),
        serialize_i128(i128), serialize_u128(u128)
    }

    fn serialize_bool(self, value: bool) -> Inspected {
        Ok(Fingerprint::new(Form::Scalar, "bool", [u8::from(value)]))
    }

    fn serialize_f32(self, value: f32) -> Inspected {
        let fingerprint = Fingerprint::new(Form::Scalar, "f32", value.to_le_bytes());
        float(value.into(), fingerprint)
    }

    fn serialize_f64(self, value: f64) -> Inspected {
        let fingerprint = Fingerprint::new(Form::Scalar, "f64", value.to_le_bytes());
        float(value, fingerprint)
    }

    fn serialize_char(self, value: char) -> Inspected {
        let code = u32::from(value);
        Ok(Fingerprint::new(Form::Scalar, "char", code.to_le_bytes()))
    }

    fn serialize_str(self, value: &str) -> Inspected {
        Ok(Fingerprint::of_text(value))
    }

    fn serialize_bytes(self, value: &[u8]) -> Inspected {
        Ok(Fingerprint::new(Form::Compound, "bytes", value))
    }

    fn serialize_none(self) -> Inspected {
        Ok(Fingerprint::new(Form::Null, "None", ""))
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Inspected {
        let mut some = value.serialize(self)?.wrapped_in("Some");
        if some.form == Form::Null {
            some.form = Form::HiddenNull;
        }
        Ok(some)
    }

    fn serialize_unit(self) -> Inspected {
        Ok(Fingerprint::new(Form::Null, "()", ""))
    }

    fn serialize_unit_struct(self, name: &'static str) -> Inspected {
        Ok(Fingerprint::new(Form::Null, name, ""))
    }

    fn serialize_unit_variant(
        self,
        name: &'static str,
        _: u32,
        variant: &'static str,
    ) -> Inspected {
        Ok(Fingerprint::new(Form::Scalar, name, variant))
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        value: &T,
    ) -> Inspected {
        Ok(value.serialize(self)?.wrapped_in(name))
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Inspected {
        let mut parts = self.open(name, None);
        parts.field(variant, value)?;
        Ok(parts.whole)
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Parts<'a, 'm>, Fault> {
        Ok(self.open("sequence", None))
    }

    fn serialize_tuple(self, _: usize) -> Result<Parts<'a, 'm>, Fault> {
        Ok(self.open("tuple", None))
    }

    fn serialize_tuple_struct(self, name: &'static str, _: usize) -> Result<Parts<'a, 'm>, Fault> {
        Ok(self.open(name, None))
    }

    fn serialize_tuple_variant(
        self,
        name: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Parts<'a, 'm>, Fault> {
        Ok(self.open(name, Some(variant)))
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Parts<'a, 'm>, Fault> {
        Ok(self.open("map", None))
    }

    fn serialize_struct(self, name: &'static str, _: usize) -> Result<Parts<'a, 'm>, Fault> {
        Ok(self.open(name, None))
    }

    fn serialize_struct_variant(
        self,
        name: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Parts<'a, 'm>, Fault> {
        Ok(self.open(name, Some(variant)))
    }
}

/// An array or object that is being inspected.
pub struct Parts<'a, 'm> {
    mode: &'a mut Mode<'m>,
    variant: Option<&'static str>,
    is_raw: bool,
    whole: Fingerprint,
    count: usize,
    /// The hash of the map's latest key.
    key: u64,
}

impl Parts<'_, '_> {
    /// Adds a part under the hash of its name. This is not generic, to keep components small.
    fn add(&mut self, part: Inspected, name: u64, at: &dyn Fn() -> Segment) -> Result<(), Fault> {
        let added = part.and_then(|part| {
            if self.is_raw && part == Fingerprint::of_text("null") {
                self.whole.form = Form::Null;
            }
            let named = part.named(name);
            self.whole.add(named);
            if self.is_raw {
                return Ok(());
            }
            self.mode.visit(named)
        });
        let added = added.map_err(|fault| fault.inside(at()));
        self.count += 1;
        match self.variant {
            Some(variant) => added.map_err(|fault| fault.inside(Segment::Key(variant.to_owned()))),
            None => added,
        }
    }

    fn element(&mut self, value: &(impl Serialize + ?Sized)) -> Result<(), Fault> {
        let index = self.count;
        let part = value.serialize(&mut *self.mode);
        self.add(part, 0, &|| Segment::Index(index))
    }

    fn field(&mut self, name: &str, value: &(impl Serialize + ?Sized)) -> Result<(), Fault> {
        let part = value.serialize(&mut *self.mode);
        let hash = Fingerprint::of_text(name).hash;
        self.add(part, hash, &|| Segment::Key(name.to_owned()))
    }
}

macro_rules! compounds {
    ($($trait:ident::$method:ident($($name:ident)?) => $add:ident,)+) => {$(
        impl ser::$trait for Parts<'_, '_> {
            type Ok = Fingerprint;
            type Error = Fault;

            fn $method<T: Serialize + ?Sized>(
                &mut self,
                $($name: &'static str,)?
                value: &T,
            ) -> Result<(), Fault> {
                self.$add($($name,)? value)
            }

            fn end(self) -> Inspected {
                Ok(self.whole)
            }
        }
    )+};
}

compounds! {
    SerializeSeq::serialize_element() => element,
    SerializeTuple::serialize_element() => element,
    SerializeTupleStruct::serialize_field() => element,
    SerializeTupleVariant::serialize_field() => element,
    SerializeStruct::serialize_field(name) => field,
    SerializeStructVariant::serialize_field(name) => field,
}

impl ser::SerializeMap for Parts<'_, '_> {
    type Ok = Fingerprint;
    type Error = Fault;

    fn serialize_key<K: Serialize + ?Sized>(&mut self, key: &K) -> Result<(), Fault> {
        let key = key.serialize(&mut Mode::Plain)?;
        if key.form != Form::Scalar {
            return Err(Fault::new(BAD_KEY));
        }
        self.key = key.hash;
        Ok(())
    }

    /// The key is gone by now, so the path gives the entry's position.
    fn serialize_value<V: Serialize + ?Sized>(&mut self, value: &V) -> Result<(), Fault> {
        let index = self.count;
        let part = value.serialize(&mut *self.mode);
        self.add(part, self.key, &|| Segment::Index(index))
    }

    fn serialize_entry<K, V>(&mut self, key: &K, value: &V) -> Result<(), Fault>
    where
        K: Serialize + ?Sized,
        V: Serialize + ?Sized,
    {
        self.serialize_key(key)?;
        let part = value.serialize(&mut *self.mode);
        self.add(part, self.key, &|| {
            let text = serde_json::to_string(key).unwrap_or_default();
            Segment::Key(serde_json::from_str(&text).unwrap_or(text))
        })
    }

    fn end(self) -> Inspected {
        Ok(self.whole)
    }
}
