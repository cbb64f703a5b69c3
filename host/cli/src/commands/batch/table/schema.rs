//! Finds in a JSON Schema what a table needs: the fields, and the types that each one accepts.

use serde_json::Value;

/// A schema may refer to itself, so only this many of its parts are read for one value.
const MAX_PARTS: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Kind {
    String,
    Integer,
    Number,
    Boolean,
    /// Any JSON value, written as JSON in the cell
    Json,
}

/// The alternatives that a value may match. With none, nothing is known about the value.
#[derive(Clone, Default)]
pub struct Schema<'a> {
    alternatives: Vec<Part<'a>>,
    pub is_nullable: bool,
}

#[derive(Clone, Copy)]
struct Part<'a> {
    keywords: &'a Value,
    /// The document in which a `$ref` is looked up.
    root: &'a Value,
}

impl<'a> Part<'a> {
    fn child(self, keywords: &'a Value) -> Self {
        let has_own_root = keywords.get("$id").is_some();
        let root = if has_own_root { keywords } else { self.root };
        Self { keywords, root }
    }

    /// Returns the names of the JSON types that this part states or implies.
    fn types(self) -> Vec<&'a str> {
        match &self.keywords["type"] {
            Value::String(name) => vec![name.as_str()],
            Value::Array(names) => names.iter().filter_map(Value::as_str).collect(),
            _ if self.keywords["properties"].is_object() => vec!["object"],
            _ => choices(self.keywords).iter().map(type_of).collect(),
        }
    }
}

/// Returns the values of `enum` or `const`.
pub fn choices(keywords: &Value) -> &[Value] {
    match (keywords.get("const"), keywords["enum"].as_array()) {
        (Some(only), _) => std::slice::from_ref(only),
        (None, Some(values)) => values,
        (None, None) => &[],
    }
}

fn type_of(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_f64() => "number",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    }
}

impl<'a> Schema<'a> {
    pub fn of(documents: &'a [Value]) -> Self {
        let parts = documents.iter().map(|root| Part {
            keywords: root,
            root,
        });
        Self::flatten(parts.collect())
    }

    /// Follows references and unions.
    fn flatten(mut parts: Vec<Part<'a>>) -> Self {
        let mut schema = Self::default();
        for index in 0..MAX_PARTS {
            let Some(&part) = parts.get(index) else {
                break;
            };
            let types = part.types();
            schema.is_nullable |= types.contains(&"null");
            if types.iter().any(|&name| name != "null") {
                schema.alternatives.push(part);
            }
            if let Some(reference) = part.keywords["$ref"].as_str()
                && let Some(pointer) = reference.strip_prefix('#')
                && let Some(target) = part.root.pointer(pointer)
            {
                parts.push(part.child(target));
            }
            for keyword in ["anyOf", "oneOf", "allOf"] {
                let members = part.keywords[keyword].as_array().into_iter().flatten();
                parts.extend(members.take(MAX_PARTS).map(|member| part.child(member)));
            }
            parts.truncate(MAX_PARTS);
        }
        schema
    }

    pub fn is_unknown(&self) -> bool {
        self.alternatives.is_empty()
    }

    fn objects(&self) -> impl Iterator<Item = Part<'a>> {
        let parts = self.alternatives.iter().copied();
        parts.filter(|part| part.types().contains(&"object"))
    }

    pub fn may_be_object(&self) -> bool {
        self.is_unknown() || self.objects().next().is_some()
    }

    pub fn field_names(&self) -> Vec<&'a str> {
        let mut names = Vec::new();
        for part in self.objects() {
            let properties = part.keywords["properties"].as_object();
            for (name, _) in properties.into_iter().flatten() {
                if !names.contains(&name.as_str()) {
                    names.push(name.as_str());
                }
            }
        }
        names
    }

    /// Returns the fields that every alternative requires.
    pub fn required(&self) -> Vec<&'a str> {
        let requires = |part: Part, name: &str| {
            let names = part.keywords["required"].as_array();
            names.is_some_and(|names| names.iter().any(|required| required == name))
        };
        let mut names = self.field_names();
        names.retain(|name| self.objects().all(|part| requires(part, name)));
        names
    }

    /// Returns `None` if the schema lists its fields, and this is not one of them.
    pub fn field(&self, name: &str) -> Option<Self> {
        let mut parts = Vec::new();
        for part in self.objects() {
            let declared = part.keywords["properties"].get(name);
            let others = part.keywords.get("additionalProperties");
            if let Some(keywords) = declared.or(others)
                && *keywords != false
            {
                parts.push(part.child(keywords));
            }
        }
        let takes_any_field = self.may_be_object() && self.field_names().is_empty();
        if parts.is_empty() && !takes_any_field {
            return None;
        }
        Some(Self::flatten(parts))
    }

    /// Returns each way to read a cell, with the keywords that the value must then satisfy.
    pub fn readings(&self) -> Vec<(Kind, &'a Value)> {
        let mut readings = Vec::new();
        for part in &self.alternatives {
            for name in part.types() {
                let kind = match name {
                    "string" => Kind::String,
                    "integer" => Kind::Integer,
                    "number" => Kind::Number,
                    "boolean" => Kind::Boolean,
                    "array" | "object" => Kind::Json,
                    _ => continue,
                };
                readings.push((kind, part.keywords));
            }
        }
        readings
    }
}
