//! Matches the names in a table's header to the fields of the input.

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use reprise_core::hint::suggest;
use reprise_core::text::pasted;
use serde_json::Value;

use super::TableFlags;
use super::number::{self, DecimalMark, Notation};
use super::rows::{Rows, column_letters};
use super::schema::{Kind, Schema};

/// This is as many as a spreadsheet has.
const MAX_COLUMNS: usize = 16_384;
const MAX_PATH_LENGTH: usize = 32;

pub struct Column<'a> {
    pub index: usize,
    pub name: String,
    /// The keys that lead to its field. With none, the cell is the whole input.
    pub path: Vec<String>,
    pub readings: Vec<(Kind, &'a Value)>,
    /// Whether it is read as text only because nothing gives it a type.
    pub is_untyped: bool,
    pub notation: Notation,
}

impl Column<'_> {
    pub fn label(&self) -> String {
        format!("column {} (`{}`)", column_letters(self.index), self.name)
    }
}

pub fn of<'a>(rows: &Rows, input: &Schema<'a>, flags: &TableFlags) -> Result<Vec<Column<'a>>> {
    let names: Vec<&str> = rows.header.cells.iter().map(|name| name.trim()).collect();
    ensure!(
        names.len() <= MAX_COLUMNS,
        "the header has over {MAX_COLUMNS} columns; put each item in its own row"
    );
    let typed = flags.types.iter().map(|(name, _)| name);
    for name in typed.chain(&flags.ignore) {
        ensure!(
            names.contains(&name.as_str()),
            "the header has no column `{name}`; {}",
            suggest(name, names.iter().copied())
        );
    }

    for (index, name) in names.iter().enumerate() {
        if name.is_empty() {
            check_is_empty(rows, index)?;
        }
    }

    let mut columns: Vec<Column> = Vec::new();
    for (index, &name) in names.iter().enumerate() {
        if name.is_empty() || flags.ignore.iter().any(|ignored| ignored == name) {
            continue;
        }
        let column = column(rows, index, input, flags).with_context(|| {
            format!(
                "row {}, column {}",
                rows.header.number,
                column_letters(index)
            )
        })?;
        for earlier in &columns {
            check_distinct(earlier, &column)?;
        }
        columns.push(column);
    }
    ensure!(!columns.is_empty(), "--ignore leaves no column");
    Ok(columns)
}

fn check_is_empty(rows: &Rows, index: usize) -> Result<()> {
    for row in &rows.body {
        ensure!(
            row.cells
                .get(index)
                .is_none_or(|cell| cell.trim().is_empty()),
            "column {} has a value in row {}, but no name in the header in row {}; name the \
             column or remove it, and remove any title above the header",
            column_letters(index),
            row.number,
            rows.header.number
        );
    }
    Ok(())
}

fn check_distinct(earlier: &Column, later: &Column) -> Result<()> {
    let overlaps = earlier.path.starts_with(&later.path) || later.path.starts_with(&earlier.path);
    if !overlaps {
        return Ok(());
    }
    let both = format!("{} and {}", earlier.label(), later.label());
    if earlier.name == later.name {
        bail!("{both} are duplicates; rename or remove one");
    }
    if earlier.path.is_empty() {
        bail!("the input is one value, but there are {both}; leave one out with --ignore");
    }
    bail!("{both} set the same field; leave one out with --ignore");
}

fn column<'a>(
    rows: &Rows,
    index: usize,
    input: &Schema<'a>,
    flags: &TableFlags,
) -> Result<Column<'a>> {
    let name = rows.header.cells[index].trim();
    let given = flags.types.iter().rfind(|(column, _)| column == name);
    let is_data = number::number(name, Notation::Seen(DecimalMark::Point)).is_ok()
        || ["true", "false"].contains(&name.to_lowercase().as_str());
    ensure!(
        !is_data || given.is_some() || input.field_names().contains(&name),
        "`{name}` is a value, not a name; add a header row that names each column's field"
    );
    let (path, field) = if input.may_be_object() {
        find_field(name, input, given.is_some())?
    } else {
        (Vec::new(), input.clone())
    };
    let readings = match given {
        Some(&(_, kind)) => vec![(kind, &Value::Null)],
        None if field.is_unknown() => vec![(Kind::String, &Value::Null)],
        None => field.readings(),
    };
    Ok(Column {
        index,
        name: name.into(),
        path,
        readings,
        is_untyped: given.is_none() && field.is_unknown(),
        notation: notation(rows, index, flags),
    })
}

/// Follows a name such as `address.city`, and returns its keys and the field's schema.
fn find_field<'a>(
    name: &str,
    input: &Schema<'a>,
    may_be_undeclared: bool,
) -> Result<(Vec<String>, Schema<'a>)> {
    let mut path = Vec::new();
    let mut schema = input.clone();
    let mut rest = Some(name);
    while let Some(remaining) = rest {
        ensure!(
            path.len() < MAX_PATH_LENGTH,
            "a name has at most {MAX_PATH_LENGTH} parts; write the value as JSON in one cell"
        );
        ensure!(
            schema.may_be_object(),
            "`{}` has no fields, so `{name}` is not one; write its whole value in one column, \
             as JSON if it is a list",
            path.join(".")
        );
        // A field's own name may contain a dot, and so may a label such as `No.`.
        let is_one_key =
            schema.field_names().contains(&remaining) || remaining.split('.').any(str::is_empty);
        let key;
        (key, rest) = match remaining.split_once('.') {
            Some((key, after)) if !is_one_key => (key, Some(after)),
            _ => (remaining, None),
        };
        schema = match schema.field(key) {
            Some(field) => field,
            None if may_be_undeclared => Schema::default(),
            None => return Err(unknown_field(name, key, &schema)),
        };
        path.push(key.to_owned());
    }
    Ok((path, schema))
}

fn unknown_field(name: &str, key: &str, parent: &Schema) -> anyhow::Error {
    if let Some(invisible) = key.chars().find_map(pasted::name_invisible) {
        return anyhow!("the input has no field `{name}`, which contains {invisible}; retype it");
    }
    anyhow!(
        "the input has no field `{name}`; rename the column, or leave it out with --ignore; {}",
        suggest(&key.to_lowercase(), parent.field_names())
    )
}

/// A program that separates cells with commas writes decimal points. Otherwise the column's other
/// cells may show the mark, as `12,5` does.
fn notation(rows: &Rows, index: usize, flags: &TableFlags) -> Notation {
    if let Some(mark) = flags.decimal {
        return Notation::Given(mark);
    }
    let cells = rows.body.iter().filter_map(|row| row.cells.get(index));
    let mut marks = cells.filter_map(|cell| number::evident_mark(cell.trim()));
    let first = if rows.delimiter == b',' {
        Some(DecimalMark::Point)
    } else {
        marks.next()
    };
    match first {
        Some(first) if marks.all(|mark| mark == first) => Notation::Seen(first),
        _ => Notation::Unknown,
    }
}
