//! Values with references in them.

use std::collections::BTreeMap;
use std::fmt::Write as _;

use reprise_core::limits::check_limit;
use reprise_core::{Error, Json, Name, Result};
use serde_json::Value;
use serde_saphyr::Location;

use super::document::{Literal, Node, fault};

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
    /// Fields and list positions.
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
}

/// What references stand for.
#[derive(Default)]
pub struct Scope {
    pub input: Json,
    pub failure: Json,
    pub variables: BTreeMap<Name, Json>,
    pub results: BTreeMap<Name, Json>,
}

/// The literal's own text, if that is a JSON number. Parsing it would round it.
fn number_text<'a>(literal: &Literal, source: &'a str) -> Option<&'a str> {
    let span = literal.defined.span();
    let start = usize::try_from(span.byte_offset()?).ok()?;
    let text = source.get(start..start + usize::try_from(span.byte_len()?).ok()?)?;
    let is_quoted = source.get(..start)?.ends_with(['"', '\'']);
    let is_other_text =
        matches!(&literal.value, Node::Scalar(Value::String(parsed)) if parsed != text);
    let is_number = text.starts_with(|first: char| first == '-' || first.is_ascii_digit())
        && Json::parse(text).is_ok();
    (is_number && !is_quoted && !is_other_text).then_some(text)
}

impl Template {
    pub fn compile(literal: &Literal, source: &str) -> Result<Self> {
        Self::read(literal, source, true)
    }

    /// A value in which `$` means nothing.
    pub fn constant(literal: &Literal, source: &str) -> Result<Json> {
        Self::read(literal, source, false)?.fill(&Scope::default(), usize::MAX)
    }

    fn read(literal: &Literal, source: &str, has_references: bool) -> Result<Self> {
        let read = |inner| Self::read(inner, source, has_references);
        Ok(match &literal.value {
            Node::List(items) => Self::List(items.iter().map(read).collect::<Result<_>>()?),
            Node::Map(entries) => Self::Map(
                entries
                    .iter()
                    .map(|(key, value)| Ok((key.clone(), read(value)?)))
                    .collect::<Result<_>>()?,
            ),
            Node::Scalar(Value::String(text)) if has_references && text.starts_with("$$") => {
                Self::Plain(Json::of(&&text[1..]))
            }
            Node::Scalar(Value::String(text)) if has_references && text.starts_with('$') => {
                Self::Reference(Reference::parse(text, literal.referenced)?)
            }
            Node::Scalar(value) => Self::Plain(match number_text(literal, source) {
                Some(text) => Json::parse(text)?,
                // Parsers differ over `010` and `1_000`, and a postcode must not lose its zero.
                None if value.is_number() => {
                    let remedy =
                        "write this number as JSON does, or put it in quotes to keep it as text";
                    return Err(fault(literal.referenced, remedy));
                }
                None => Json::of(value),
            }),
        })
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

    pub fn fill(&self, scope: &Scope, most_bytes: usize) -> Result<Json> {
        let mut text = String::new();
        self.write(scope, &mut text, most_bytes)?;
        Json::parse(&text)
    }

    fn write(&self, scope: &Scope, text: &mut String, most_bytes: usize) -> Result<()> {
        match self {
            Self::Plain(value) => text.push_str(value.as_str()),
            Self::Reference(reference) => text.push_str(reference.resolve(scope)?.as_str()),
            Self::List(items) => {
                text.push('[');
                for (place, item) in items.iter().enumerate() {
                    text.push_str(if place > 0 { "," } else { "" });
                    item.write(scope, text, most_bytes)?;
                }
                text.push(']');
            }
            Self::Map(entries) => {
                text.push('{');
                for (place, (key, value)) in entries.iter().enumerate() {
                    write!(
                        text,
                        "{}{}:",
                        if place > 0 { "," } else { "" },
                        Json::of(key)
                    )
                    .ok();
                    value.write(scope, text, most_bytes)?;
                }
                text.push('}');
            }
        }
        check_limit("value_bytes", text.len(), most_bytes)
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
            _ => None,
        };
        let remedy =
            "write $input, $variables.NAME, $results.TASK or $failure, or $$ for a dollar sign";
        let root = root.ok_or_else(|| {
            fault(
                location,
                format_args!("`{text}` refers to nothing; {remedy}"),
            )
        })?;
        Ok(Self {
            root,
            path: parts.map(str::to_owned).collect(),
            text: text.into(),
            location,
        })
    }

    /// A task that never ran has null for its result, and for all that is in it.
    fn resolve(&self, scope: &Scope) -> Result<Json> {
        let root = match &self.root {
            Root::Input => Some(&scope.input),
            Root::Failure => Some(&scope.failure),
            Root::Variable(name) => scope.variables.get(name),
            Root::Result(name) => scope.results.get(name),
        };
        let Some(root) = root else {
            return Ok(Json::null());
        };
        self.path.iter().try_fold(root.clone(), |value, part| {
            let inner = match value.is_object() {
                true => value.decode::<BTreeMap<String, Json>>()?.remove(part),
                false => value
                    .decode::<Vec<Json>>()
                    .ok()
                    .and_then(|items| items.into_iter().nth(part.parse().ok()?)),
            };
            inner.ok_or_else(|| {
                Error::invalid(format!(
                    "`{}` finds no `{part}` in {}",
                    self.text,
                    value.excerpt()
                ))
            })
        })
    }
}
