//! Splits CSV or TSV text into a header and rows of cells.

use anyhow::{Context as _, Result, bail, ensure};
use csv::{ReaderBuilder, StringRecord};
use reprise_core::text::Position;

use crate::output::describe::count;

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
const TOTAL_LABELS: [&str; 8] = [
    "total",
    "totals",
    "grand total",
    "subtotal",
    "sum",
    "summe",
    "gesamt",
    "totale",
];

pub struct Rows {
    pub delimiter: u8,
    pub header: Row,
    /// Blank rows are left out.
    pub body: Vec<Row>,
}

pub struct Row {
    /// As a spreadsheet counts: blank rows count, and line breaks in cells do not.
    pub number: usize,
    pub cells: Vec<String>,
}

impl Row {
    /// Returns the number of cells up to the last that is not blank.
    fn filled_width(&self) -> usize {
        let last = self.cells.iter().rposition(|cell| !cell.trim().is_empty());
        last.map_or(0, |index| index + 1)
    }
}

/// Returns `None` if all rows are blank. `given` is the delimiter that the user chose.
pub fn split(text: &str, given: Option<u8>, is_tsv: bool) -> Result<Option<Rows>> {
    ensure!(
        !text.trim_start().starts_with("```"),
        "it begins with a Markdown fence; keep only what is between the fences"
    );
    // DOS ends a file with Ctrl-Z.
    let text = text.trim_end_matches('\u{1a}');
    let (declared, text) = take_sep_line(text);
    let delimiter = match given.or(declared) {
        Some(delimiter) => delimiter,
        None if is_tsv => b'\t',
        None => detect_delimiter(text)?,
    };
    let lines_before = usize::from(declared.is_some());
    let mut rows = read_rows(text, delimiter, lines_before)?.into_iter();
    let Some(header) = rows.next() else {
        return Ok(None);
    };
    let rows = Rows {
        delimiter,
        header,
        body: rows.collect(),
    };
    rows.check_widths()?;
    rows.check_no_total()?;
    Ok(Some(rows))
}

/// Excel takes its delimiter from a first line such as `sep=;`, and does not show that line.
fn take_sep_line(text: &str) -> (Option<u8>, &str) {
    let (line, rest) = text.split_once('\n').unwrap_or((text, ""));
    match line.trim_matches('"').to_ascii_lowercase().as_bytes() {
        [b's', b'e', b'p', b'=', delimiter] => (Some(*delimiter), rest),
        _ => (None, text),
    }
}

/// Returns the delimiter that the header has outside its quotes.
fn detect_delimiter(text: &str) -> Result<u8> {
    let mut found = Vec::new();
    let mut in_quotes = false;
    let start = text.find(|character: char| !character.is_whitespace());
    for byte in text[start.unwrap_or(0)..].bytes() {
        match byte {
            b'"' => in_quotes = !in_quotes,
            _ if in_quotes => {}
            b'\n' => break,
            _ if DELIMITERS.contains(&byte) && !found.contains(&byte) => found.push(byte),
            _ => {}
        }
    }
    match found[..] {
        [] => Ok(b','),
        [delimiter] => Ok(delimiter),
        [first, second, ..] => bail!(
            "the header has both {:?} and {:?}; say which one separates the cells with --delimiter",
            char::from(first),
            char::from(second)
        ),
    }
}

fn read_rows(text: &str, delimiter: u8, lines_before: usize) -> Result<Vec<Row>> {
    let mut reader = ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text.as_bytes());
    let mut record = StringRecord::new();
    let mut rows = Vec::new();
    let mut rest = text;
    let mut number = 0;
    while reader.read_record(&mut record).context("not valid CSV")? {
        // The reader skips empty lines.
        let row_text = rest.trim_start_matches('\n');
        number += rest.len() - row_text.len() + 1;
        rest = row_text;
        for (index, cell) in record.iter().enumerate() {
            let Some(after) = skip_cell(rest, cell, delimiter) else {
                let line = Position::of(text, text.len() - rest.len()).line + lines_before;
                bail!(
                    "row {number}, column {} (line {line}): a quote is not closed, or there is \
                     text or space around the quotes; put the whole cell in quotes, and write a \
                     quote inside it as \"\"",
                    column_letters(index)
                );
            };
            rest = after;
        }
        let row = Row {
            number,
            cells: record.iter().map(String::from).collect(),
        };
        if row.filled_width() > 0 {
            rows.push(row);
        }
    }
    Ok(rows)
}

/// Returns the text after this cell and its delimiter, or `None` if the cell's quotes are wrong.
/// The reader never refuses bad quotes, so one that is not closed would swallow all later rows.
fn skip_cell<'a>(text: &'a str, cell: &str, delimiter: u8) -> Option<&'a str> {
    let after = match text.strip_prefix('"') {
        Some(quoted) => quoted
            .strip_prefix(&cell.replace('"', "\"\""))?
            .strip_prefix('"')?,
        None if cell.trim_start().starts_with('"') => return None,
        None => text.strip_prefix(cell)?,
    };
    if after.is_empty() {
        return Some(after);
    }
    after.strip_prefix([char::from(delimiter), '\n'])
}

impl Rows {
    /// A row with too many or too few cells may have its values in the wrong columns.
    fn check_widths(&self) -> Result<()> {
        let named = self.header.filled_width();
        let usual = named..=self.header.cells.len();
        // Some programs end every row but the header with a delimiter.
        let is_even = self
            .body
            .windows(2)
            .all(|pair| pair[0].cells.len() == pair[1].cells.len());
        for row in &self.body {
            let width = row.cells.len();
            let has_only_empty_extras = is_even && width > named && row.filled_width() <= named;
            let remedy = if width < named {
                "give every column a cell, even an empty one"
            } else {
                "put a cell that contains the delimiter in quotes, and remove any title above the \
                 header"
            };
            ensure!(
                usual.contains(&width) || has_only_empty_extras,
                "row {} has {}, but the header in row {} has {named}, separated by {:?}; {remedy}",
                row.number,
                count(width, "cell"),
                self.header.number,
                char::from(self.delimiter)
            );
        }
        Ok(())
    }

    /// A row of totals fits the columns' types, so it would start a run that pays everything again.
    fn check_no_total(&self) -> Result<()> {
        let [_, .., last] = &self.body[..] else {
            return Ok(());
        };
        let mut cells = last.cells.iter().map(|cell| cell.trim());
        let label = cells.find(|cell| !cell.is_empty()).unwrap_or_default();
        let word = label.trim_end_matches(':').to_lowercase();
        ensure!(
            !TOTAL_LABELS.contains(&word.as_str()),
            "the last row, {}, begins with `{label}`, so it seems to be a total; remove it, or \
             move it up if it is an item",
            last.number
        );
        Ok(())
    }
}

/// Names a column as a spreadsheet does: A to Z, and then AA.
pub fn column_letters(index: usize) -> String {
    let last = char::from(b'A' + (index % 26) as u8);
    match index / 26 {
        0 => last.into(),
        rounds => format!("{}{last}", column_letters(rounds - 1)),
    }
}
