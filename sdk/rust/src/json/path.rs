//! Names a place in a value, as in `items[2].price`.

use std::fmt::Write;

/// One step into a value.
#[derive(Debug)]
pub enum Segment {
    Key(String),
    Index(usize),
}

/// Joins segments that are given from the outside in.
pub fn join<'a>(segments: impl IntoIterator<Item = &'a Segment>) -> String {
    let mut path = String::new();
    for segment in segments {
        let _ = match segment {
            Segment::Index(index) => write!(path, "[{index}]"),
            Segment::Key(key) if !is_name(key) => write!(path, "[{key:?}]"),
            Segment::Key(key) if path.is_empty() => write!(path, "{key}"),
            Segment::Key(key) => write!(path, ".{key}"),
        };
    }
    path
}

fn is_name(key: &str) -> bool {
    key.starts_with(|c: char| !c.is_numeric())
        && key.chars().all(|c| c.is_alphanumeric() || c == '_')
}

/// The path of the value at which decoding stopped. It is empty for the whole value.
pub fn of_error(text: &str, error: &serde_json::Error) -> String {
    let earlier_lines = text
        .split_inclusive('\n')
        .take(error.line().saturating_sub(1));
    let offset = earlier_lines.map(str::len).sum::<usize>() + error.column();

    // An object has `None` until its next key has been read.
    let mut open: Vec<Option<Segment>> = Vec::new();
    for token in tokens(&text[..text.floor_char_boundary(offset)]) {
        match (token, open.last_mut()) {
            ("[", _) => open.push(Some(Segment::Index(0))),
            ("{", _) => open.push(None),
            ("]" | "}", _) => drop(open.pop()),
            (",", Some(Some(Segment::Index(index)))) => *index += 1,
            (",", Some(key)) => *key = None,
            (_, Some(key @ None)) => *key = serde_json::from_str(token).ok().map(Segment::Key),
            _ => {}
        }
    }
    join(open.iter().flatten())
}

/// Splits JSON text into strings, numbers and single characters.
pub fn tokens(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let length = match text.chars().next()? {
            '"' => string_length(text),
            '-' | '0'..='9' => text
                .find(|c| !matches!(c, '0'..='9' | '-' | '+' | '.' | 'e' | 'E'))
                .unwrap_or(text.len()),
            other => other.len_utf8(),
        };
        let (token, rest) = text.split_at(length);
        text = rest;
        Some(token)
    })
}

fn string_length(text: &str) -> usize {
    let mut is_escaped = false;
    for (position, byte) in text.bytes().enumerate().skip(1) {
        if byte == b'"' && !is_escaped {
            return position + 1;
        }
        is_escaped = byte == b'\\' && !is_escaped;
    }
    text.len()
}
