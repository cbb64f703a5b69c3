//! Assembles the cells of a row into the input's objects.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use reprise_core::Json;

use super::columns::Column;
use super::schema::Schema;

/// Where the input, or one of its fields, gets its value.
pub struct Layout {
    source: Source,
    is_required: bool,
    is_nullable: bool,
}

enum Source {
    /// The column at this position among the table's columns.
    Cell(usize),
    Object(BTreeMap<String, Layout>),
}

impl Layout {
    pub fn of(columns: &[Column], input: &Schema) -> Result<Self> {
        let positions: Vec<usize> = (0..columns.len()).collect();
        Self::at(0, &positions, columns, input, true)
    }

    /// `positions` are the columns whose paths share their first `depth` keys.
    fn at(
        depth: usize,
        positions: &[usize],
        columns: &[Column],
        schema: &Schema,
        is_required: bool,
    ) -> Result<Self> {
        let layout = |source| Self {
            source,
            is_required,
            is_nullable: schema.is_nullable,
        };
        let mut groups: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
        for &position in positions {
            match columns[position].path.get(depth) {
                Some(key) => groups.entry(key).or_default().push(position),
                None => return Ok(layout(Source::Cell(position))),
            }
        }
        let required = schema.required();
        for &name in &required {
            let parents = columns[positions[0]].path[..depth].iter();
            let prefix: String = parents.map(|key| format!("{key}.")).collect();
            ensure!(
                groups.contains_key(name),
                "the input requires `{prefix}{name}`, but the header has no such column; add it"
            );
        }
        let mut fields = BTreeMap::new();
        for (key, group) in groups {
            let schema = schema.field(key).unwrap_or_default();
            let field = Self::at(depth + 1, &group, columns, &schema, required.contains(&key))?;
            fields.insert(key.to_owned(), field);
        }
        Ok(layout(Source::Object(fields)))
    }

    /// `values` has `None` for each empty cell. An error is the position of an empty cell that the
    /// input requires.
    pub fn fill(&self, values: &[Option<Json>]) -> Result<Json, usize> {
        if self.is_nullable && self.is_empty(values) {
            return Ok(Json::null());
        }
        match &self.source {
            Source::Cell(position) => values[*position].clone().ok_or(*position),
            Source::Object(fields) => {
                let mut object = BTreeMap::new();
                for (key, field) in fields {
                    if field.is_required || !field.is_empty(values) {
                        object.insert(key, field.fill(values)?);
                    }
                }
                Ok(Json::of(&object))
            }
        }
    }

    fn is_empty(&self, values: &[Option<Json>]) -> bool {
        match &self.source {
            Source::Cell(position) => values[*position].is_none(),
            Source::Object(fields) => fields.values().all(|field| field.is_empty(values)),
        }
    }
}
