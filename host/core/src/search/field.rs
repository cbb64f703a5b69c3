//! What a query can name.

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
    /// With each type that some version of some workflow declares for it.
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
    /// Old versions count too, since their runs are still there to be found.
    pub fn of(namespace_catalog: &NamespaceCatalog) -> Self {
        namespace_catalog
            .files
            .values()
            .flat_map(|file| &file.manifest.workflows)
            .flat_map(|workflow| &workflow.search)
            .collect()
    }

    /// `path` is a name, split at its dots.
    pub(super) fn field(&self, path: &[&str]) -> Result<Field> {
        let built_in = |name: &str| {
            BUILT_IN
                .into_iter()
                .find(|(known, _)| known.eq_ignore_ascii_case(name))
        };
        let attribute = |name: &str| {
            self.0
                .get_key_value(name)
                .map(|(name, kinds)| Field::Attribute(name.clone(), kinds.clone()))
        };
        let field = match path {
            ["metadata", keys @ ..] if !keys.is_empty() => Some(Field::Metadata(
                keys.iter().map(|&key| key.into()).collect(),
            )),
            ["attributes", name] => attribute(name),
            [name] => built_in(name)
                .map(|(_, field)| field)
                .or_else(|| attribute(name)),
            _ => attribute(&path.join(".")),
        };
        field.ok_or_else(|| {
            let (name, built_in) = (path.join("."), BUILT_IN.map(|(name, _)| name));
            let known = built_in
                .into_iter()
                .chain(["metadata.KEY"])
                .chain(self.0.keys().map(Name::as_str));
            Error::invalid(format!(
                "`{name}` is no field and no searchable attribute; {}",
                suggest(&name, known)
            ))
        })
    }
}

impl Field {
    /// The types that its values may have.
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
                let member =
                    |object: Json, key| object.decode::<BTreeMap<String, Json>>().ok()?.remove(key);
                untyped(&keys.iter().try_fold(run.metadata.clone()?, member)?)
            }
            Self::Attribute(name, _) => run.attributes.get(name).cloned(),
        }
    }
}

/// Metadata declares no types, so a value has the first that fits it.
fn untyped(value: &Json) -> Option<SearchValue> {
    let typed = (value.decode().map(SearchValue::Keyword))
        .or_else(|_| value.decode().map(SearchValue::Integer))
        .or_else(|_| value.decode().map(SearchValue::Float))
        .or_else(|_| value.decode().map(SearchValue::Boolean))
        .or_else(|_| value.decode().map(SearchValue::KeywordList));
    // Any other value is there, and equals nothing.
    (!value.is_null()).then(|| typed.unwrap_or(SearchValue::KeywordList(Vec::new())))
}
