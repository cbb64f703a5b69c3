//! Reads a batch's file, in the format that its name or the flags give.

use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use reprise_core::catalog::WorkflowView;
use reprise_core::{Json, Name, text};
use serde_json::Value;

use super::json_items;
use super::table::{self, TableFlags};
use crate::client::{Client, Request};
use crate::{input, output};

#[derive(clap::Args)]
pub struct Source {
    /// A JSON array, JSON Lines, or CSV or TSV with a header. Each item or row is the input of one
    /// run
    #[arg(long, value_name = "FILE|-")]
    input: String,
    /// The file's format [default: by its extension, or else json]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    /// The file's encoding, such as windows-1252 [default: UTF-8 or UTF-16]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    #[command(flatten)]
    table: TableFlags,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Json,
    Jsonl,
    Csv,
    Tsv,
}

impl Format {
    fn of(path: &Path) -> Self {
        if input::has_extension(path, &["jsonl", "ndjson"]) {
            Self::Jsonl
        } else if input::has_extension(path, &["csv"]) {
            Self::Csv
        } else if input::has_extension(path, &["tsv", "tab"]) {
            Self::Tsv
        } else {
            Self::Json
        }
    }
}

/// The input of one run.
pub struct Input {
    pub value: Json,
    /// The row that it came from, if the file is a table.
    pub row: Option<usize>,
}

impl Source {
    /// Reads the whole file, so that a mistake anywhere in it starts no run.
    pub async fn read(&self, client: &Client, workflow: &Name) -> Result<Vec<Input>> {
        let name = input::source(self.path());
        let bytes = input::unblocked(self.path(), input::read).await?;
        let format = self.format.unwrap_or_else(|| Format::of(self.path()));
        let text = self.decode(&bytes).context(name.clone())?;
        let inputs = match format {
            Format::Json | Format::Jsonl => self.read_json(&text, format == Format::Jsonl),
            Format::Csv | Format::Tsv => {
                let schemas = input_schemas(client, workflow).await?;
                self.read_table(&text, format == Format::Tsv, &schemas)
            }
        };
        let inputs = inputs.context(name.clone())?;
        ensure!(
            !inputs.is_empty(),
            "{name} has no items; give a JSON array, JSON Lines, or a header with rows below it"
        );
        Ok(inputs)
    }

    fn path(&self) -> &Path {
        Path::new(self.input.strip_prefix('@').unwrap_or(&self.input))
    }

    fn decode(&self, bytes: &[u8]) -> Result<String> {
        match &self.encoding {
            Some(encoding) => Ok(text::decode_as(bytes, encoding)?),
            None => {
                ensure!(
                    !bytes.starts_with(b"PK\x03\x04") && !bytes.starts_with(b"\xd0\xcf\x11\xe0"),
                    "it is a workbook or an archive; save the sheet as CSV"
                );
                text::decode(bytes).map_err(|error| {
                    anyhow::anyhow!("{error}, or name its encoding, like --encoding windows-1252")
                })
            }
        }
    }

    fn read_json(&self, text: &str, is_lines: bool) -> Result<Vec<Input>> {
        ensure!(
            !self.table.is_given(),
            "it is read as JSON, which has no columns; give --format csv or --format tsv"
        );
        let values = json_items::parse(text, is_lines)?;
        if is_lines && matches!(&values[..], [only] if only.as_str().starts_with('[')) {
            output::note(format_args!(
                "{} is JSON Lines, so its one array is the input of one run; \
                 for a run per element, name it .json",
                input::source(self.path())
            ));
        }
        let inputs = values.into_iter().map(|value| Input { value, row: None });
        Ok(inputs.collect())
    }

    fn read_table(&self, text: &str, is_tsv: bool, schemas: &[Value]) -> Result<Vec<Input>> {
        // A list of numbers, one on each line, is valid JSON whatever the file's name is.
        if self.format.is_none()
            && !self.table.is_given()
            && let Ok(values) = json_items::parse(text, false)
            && let Some(first) = values.first()
        {
            if !text.trim_start().starts_with('"') {
                output::note(format_args!(
                    "{} has JSON values and no header, so each value is the input of one run",
                    input::source(self.path())
                ));
                return self.read_json(text, false);
            }
            ensure!(
                table::names_its_fields(schemas),
                "{} may be a header or an item; give --format csv or --format jsonl",
                first.excerpt()
            );
        }
        let table = table::read(text, is_tsv, schemas, &self.table)?;
        for note in &table.notes {
            output::note(note);
        }
        Ok(table.inputs)
    }
}

/// Returns the schema of the workflow's input and its form, or whichever of them it has.
async fn input_schemas(client: &Client, workflow: &Name) -> Result<Vec<Value>> {
    let view: WorkflowView = client
        .decode(Request::get(&["workflows", workflow]))
        .await?;
    let input = view.schemas.and_then(|schemas| schemas.input);
    let mut schemas = Vec::new();
    for schema in input.iter().chain(&view.form) {
        schemas.push(schema.decode().context("cannot read the input's schema")?);
    }
    Ok(schemas)
}
