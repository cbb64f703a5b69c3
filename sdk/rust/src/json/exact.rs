//! Decodes as `serde_json` does, but refuses to round an integer. `serde_json` takes one of more
//! than 64 bits for a float, also in a `Value`, and serde turns any integer into the nearest `f64`.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::fmt;

use serde::de::{
    self, DeserializeOwned, DeserializeSeed, Deserializer, EnumAccess, MapAccess, SeqAccess,
    VariantAccess, Visitor,
};

use super::path::tokens;

/// An `f64` holds every integer up to this one.
const MAX_SAFE_INTEGER: u64 = 1 << 53;

pub fn from_str<T: DeserializeOwned>(text: &str) -> serde_json::Result<T> {
    let source = Source {
        text,
        rounded: OnceCell::new(),
    };
    let mut deserializer = serde_json::Deserializer::from_str(text);
    let value = T::deserialize(source.guard(&mut deserializer))?;
    deserializer.end()?;
    Ok(value)
}

struct Source<'a> {
    text: &'a str,
    /// The text's integers that no float holds, by the bits of the nearest one.
    rounded: OnceCell<BTreeMap<u64, &'a str>>,
}

impl<'a> Source<'a> {
    fn guard<X>(&'a self, inner: X) -> Guard<'a, X> {
        Guard {
            inner,
            source: self,
            wants_float: false,
        }
    }

    /// The integer that the parser has rounded to this float, if there is one.
    fn rounded_to(&self, float: f64) -> Option<&str> {
        if float.abs() < i64::MAX as f64 {
            return None;
        }
        let rounded = self.rounded.get_or_init(|| {
            let pairs = tokens(self.text).filter_map(|token| Some((nearest(token)?, token)));
            let too_wide = pairs.filter(|(_, token)| {
                token.parse::<u64>().is_err() && token.parse::<i64>().is_err()
            });
            too_wide.collect()
        });
        rounded.get(&float.to_bits()).copied()
    }
}

/// For an integer that no float holds, gives the bits of the nearest float.
fn nearest(token: &str) -> Option<u64> {
    let digits = token.trim_start_matches('-');
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let float: f64 = token.parse().ok()?;
    // Go and JavaScript write a large float as its shortest digits and then zeros.
    let is_exact = token == format!("{float:.0}") || token == float.to_string();
    (!is_exact).then_some(float.to_bits())
}

fn refusal<E: de::Error>(integer: impl fmt::Display) -> E {
    E::custom(format_args!(
        "the integer {integer} would be rounded to a float; read it as an integer type or as \
         `reprise::Json`, or send it as text"
    ))
}

/// Wraps each of serde's parts of a decoding, so that it sees every number.
struct Guard<'a, X> {
    inner: X,
    source: &'a Source<'a>,
    /// True for the visitor of an `f64`.
    wants_float: bool,
}

impl<X> Guard<'_, X> {
    fn check_integer<E: de::Error>(&self, integer: i128) -> Result<(), E> {
        let is_at_risk = self.wants_float && integer.unsigned_abs() > MAX_SAFE_INTEGER.into();
        if is_at_risk && nearest(&integer.to_string()).is_some() {
            return Err(refusal(integer));
        }
        Ok(())
    }
}

/// Passes on methods whose last parameter is a visitor.
macro_rules! with_visitor {
    ($($method:ident($($name:ident: $type:ty),*))+) => {$(
        fn $method<V>(self, $($name: $type,)* visitor: V) -> Result<V::Value, X::Error>
        where
            V: Visitor<'de>,
        {
            self.inner.$method($($name,)* self.source.guard(visitor))
        }
    )+};
}

type Names = &'static [&'static str];

impl<'de, X: Deserializer<'de>> Deserializer<'de> for Guard<'_, X> {
    type Error = X::Error;

    with_visitor! {
        deserialize_any() deserialize_ignored_any() deserialize_bool() deserialize_f32()
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64() deserialize_i128()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128()
        deserialize_char() deserialize_str() deserialize_string() deserialize_identifier()
        deserialize_bytes() deserialize_byte_buf() deserialize_option() deserialize_unit()
        deserialize_seq() deserialize_map() deserialize_tuple(length: usize)
        deserialize_unit_struct(name: &'static str)
        deserialize_newtype_struct(name: &'static str)
        deserialize_tuple_struct(name: &'static str, length: usize)
        deserialize_struct(name: &'static str, fields: Names)
        deserialize_enum(name: &'static str, variants: Names)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, X::Error> {
        let mut visitor = self.source.guard(visitor);
        visitor.wants_float = true;
        self.inner.deserialize_f64(visitor)
    }
}

macro_rules! visit_scalars {
    ($($method:ident($($name:ident: $type:ty)?))+) => {$(
        fn $method<E: de::Error>(self, $($name: $type)?) -> Result<X::Value, E> {
            self.inner.$method($($name)?)
        }
    )+};
}

macro_rules! visit_compounds {
    ($($method:ident($trait:ident))+) => {$(
        fn $method<A: $trait<'de>>(self, access: A) -> Result<X::Value, A::Error> {
            self.inner.$method(self.source.guard(access))
        }
    )+};
}

impl<'de, X: Visitor<'de>> Visitor<'de> for Guard<'_, X> {
    type Value = X::Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.expecting(f)
    }

    // Serde's defaults pass the narrower types on to these.
    visit_scalars! {
        visit_bool(value: bool) visit_i128(value: i128) visit_u128(value: u128)
        visit_str(value: &str) visit_borrowed_str(value: &'de str) visit_string(value: String)
        visit_bytes(value: &[u8]) visit_borrowed_bytes(value: &'de [u8])
        visit_none() visit_unit()
    }

    visit_compounds! {
        visit_some(Deserializer) visit_newtype_struct(Deserializer)
        visit_seq(SeqAccess) visit_map(MapAccess) visit_enum(EnumAccess)
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<X::Value, E> {
        self.check_integer(value.into())?;
        self.inner.visit_i64(value)
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<X::Value, E> {
        self.check_integer(value.into())?;
        self.inner.visit_u64(value)
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<X::Value, E> {
        match self.source.rounded_to(value) {
            Some(integer) => Err(refusal(integer)),
            None => self.inner.visit_f64(value),
        }
    }
}

impl<'de, X: DeserializeSeed<'de>> DeserializeSeed<'de> for Guard<'_, X> {
    type Value = X::Value;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<X::Value, D::Error> {
        self.inner.deserialize(self.source.guard(deserializer))
    }
}

impl<'de, X: SeqAccess<'de>> SeqAccess<'de> for Guard<'_, X> {
    type Error = X::Error;

    fn next_element_seed<S>(&mut self, seed: S) -> Result<Option<S::Value>, X::Error>
    where
        S: DeserializeSeed<'de>,
    {
        self.inner.next_element_seed(self.source.guard(seed))
    }
}

impl<'de, X: MapAccess<'de>> MapAccess<'de> for Guard<'_, X> {
    type Error = X::Error;

    fn next_key_seed<S>(&mut self, seed: S) -> Result<Option<S::Value>, X::Error>
    where
        S: DeserializeSeed<'de>,
    {
        self.inner.next_key_seed(seed)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, X::Error> {
        self.inner.next_value_seed(self.source.guard(seed))
    }
}

impl<'a, 'de, X: EnumAccess<'de>> EnumAccess<'de> for Guard<'a, X> {
    type Error = X::Error;
    type Variant = Guard<'a, X::Variant>;

    fn variant_seed<S>(self, seed: S) -> Result<(S::Value, Self::Variant), X::Error>
    where
        S: DeserializeSeed<'de>,
    {
        let (name, content) = self.inner.variant_seed(seed)?;
        Ok((name, self.source.guard(content)))
    }
}

impl<'de, X: VariantAccess<'de>> VariantAccess<'de> for Guard<'_, X> {
    type Error = X::Error;

    with_visitor! { tuple_variant(length: usize) struct_variant(fields: Names) }

    fn unit_variant(self) -> Result<(), X::Error> {
        self.inner.unit_variant()
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, X::Error> {
        self.inner.newtype_variant_seed(self.source.guard(seed))
    }
}
