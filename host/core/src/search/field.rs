//! The fields of a run that a query can test and sort by.

use std::collections::BTreeMap;

use super::SearchValue;
use crate::catalog::NamespaceCatalog;
use crate::hint::suggest;
use crate::manifest::SearchType;
use crate::view::Summary;
use crate::{Error, Json, Name, Result};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Field {
    Id,
    Workflow,
    Status,
    CreateTime,
    StartTime,
    EndTime,
    /// The keys that lead to a value in the run's metadata.
    Metadata(Vec<String>),
    /// An attribute, with each type that any version of any workflow declares for it.
    Attribute(Name, Vec<SearchType>),
}

const BUILT_IN: [(&str, Field); 6] = [
    ("id", Field::Id),
    ("workflow", Field::Workflow),
    ("status", Field::Status),
    ("create_time", Field::CreateTime),
    ("start_time", Field::StartTime),
    ("end_time", Field::EndTime),
];

/// The searchable attributes of a namespace.
#[derive(Debug, Default)]
pub struct Schema(BTreeMap<Name, Vec<SearchType>>);

impl<'a> FromIterator<(&'a Name, &'a SearchType)> for Schema {
    fn from_iter<I: IntoIterator<Item = (&'a Name, &'a SearchType)>>(declarations: I) -> Self {
        let mut schema = Self::default();
        for (name, kind) in declarations {
            let kinds = schema.0.entry(name.clone()).or_default();
            if !kinds.contains(kind) {
                kinds.push(*kind);
            }
        }
        schema
    }
}

impl Schema {
    /// The schema includes old versions, because a search can still find their runs.
    pub fn of(namespace_catalog: &NamespaceCatalog) -> Self {
        namespace_catalog
            .files
            .values()
            .flat_map(|file| &file.manifest.workflows)
            .flat_map(|workflow| &workflow.search)
            .collect()
    }

    /// Finds a field by its name. `path` is that name, split at its dots.
    pub(super) fn field(&self, path: &[&str]) -> Result<Field> {
        let field = match path {
            ["metadata", keys @ ..] if !keys.is_empty() => Some(Field::Metadata(
                keys.iter().map(|&key| key.into()).collect(),
            )),
            ["attributes", name] => self.attribute(name),
            [name] => built_in_field(name).or_else(|| self.attribute(name)),
            _ => self.attribute(&path.join(".")),
        };
        if let Some(field) = field {
            return Ok(field);
        }
        let name = path.join(".");
        let mut known = Vec::from(BUILT_IN.map(|(name, _)| name));
        known.push("metadata.KEY");
        known.extend(self.0.keys().map(Name::as_str));
        Err(Error::invalid(format!(
            "`{name}` is not a field or a searchable attribute; {}",
            suggest(&name, known)
        )))
    }

    fn attribute(&self, name: &str) -> Option<Field> {
        let (name, kinds) = self.0.get_key_value(name)?;
        Some(Field::Attribute(name.clone(), kinds.clone()))
    }
}

fn built_in_field(name: &str) -> Option<Field> {
    let (_, field) = BUILT_IN
        .into_iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(name))?;
    Some(field)
}

impl Field {
    /// Returns the types that the field's values may have.
    pub fn kinds(&self) -> &[SearchType] {
        use SearchType::{Boolean, Float, Keyword, Time};
        match self {
            Self::Id | Self::Workflow | Self::Status => &[Keyword],
            Self::CreateTime | Self::StartTime | Self::EndTime => &[Time],
            Self::Metadata(_) => &[Keyword, Float, Boolean],
            Self::Attribute(_, kinds) => kinds,
        }
    }

    pub fn value(&self, run: &Summary) -> Option<SearchValue> {
        match self {
            Self::Id => Some(SearchValue::Keyword(run.id.to_string())),
            Self::Workflow => Some(SearchValue::Keyword(run.workflow.to_string())),
            Self::Status => Some(SearchValue::Keyword(run.status.to_string())),
            Self::CreateTime => Some(SearchValue::Time(run.stats.create_time)),
            Self::StartTime => run.stats.start_time.map(SearchValue::Time),
            Self::EndTime => run.stats.end_time.map(SearchValue::Time),
            Self::Metadata(keys) => {
                let mut value = run.metadata.clone()?;
                for key in keys {
                    let mut object: BTreeMap<String, Json> = value.decode().ok()?;
                    value = object.remove(key)?;
                }
                infer_type(&value)
            }
            Self::Attribute(name, _) => run.attributes.get(name).cloned(),
        }
    }
}

/// Metadata declares no types, so a value gets the first type that fits it.
fn infer_type(value: &Json) -> Option<SearchValue> {
    if value.is_null() {
        return None;
    }
    let typed = value
        .decode()
        .map(SearchValue::Keyword)
        .or_else(|_| value.decode().map(SearchValue::Integer))
        .or_else(|_| value.decode().map(SearchValue::Float))
        .or_else(|_| value.decode().map(SearchValue::Boolean))
        .or_else(|_| value.decode().map(SearchValue::KeywordList));
    // If no type fits, an empty list stands for the value: it is not null, and equals nothing.
    Some(typed.unwrap_or(SearchValue::KeywordList(Vec::new())))
}
