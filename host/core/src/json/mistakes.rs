//! Explains why text that a person gave is not JSON.
//!
//! A guest's errors do not come from here, because a replay must see the same messages in every
//! release.

use super::excerpt;
use crate::text::{Position, pasted};

/// Names the first mistake in one or more JSON values, with its position and the remedy.
pub fn explain(text: &str, error: &serde_json::Error) -> String {
    if text.trim_ascii().is_empty() {
        return "it is empty; give a value, such as null, or \"\" for empty text".into();
    }
    // The parser has stopped at the first mistake, so later text is not to blame.
    let lines_before = text
        .split_inclusive('\n')
        .take(error.line().saturating_sub(1));
    let stop = lines_before.map(str::len).sum::<usize>() + error.column();
    let fence = pasted::describe_fence(text);
    fence
        .or_else(|| first_mistake(text, stop))
        .unwrap_or_else(|| {
            if error.is_eof() {
                format!("{error}; a closing bracket or quote is missing, or the text is cut short")
            } else {
                error.to_string()
            }
        })
}

/// Returns whether text that is not JSON is plain text, such as `12 Elm Street`, and not an attempt
/// at a JSON value.
pub fn is_unquoted_text(text: &str) -> bool {
    let text = text.trim_ascii();
    let Some(first) = text.chars().next() else {
        return false;
    };
    let begins_like_json = matches!(first, '{' | '[' | '"' | '\'' | '`')
        || pasted::is_curly_quote(first)
        || pasted::is_invisible(first);
    let has_comment = text.starts_with("/*") || text.contains(" //") || text.contains(" /*");
    !begins_like_json
        && !has_comment
        && !text.contains('\n')
        && !text.ends_with(pasted::is_invisible)
        && !is_not_finite(text)
}

/// Looks at each token that begins no later than the byte offset `stop`.
fn first_mistake(text: &str, stop: usize) -> Option<String> {
    let mut offset = 0;
    while offset <= stop {
        let rest = &text[offset..];
        let first = rest.chars().next()?;
        if pasted::is_invisible(first) {
            return pasted::describe_invisible(text, offset);
        }
        let token = match first {
            '"' => check_string(rest),
            ',' => check_comma(rest),
            _ if is_in_word(first) => check_word(rest),
            _ => check_punctuation(rest, first),
        };
        match token {
            Ok(length) => offset += length,
            Err(mistake) => {
                let position = Position::of(text, offset + mistake.offset);
                return Some(format!(
                    "{} at {position}; {}",
                    mistake.what, mistake.remedy
                ));
            }
        }
    }
    None
}

struct Mistake {
    /// The bytes from the start of the token.
    offset: usize,
    what: String,
    remedy: String,
}

/// The length of a good token in bytes, or what is wrong with it.
type Checked = Result<usize, Mistake>;

fn mistake(what: impl Into<String>, remedy: impl Into<String>) -> Checked {
    mistake_at(0, what, remedy)
}

fn mistake_at(offset: usize, what: impl Into<String>, remedy: impl Into<String>) -> Checked {
    Err(Mistake {
        offset,
        what: what.into(),
        remedy: remedy.into(),
    })
}

const USE_DOUBLE_QUOTES: &str = "use straight double quotes (\")";

fn check_punctuation(rest: &str, first: char) -> Checked {
    if first == '#' || rest.starts_with("//") || rest.starts_with("/*") {
        return mistake("a comment", "JSON has no comments, so remove it");
    }
    match first {
        '`' => mistake("a Markdown fence or backtick", "remove the backticks"),
        '\'' => mistake("a single quote", USE_DOUBLE_QUOTES),
        _ if pasted::is_curly_quote(first) => mistake("a curly quote", USE_DOUBLE_QUOTES),
        _ => Ok(first.len_utf8()),
    }
}

fn check_comma(rest: &str) -> Checked {
    let next = rest[1..].trim_ascii_start();
    if next.is_empty() || next.starts_with([']', '}']) {
        return mistake("a trailing comma", "remove it");
    }
    Ok(1)
}

fn check_string(rest: &str) -> Checked {
    let mut curly_quote = None;
    let mut characters = rest.char_indices().skip(1);
    let mut end = None;
    while let Some((offset, character)) = characters.next() {
        match character {
            '"' => {
                end = Some(offset + 1);
                break;
            }
            '\n' => break,
            '\t' => return mistake_at(offset, "a tab inside quotes", "write it as \\t"),
            '\\' => {
                let escaped = characters.next();
                if escaped.is_some_and(|(_, escaped)| !"\"\\/bfnrtu".contains(escaped)) {
                    return mistake_at(offset, "a lone backslash", "write it as \\\\");
                }
            }
            _ if pasted::is_curly_quote(character) => curly_quote = curly_quote.or(Some(offset)),
            _ => {}
        }
    }
    // A string that was closed with a curly quote runs on into the next string, or has no end.
    let runs_on = end.is_none_or(|end| rest[end..].starts_with(char::is_alphanumeric));
    if runs_on && let Some(offset) = curly_quote {
        return mistake_at(offset, "a curly quote", USE_DOUBLE_QUOTES);
    }
    match end {
        Some(end) => Ok(end),
        None => mistake(
            "a quote that is not closed on its line",
            "close it, and write a line break in text as \\n",
        ),
    }
}

fn is_in_word(character: char) -> bool {
    character.is_alphanumeric() || matches!(character, '_' | '-' | '+' | '.' | '$')
}

fn is_not_finite(word: &str) -> bool {
    let name = word.trim_start_matches(['-', '+']);
    ["nan", "inf", "infinity"]
        .iter()
        .any(|known| name.eq_ignore_ascii_case(known))
}

/// Checks a number, or a word such as `true`.
fn check_word(rest: &str) -> Checked {
    let length = rest
        .find(|character| !is_in_word(character))
        .unwrap_or(rest.len());
    let word = &rest[..length];
    let shown = excerpt(word);
    if rest[length..].trim_ascii_start().starts_with(':') {
        return mistake("a key without quotes", format!("write \"{shown}\""));
    }
    // An invisible character that splits a word is the mistake, and the next token reports it.
    if serde_json::from_str::<serde::de::IgnoredAny>(word).is_ok()
        || rest[length..].starts_with(pasted::is_invisible)
    {
        return Ok(length);
    }
    let what = format!("`{shown}`");
    if is_not_finite(word) {
        let remedy = "JSON has only finite numbers, so write null, or put it in double quotes";
        return mistake(what, remedy);
    }
    match word.to_lowercase().as_str() {
        "true" => mistake(what, "write true"),
        "false" => mistake(what, "write false"),
        "null" | "none" | "nil" | "undefined" => mistake(what, "write null"),
        _ if word.starts_with(char::is_alphabetic) => mistake(what, "text needs double quotes"),
        _ => mistake(
            what,
            "write a number like 7 or -0.5, and put text in double quotes",
        ),
    }
}

#[cfg(test)]
mod tests {
    use crate::Json;

    #[test]
    fn each_mistake_is_named_with_its_position() {
        for (text, expected) in [
            (r#"{"é": NaN}"#, "`NaN` at line 1 column 7; JSON has only"),
            ("[1, -Infinity]", "`-Infinity` at line 1 column 5"),
            ("Infinity", "only finite numbers"),
            ("[1, // one\n2]", "a comment at line 1 column 5"),
            ("/* a */ 1", "a comment at line 1 column 1"),
            ("# a\n1", "a comment at line 1 column 1"),
            ("1 // one", "a comment at line 1 column 3"),
            ("{\"a\": 1,\n}", "a trailing comma at line 1 column 8"),
            ("{'a': 1}", "a single quote at line 1 column 2"),
            ("“a”", "a curly quote at line 1 column 1"),
            (r#"{"a”: "b"}"#, "a curly quote at line 1 column 4"),
            ("Here:\n```json\n1\n```", "a Markdown fence at line 2"),
            ("{\"a\":\u{a0}1}", "space (U+00A0) at line 1 column 6"),
            ("12\u{200b}", "space (U+200B) at line 1 column 3"),
            ("[tr\u{200b}ue]", "space (U+200B) at line 1 column 4"),
            ("{a: 1}", "a key without quotes at line 1 column 2"),
            ("[None]", "`None` at line 1 column 2; write null"),
            ("[007]", "`007` at line 1 column 2"),
            (r#"["C:\data"]"#, "a lone backslash at line 1 column 5"),
            ("[\"a\nb\"]", "not closed on its line at line 1 column 2"),
            ("[1", "cut short"),
            (" ", "it is empty"),
            ("12 Elm Street", r#"needs quotes, like "12 Elm Street""#),
            ("2024-01-02", r#"needs quotes, like "2024-01-02""#),
            ("https://a/#b", r#"needs quotes, like "https://a/#b""#),
        ] {
            let message = Json::parse_input(text).unwrap_err().message;
            assert!(message.contains(expected), "{text}: {message}");
        }
    }

    #[test]
    fn text_in_strings_and_after_the_first_error_is_not_blamed() {
        let text = "[\"// NaN, ] ' “ \u{a0} \\\"\" 1, NaN]";
        let message = Json::parse_input(text).unwrap_err().message;
        assert!(message.contains("expected `,` or `]`"), "{message}");
    }
}
