//! Templates: values that contain references such as `$input.name`.

use std::collections::BTreeMap;

use reprise_core::limits::check_limit;
use reprise_core::{Error, Json, Name, Result};
use serde_json::Value;
use serde_saphyr::Location;

use super::document::{Literal, Node, error_at};

#[derive(Clone)]
pub enum Template {
    Plain(Json),
    Reference(Reference),
    List(Vec<Template>),
    Map(Vec<(String, Template)>),
}

#[derive(Clone)]
pub struct Reference {
    pub root: Root,
    /// The field names and list indexes that follow the root.
    path: Vec<String>,
    text: String,
    pub location: Location,
}

#[derive(Clone)]
pub enum Root {
    Input,
    Failure,
    Variable(Name),
    Result(Name),
    Callback(Name),
}

/// The values that references refer to.
#[derive(Default)]
pub struct Scope {
    pub input: Json,
    pub failure: Json,
    pub variables: BTreeMap<Name, Json>,
    pub results: BTreeMap<Name, Json>,
    pub callbacks: BTreeMap<Name, Json>,
}

/// Returns the literal's source text if that is a JSON number. The parsed value may be rounded.
fn number_text<'a>(literal: &Literal, source: &'a str) -> Option<&'a str> {
    let span = literal.defined.span();
    let start = usize::try_from(span.byte_offset()?).ok()?;
    let text = source.get(start..start + usize::try_from(span.byte_len()?).ok()?)?;
    let is_quoted = source.get(..start)?.ends_with(['"', '\'']);
    let is_other_text =
        matches!(&literal.value, Node::Scalar(Value::String(parsed)) if parsed != text);
    let is_number = text.starts_with(|first: char| first == '-' || first.is_ascii_digit())
        && Json::parse(text).is_ok();
    if is_number && !is_quoted && !is_other_text {
        Some(text)
    } else {
        None
    }
}

fn scalar_to_json(value: &Value, literal: &Literal, source: &str) -> Result<Json> {
    if let Some(text) = number_text(literal, source) {
        return Json::parse(text);
    }
    // Parsers disagree about `010` and `1_000`, and a postcode must not lose its leading zero.
    if value.is_number() {
        let hint = "write this number as JSON does, or put it in quotes to keep it as text";
        return Err(error_at(literal.referenced, hint));
    }
    Ok(Json::of(value))
}

impl Template {
    pub fn compile(literal: &Literal, source: &str) -> Result<Self> {
        Self::read(literal, source, true)
    }

    /// Converts a literal in which `$` has no special meaning.
    pub fn constant(literal: &Literal, source: &str) -> Result<Json> {
        Self::read(literal, source, false)?.render(&Scope::default(), usize::MAX)
    }

    fn read(literal: &Literal, source: &str, has_references: bool) -> Result<Self> {
        let read = |inner| Self::read(inner, source, has_references);
        match &literal.value {
            Node::List(items) => Ok(Self::List(items.iter().map(read).collect::<Result<_>>()?)),
            Node::Map(entries) => {
                let mut map = Vec::new();
                for (key, value) in entries {
                    map.push((key.clone(), read(value)?));
                }
                Ok(Self::Map(map))
            }
            Node::Scalar(Value::String(text)) if has_references && text.starts_with("$$") => {
                Ok(Self::Plain(Json::of(&&text[1..])))
            }
            Node::Scalar(Value::String(text)) if has_references && text.starts_with('$') => {
                Ok(Self::Reference(Reference::parse(text, literal.referenced)?))
            }
            Node::Scalar(value) => Ok(Self::Plain(scalar_to_json(value, literal, source)?)),
        }
    }

    /// A number, such as a customer's, stands for its text.
    pub fn render_key(&self, scope: &Scope) -> Result<Name> {
        const MAX_BYTES: usize = 8192;
        let value = self.render(scope, MAX_BYTES)?;
        if let Ok(text) = value.decode::<String>() {
            return text.parse();
        }
        let is_number = |first: char| first == '-' || first.is_ascii_digit();
        if value.as_str().starts_with(is_number) {
            return value.as_str().parse();
        }
        Err(Error::invalid(format!(
            "a `key` is text or a number, not {}",
            value.excerpt()
        )))
    }

    pub fn references(&self) -> Vec<&Reference> {
        match self {
            Self::Plain(_) => Vec::new(),
            Self::Reference(reference) => vec![reference],
            Self::List(items) => items.iter().flat_map(Self::references).collect(),
            Self::Map(entries) => entries
                .iter()
                .flat_map(|(_, value)| value.references())
                .collect(),
        }
    }

    pub fn render(&self, scope: &Scope, max_bytes: usize) -> Result<Json> {
        let mut text = String::new();
        self.write(scope, &mut text, max_bytes)?;
        Json::parse(&text)
    }

    fn write(&self, scope: &Scope, text: &mut String, max_bytes: usize) -> Result<()> {
        match self {
            Self::Plain(value) => text.push_str(value.as_str()),
            Self::Reference(reference) => text.push_str(reference.resolve(scope)?.as_str()),
            Self::List(items) => {
                text.push('[');
                for (index, item) in items.iter().enumerate() {
                    if index > 0 {
                        text.push(',');
                    }
                    item.write(scope, text, max_bytes)?;
                }
                text.push(']');
            }
            Self::Map(entries) => {
                text.push('{');
                for (index, (key, value)) in entries.iter().enumerate() {
                    if index > 0 {
                        text.push(',');
                    }
                    text.push_str(Json::of(key).as_str());
                    text.push(':');
                    value.write(scope, text, max_bytes)?;
                }
                text.push('}');
            }
        }
        check_limit("value_bytes", text.len(), max_bytes)
    }
}

impl Reference {
    fn parse(text: &str, location: Location) -> Result<Self> {
        let mut parts = text.split('.');
        let root = match parts.next() {
            Some("$input") => Some(Root::Input),
            Some("$failure") => Some(Root::Failure),
            Some("$variables") => parts
                .next()
                .and_then(|name| name.parse().ok())
                .map(Root::Variable),
            Some("$results") => parts
                .next()
                .and_then(|name| name.parse().ok())
                .map(Root::Result),
            Some("$callbacks") => parts
                .next()
                .and_then(|name| name.parse().ok())
                .map(Root::Callback),
            _ => None,
        };
        let hint = "write $input, $variables.NAME, $results.TASK, $callbacks.NAME or $failure, or $$ \
                    for a dollar sign";
        let root = root.ok_or_else(|| {
            error_at(location, format_args!("`{text}` refers to nothing; {hint}"))
        })?;
        Ok(Self {
            root,
            path: parts.map(str::to_owned).collect(),
            text: text.into(),
            location,
        })
    }

    /// If a task never ran, its result and every path inside that result are null.
    fn resolve(&self, scope: &Scope) -> Result<Json> {
        let root = match &self.root {
            Root::Input => Some(&scope.input),
            Root::Failure => Some(&scope.failure),
            Root::Variable(name) => scope.variables.get(name),
            Root::Result(name) => scope.results.get(name),
            Root::Callback(name) => scope.callbacks.get(name),
        };
        let Some(root) = root else {
            return Ok(Json::null());
        };
        let mut value = root.clone();
        for part in &self.path {
            let Some(inner) = field_or_item(&value, part)? else {
                return Err(Error::invalid(format!(
                    "`{}` finds no `{part}` in {}",
                    self.text,
                    value.excerpt()
                )));
            };
            value = inner;
        }
        Ok(value)
    }
}

/// Returns an object's field with this name, or a list's item with this index.
fn field_or_item(value: &Json, part: &str) -> Result<Option<Json>> {
    if value.is_object() {
        return Ok(value.decode::<BTreeMap<String, Json>>()?.remove(part));
    }
    let Ok(items) = value.decode::<Vec<Json>>() else {
        return Ok(None);
    };
    let Ok(index) = part.parse() else {
        return Ok(None);
    };
    Ok(items.into_iter().nth(index))
}
