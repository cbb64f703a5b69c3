//! Reads a batch's items from CSV or TSV: a header that names fields, and a row for each run.

mod cell;
mod columns;
mod layout;
mod number;
mod rows;
mod schema;
#[cfg(test)]
mod tests;

use anyhow::{Result, bail};
use clap::ValueEnum;
use reprise_core::Json;
use serde_json::Value;

use self::columns::Column;
use self::layout::Layout;
use self::number::DecimalMark;
use self::rows::Row;
use self::schema::{Kind, Schema};
use super::source::Input;
use crate::output::describe::count;

const MAX_LISTED_PROBLEMS: usize = 10;
const HEADING: &str = "CSV and TSV";

#[derive(Default, clap::Args)]
pub struct TableFlags {
    /// The character between cells, or `tab` [default: the one in the header]
    #[arg(long, help_heading = HEADING, value_name = "CHARACTER", value_parser = delimiter)]
    delimiter: Option<u8>,
    /// The decimal mark. The other one then separates thousands [default: refuse a number that has
    /// two readings]
    #[arg(long, help_heading = HEADING, value_name = "MARK", ignore_case = true)]
    decimal: Option<DecimalMark>,
    /// Read a column as string, integer, number, boolean or json [default: by the input's schema]
    #[arg(long = "type", help_heading = HEADING, value_name = "COLUMN=TYPE")]
    #[arg(value_parser = column_type)]
    types: Vec<(String, Kind)>,
    /// Leave out a column
    #[arg(long, help_heading = HEADING, value_name = "COLUMN")]
    ignore: Vec<String>,
}

impl TableFlags {
    pub fn is_given(&self) -> bool {
        self.delimiter.is_some()
            || self.decimal.is_some()
            || !self.types.is_empty()
            || !self.ignore.is_empty()
    }
}

fn delimiter(argument: &str) -> Result<u8, &'static str> {
    match argument.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        [byte] if !b"\"\r\n".contains(byte) => Ok(*byte),
        _ => Err("give one ASCII character, like ';', or `tab`"),
    }
}

fn column_type(argument: &str) -> Result<(String, Kind), &'static str> {
    const USAGE: &str = "write it like count=integer; the types are string, integer, number, \
                         boolean and json";
    let (column, kind) = argument.rsplit_once('=').ok_or(USAGE)?;
    let kind = Kind::from_str(kind, true).map_err(|_| USAGE)?;
    Ok((column.into(), kind))
}

#[derive(Default)]
pub struct Table {
    pub inputs: Vec<Input>,
    /// What was assumed about the file. The user must be told.
    pub notes: Vec<String>,
}

/// Returns whether the input is an object with known fields, by which a header can be recognised.
pub fn names_its_fields(schemas: &[Value]) -> bool {
    !Schema::of(schemas).field_names().is_empty()
}

/// `schemas` are the JSON Schemas that the workflow has for its input.
pub fn read(text: &str, is_tsv: bool, schemas: &[Value], flags: &TableFlags) -> Result<Table> {
    let Some(rows) = rows::split(text, flags.delimiter, is_tsv)? else {
        return Ok(Table::default());
    };
    let schema = Schema::of(schemas);
    let columns = columns::of(&rows, &schema, flags)?;
    let reader = RowReader {
        layout: Layout::of(&columns, &schema)?,
        columns: &columns,
        header: &rows.header,
        is_padded: is_padded(&rows.header),
    };
    let mut inputs = Vec::new();
    let mut problems = Vec::new();
    let mut bad_rows = 0;
    for row in &rows.body {
        match reader.read(row) {
            Ok(value) => inputs.push(Input {
                value,
                row: Some(row.number),
            }),
            Err(found) => {
                bad_rows += 1;
                problems.extend(found);
                problems.truncate(MAX_LISTED_PROBLEMS);
            }
        }
    }
    if bad_rows > 0 {
        bail!(
            "{} cannot be read, so no run was started\n{}",
            count(bad_rows, "row"),
            problems.join("\n")
        );
    }
    let notes = reader.notes();
    Ok(Table { inputs, notes })
}

/// Returns whether the header is typed as `a, b, c`. The spaces around cells are then not data.
fn is_padded(header: &Row) -> bool {
    let later = &header.cells[1..];
    !later.is_empty() && later.iter().all(|name| name.starts_with(' '))
}

struct RowReader<'a> {
    layout: Layout,
    columns: &'a [Column<'a>],
    header: &'a Row,
    is_padded: bool,
}

impl RowReader<'_> {
    /// Returns the row's input, or all that is wrong with its cells.
    fn read(&self, row: &Row) -> Result<Json, Vec<String>> {
        let number = row.number;
        if row.cells == self.header.cells {
            return Err(vec![format!("row {number} repeats the header; remove it")]);
        }
        let problem = |column: &Column, what| format!("row {number}, {}: {what}", column.label());
        let mut values = Vec::new();
        let mut problems = Vec::new();
        for column in self.columns {
            match self.read_cell(row, column) {
                Ok(value) => values.push(value),
                Err(what) => problems.push(problem(column, what)),
            }
        }
        if !problems.is_empty() {
            return Err(problems);
        }
        self.layout.fill(&values).map_err(|position| {
            let what = "the cell is empty, but the input requires it; fill it in".into();
            vec![problem(&self.columns[position], what)]
        })
    }

    /// Returns `None` for an empty cell.
    fn read_cell(&self, row: &Row, column: &Column) -> Result<Option<Json>, String> {
        let mut text = row.cells[column.index].as_str();
        let takes_text = column
            .readings
            .iter()
            .any(|(kind, _)| *kind == Kind::String);
        if self.is_padded || !takes_text {
            text = text.trim();
        }
        if text.is_empty() {
            return Ok(None);
        }
        match cell::read(text, &column.readings, column.notation) {
            Ok(value) => Ok(Some(value)),
            Err(reason) => Err(format!("{} {reason}", Json::of(&text).excerpt())),
        }
    }

    fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        let untyped: Vec<&str> = self
            .columns
            .iter()
            .filter(|column| column.is_untyped)
            .map(|column| column.name.as_str())
            .collect();
        if !untyped.is_empty() {
            notes.push(format!(
                "the workflow has no schema for `{}`, so those cells are text; \
                 to choose, give --type COLUMN=TYPE",
                untyped.join("`, `")
            ));
        }
        if let [only] = self.columns
            && only.path.is_empty()
            && only.name != "input"
        {
            notes.push(format!(
                "`{}` in row {} is the header, and each cell below it is a whole input",
                only.name, self.header.number
            ));
        }
        if self.is_padded {
            notes.push("the header has spaces between its cells, so all cells are trimmed".into());
        }
        notes
    }
}
