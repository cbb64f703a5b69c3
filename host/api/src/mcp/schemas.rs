//! Fits a workflow's input and output, which may be any value, to a tool's, which are objects.

use std::collections::BTreeMap;

use reprise_core::{Error, Json, Result};
use serde_json::{Map, Value, json};

/// The argument that makes a repeated call safe. The workflow does not see it.
const KEY_ARGUMENT: &str = "_idempotency_key";
const MAX_KEY_BYTES: usize = 255;
const DEFINITIONS: [&str; 2] = ["$defs", "definitions"];

/// How a tool's arguments hold its workflow's input.
pub enum InputShape {
    /// The arguments are the input, which has this schema.
    Object(Value),
    /// The argument `input` is the input, which has this schema.
    Wrapped(Value),
    /// The input is null.
    Nothing,
}

pub struct Arguments {
    pub input: Json,
    pub idempotency_key: Option<String>,
}

/// An unknown or unreadable schema allows any value.
fn read(schema: Option<&Json>) -> Value {
    let schema = schema.and_then(|schema| schema.decode::<Value>().ok());
    schema.filter(Value::is_object).unwrap_or_else(|| json!({}))
}

impl InputShape {
    pub fn of(schema: Option<&Json>) -> Self {
        let schema = resolve_root(read(schema));
        if schema["type"] == "null" {
            return Self::Nothing;
        }
        // These keywords could refuse the added argument, and models' vendors allow few of them at
        // the top of a tool's schema.
        let is_complex = ["$ref", "allOf", "anyOf", "oneOf", "not", "enum", "const"]
            .iter()
            .chain(&["propertyNames", "maxProperties"])
            .any(|keyword| schema.get(keyword).is_some());
        let has_room_for_key = match schema.get("properties") {
            Some(Value::Object(properties)) => !properties.contains_key(KEY_ARGUMENT),
            Some(_) => false,
            None => true,
        };
        if schema["type"] == "object" && !is_complex && has_room_for_key {
            Self::Object(schema)
        } else {
            Self::Wrapped(schema)
        }
    }

    pub fn into_tool_schema(self) -> Value {
        let closed = json!({"type": "object", "properties": {}, "additionalProperties": false});
        let mut tool = match self {
            Self::Object(schema) => schema,
            Self::Wrapped(schema) => {
                let is_unknown = schema == json!({});
                let mut tool = embed(closed, "input", schema);
                if !is_unknown {
                    tool["required"] = json!(["input"]);
                }
                tool
            }
            Self::Nothing => closed,
        };
        tool["properties"][KEY_ARGUMENT] = json!({
            "type": "string",
            "description": "Optional. A unique text for this request. A repeated call with the \
                same text gives the same run, and does not start another.",
        });
        tool
    }

    /// Values keep their exact text.
    pub fn read_arguments(&self, arguments: &Json) -> Result<Arguments> {
        let mut fields: BTreeMap<String, Json> = arguments.decode()?;
        let key = fields.remove(KEY_ARGUMENT);
        let input = match self {
            Self::Object(_) if key.is_none() => arguments.clone(),
            Self::Object(_) => Json::of(&fields),
            Self::Wrapped(_) | Self::Nothing => {
                let input = fields.remove("input").unwrap_or_default();
                if let Some(unknown) = fields.keys().next() {
                    return Err(Error::invalid(format!(
                        "there is no argument {}; the workflow's input, if it has one, goes in \
                         the argument `input`",
                        Json::of(unknown).excerpt()
                    )));
                }
                input
            }
        };
        Ok(Arguments {
            input,
            idempotency_key: read_key(&key.unwrap_or_default())?,
        })
    }
}

/// Some models fill in every optional argument, so null and empty text both mean no key.
fn read_key(value: &Json) -> Result<Option<String>> {
    match value.decode::<Option<String>>() {
        Ok(None) => Ok(None),
        Ok(Some(key)) if key.is_empty() => Ok(None),
        Ok(Some(key)) if key.len() <= MAX_KEY_BYTES => Ok(Some(key)),
        Ok(Some(_)) | Err(_) => Err(Error::invalid(format!(
            "`{KEY_ARGUMENT}` is text of at most {MAX_KEY_BYTES} bytes"
        ))),
    }
}

/// Returns the schema of a tool's result, given that of its workflow's output.
pub fn result_schema(output: Option<&Json>) -> Value {
    let result = json!({
        "type": "object",
        "properties": {
            "run_id": {"type": "string"},
            "status": {"type": "string", "description": "SUCCESSFUL once there is an output."},
            "failure": {"type": "object"},
            "asks": {"type": "array", "items": {"type": "object"}},
            "next": {"type": "string", "description": "What to do while the run has not ended."},
        },
        "required": ["run_id", "status"],
    });
    embed(result, "output", read(output))
}

/// Some generators give a named type as only a reference to its definition. This returns that
/// definition in its place.
fn resolve_root(schema: Value) -> Value {
    let is_annotation = |keyword: &String| {
        DEFINITIONS.contains(&keyword.as_str())
            || ["$ref", "$schema", "title", "description"].contains(&keyword.as_str())
    };
    let Value::Object(root) = &schema else {
        return schema;
    };
    let pointer = schema["$ref"].as_str().and_then(|to| to.strip_prefix('#'));
    let Some(Value::Object(target)) = pointer.and_then(|pointer| schema.pointer(pointer)) else {
        return schema;
    };
    if !root.keys().all(is_annotation) {
        return schema;
    }
    let mut resolved = target.clone();
    for (keyword, value) in root {
        if keyword != "$ref" {
            resolved.insert(keyword.clone(), value.clone());
        }
    }
    Value::Object(resolved)
}

/// Makes `inner` the schema of one property of `outer`, and keeps its references working.
fn embed(mut outer: Value, property: &str, mut inner: Value) -> Value {
    // References in a schema with an id are relative to that schema, wherever it is.
    if let Value::Object(keywords) = &mut inner
        && !keywords.contains_key("$id")
    {
        rebase_references(keywords, &format!("#/properties/{property}"));
        for keyword in DEFINITIONS.into_iter().chain(["$schema"]) {
            if let Some(value) = keywords.shift_remove(keyword) {
                outer[keyword] = value;
            }
        }
    }
    outer["properties"][property] = inner;
    outer
}

/// Points references at the schema's new place, except those to definitions, which stay at the top.
fn rebase_references(schema: &mut Map<String, Value>, base: &str) {
    for (keyword, value) in schema {
        match (keyword.as_str(), value) {
            ("$ref", Value::String(target)) => {
                let first = target.split('/').nth(1).unwrap_or_default();
                let is_pointer = target == "#" || target.starts_with("#/");
                if is_pointer && !DEFINITIONS.contains(&first) {
                    target.replace_range(..1, base);
                }
            }
            // These hold data.
            ("const" | "default" | "enum" | "examples", _) => {}
            // These hold schemas under any names.
            ("properties" | "patternProperties" | "$defs" | "definitions", Value::Object(all)) => {
                for inner in all.values_mut().filter_map(Value::as_object_mut) {
                    rebase_references(inner, base);
                }
            }
            (_, Value::Array(all)) => {
                for inner in all.iter_mut().filter_map(Value::as_object_mut) {
                    rebase_references(inner, base);
                }
            }
            (_, Value::Object(inner)) => rebase_references(inner, base),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use reprise_core::form::validate;

    use super::*;

    fn shape(schema: &Value) -> InputShape {
        InputShape::of(Some(&Json::of(schema)))
    }

    fn accepts(schema: &Value, arguments: Value) -> bool {
        let tool = shape(schema).into_tool_schema();
        assert_eq!(tool["type"], "object");
        validate(&Json::of(&tool), &Json::of(&arguments)).is_ok()
    }

    #[test]
    fn a_wrapped_schema_keeps_its_references() {
        let tree = json!({
            "type": "array",
            "items": {"anyOf": [{"$ref": "#"}, {"$ref": "#/$defs/Leaf"}]},
            "$defs": {"Leaf": {"type": "object", "properties": {"default": {"$ref": "#"}}}},
        });
        assert!(accepts(&tree, json!({"input": [[{"default": []}]]})));
        assert!(!accepts(&tree, json!({"input": [[1]]})));
        assert!(!accepts(
            &tree,
            json!({"input": [{"default": {"input": []}}]})
        ));
        assert!(!accepts(&tree, json!({})));
    }

    #[test]
    fn an_object_is_not_wrapped_even_behind_a_reference() {
        let order =
            json!({"type": "object", "properties": {"id": {}}, "additionalProperties": false});
        let named = json!({"$ref": "#/$defs/Order", "$defs": {"Order": order}});
        for schema in [order, named] {
            assert!(accepts(&schema, json!({"id": 1, "_idempotency_key": "k"})));
            assert!(!accepts(&schema, json!({"input": {"id": 1}})));
        }
    }

    #[test]
    fn a_schema_with_no_room_for_the_key_is_wrapped() {
        for properties in [json!({"_idempotency_key": {}}), json!(7)] {
            let shape = shape(&json!({"type": "object", "properties": properties}));
            assert!(shape.into_tool_schema()["properties"]["input"].is_object());
        }
    }

    #[test]
    fn arguments_keep_every_digit_and_lose_only_the_key() {
        let read = |schema: Value, text: &str| {
            let arguments = shape(&schema).read_arguments(&Json::parse(text).unwrap())?;
            Ok((arguments.input.to_string(), arguments.idempotency_key))
        };
        let exact = r#"{"n":0.10000000000000000000001,"_idempotency_key":"k"}"#;
        assert_eq!(
            read(json!({"type": "object"}), exact),
            Ok((
                r#"{"n":0.10000000000000000000001}"#.into(),
                Some("k".into())
            ))
        );
        let no_key = r#"{"input":1e999,"_idempotency_key":""}"#;
        assert_eq!(read(json!({}), no_key), Ok(("1e999".into(), None)));
        assert_eq!(
            read(json!({"type": "null"}), "{}"),
            Ok(("null".into(), None))
        );
        let unwrapped: Result<_> = read(json!({}), r#"{"city": "Oslo"}"#);
        assert!(unwrapped.unwrap_err().message.contains("`input`"));
    }
}
