//! Reads a batch's items from a JSON array or JSON Lines.

use anyhow::{Result, anyhow, bail};
use reprise_core::text::Position;
use reprise_core::{Json, json};

const TABLE_HINT: &str = "for a table with a header, give --format csv or --format tsv";

/// If the text is a single array, its elements are the items, unless the file is known to be JSON
/// Lines.
pub fn parse(text: &str, is_lines: bool) -> Result<Vec<Json>> {
    let values = parse_values(text)?;
    match &values[..] {
        [array] if !is_lines && array.as_str().starts_with('[') => Ok(array.decode()?),
        _ => Ok(values),
    }
}

/// A value may span lines, but each must begin on a new line.
fn parse_values(text: &str) -> Result<Vec<Json>> {
    let mut stream = serde_json::Deserializer::from_str(text).into_iter();
    let mut values = Vec::new();
    while let Some(value) = stream.next() {
        values.push(value.map_err(|error| explain(text, &error))?);
        let rest = text[stream.byte_offset()..].trim_start_matches([' ', '\t']);
        let position = || Position::of(text, text.len() - rest.len());
        if rest.starts_with(',') {
            bail!(
                "a comma after a value at {}; put each item on its own line with no comma, or \
                 put all of them in [ ]; {TABLE_HINT}",
                position()
            );
        }
        if !rest.starts_with('\n') && begins_with_value(rest) {
            bail!(
                "line {} has more than one value; put each item on its own line, and write an \
                 item that has several parts as an array or an object; {TABLE_HINT}",
                position().line
            );
        }
    }
    Ok(values)
}

fn begins_with_value(text: &str) -> bool {
    let mut stream = serde_json::Deserializer::from_str(text).into_iter::<Json>();
    matches!(stream.next(), Some(Ok(_)))
}

fn explain(text: &str, error: &serde_json::Error) -> anyhow::Error {
    let cause = json::mistakes::explain(text, error);
    let first_line = text.trim_start().lines().next().unwrap_or_default();
    let may_be_table = !first_line.starts_with(['{', '[']) && first_line.contains([',', ';', '\t']);
    if may_be_table {
        anyhow!("not a JSON array or JSON Lines: {cause}; {TABLE_HINT}")
    } else {
        anyhow!("not a JSON array or JSON Lines: {cause}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn items(text: &str, is_lines: bool) -> Vec<String> {
        let items = parse(text, is_lines).unwrap();
        items.iter().map(Json::to_string).collect()
    }

    #[test]
    fn an_array_and_its_lines_give_the_same_items() {
        assert_eq!(items("[[1],\n 2.50]", false), ["[1]", "2.50"]);
        assert_eq!(items("[1] \t\n\n 2.50\n", false), ["[1]", "2.50"]);
        assert_eq!(items("[1, 2]\n", true), ["[1, 2]"]);
        assert_eq!(items("[\n1\n]\n[\n2\n]", true), ["[\n1\n]", "[\n2\n]"]);
    }

    #[test]
    fn an_error_names_the_bad_line() {
        for (text, expected) in [
            ("1\n\n{\"a\" 2}\n", "line 3 column 6"),
            ("1001\t3\n1002\t5\n", "line 1 has more than one value"),
            ("1\n{}{}", "line 2 has more than one value"),
            ("{\n} \"a\"", "line 2 has more than one value"),
            ("{},\n{}", "a comma after a value at line 1 column 3"),
            ("{}\n{} // b", "a comment at line 2 column 4"),
            ("{}\n[NaN]", "`NaN` at line 2 column 2"),
            ("id,count\n1,2", "--format csv"),
        ] {
            let message = parse(text, true).unwrap_err().to_string();
            assert!(message.contains(expected), "{text}: {message}");
        }
    }
}
