//! JSON Schemas for inputs and outputs, where their types have any.
//!
//! A macro cannot ask whether a type has a trait, but method lookup can. For
//! `(&&&Probe::<T>::NEW).__schema(..)`, Rust takes the first of the three traits below that `T`
//! fits.

use std::marker::PhantomData;

use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::Channel;

/// The schemas of a workflow, handler or step.
#[derive(Default, Serialize)]
pub struct Signature {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub input: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub output: Option<Value>,
}

#[derive(Clone, Copy)]
pub enum Direction {
    Input,
    Output,
}

pub struct Probe<T>(PhantomData<T>);

impl<T> Probe<T> {
    pub const NEW: Self = Self(PhantomData);

    pub fn of_message(_: &Channel<T>) -> Self {
        Self::NEW
    }
}

pub trait BySchemars {
    fn __schema(&self, direction: Direction) -> Option<Value>;
}

#[cfg(feature = "schemars")]
impl<T: schemars::JsonSchema> BySchemars for &&Probe<T> {
    fn __schema(&self, direction: Direction) -> Option<Value> {
        let settings = schemars::generate::SchemaSettings::draft2020_12();
        let settings = match direction {
            Direction::Input => settings.for_deserialize(),
            Direction::Output => settings.for_serialize(),
        };
        Some(
            settings
                .into_generator()
                .into_root_schema_for::<T>()
                .to_value(),
        )
    }
}

#[cfg(feature = "schemars")]
impl schemars::JsonSchema for crate::Json {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Json".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        true.into()
    }
}

pub trait ByPlainType {
    fn __schema(&self, direction: Direction) -> Option<Value>;
}

impl<T: Plain> ByPlainType for &Probe<T> {
    fn __schema(&self, _: Direction) -> Option<Value> {
        Some(T::schema())
    }
}

pub trait Unknown {
    fn __schema(&self, _: Direction) -> Option<Value> {
        None
    }
}

impl<T> Unknown for Probe<T> {}

/// A type of the standard library, whose schema is known without schemars.
pub trait Plain {
    fn schema() -> Value;
}

macro_rules! plain {
    ($schema:tt: $($type:ty),*) => {$(
        impl Plain for $type {
            fn schema() -> Value {
                json!($schema)
            }
        }
    )*};
}
plain!({"type": "null"}: ());
plain!({"type": "boolean"}: bool);
plain!({"type": "string"}: String);
plain!({"type": "number"}: f32, f64);
plain!({"type": "integer"}: i8, i16, i32, i64, i128, isize);
plain!({"type": "integer", "minimum": 0}: u8, u16, u32, u64, u128, usize);

impl<T: Plain> Plain for Option<T> {
    fn schema() -> Value {
        json!({"anyOf": [T::schema(), {"type": "null"}]})
    }
}

impl<T: Plain> Plain for Vec<T> {
    fn schema() -> Value {
        json!({"type": "array", "items": T::schema()})
    }
}

/// One of several parameters, which travel as an object.
pub struct Parameter {
    pub name: &'static str,
    pub is_required: bool,
    pub schema: Option<Value>,
}

pub fn of_parameters(parameters: Vec<Parameter>) -> Value {
    let mut properties = Map::new();
    let mut required = Vec::new();
    for Parameter {
        name,
        is_required,
        schema,
    } in parameters
    {
        let mut schema = schema.unwrap_or_else(|| json!({}));
        // Its references count from its own root, which `$id` keeps it being.
        if let Some(members) = schema
            .as_object_mut()
            .filter(|members| members.contains_key("$schema"))
        {
            members.insert("$id".into(), format!("urn:reprise:parameter:{name}").into());
        }
        properties.insert(name.into(), schema);
        if is_required {
            required.push(name);
        }
    }
    json!({"type": "object", "properties": properties, "required": required})
}
