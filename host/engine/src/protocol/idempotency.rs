//! The two spellings of an `Idempotency-Key`. The header's standard puts the key in quotes, and
//! most clients send it bare.

/// Returns the key that a quoted string holds, or `None` if the text is not a quoted string.
pub fn unquote_key(text: &str) -> Option<String> {
    let mut characters = text.strip_prefix('"')?.strip_suffix('"')?.chars();
    let mut key = String::new();
    while let Some(character) = characters.next() {
        match character {
            '"' => return None,
            '\\' => key.push(
                characters
                    .next()
                    .filter(|next| matches!(next, '"' | '\\'))?,
            ),
            other => key.push(other),
        }
    }
    Some(key)
}

/// A receipt is stored under the key as it was sent, so a repeat must look for both spellings.
pub(crate) fn other_spelling(text: &str) -> String {
    match unquote_key(text) {
        Some(bare) => bare,
        None => format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_leads_to_the_other() {
        for (bare, quoted) in [
            ("k1", r#""k1""#),
            (r#"a"b\"#, r#""a\"b\\""#),
            ("\"", r#""\"""#),
        ] {
            assert_eq!(other_spelling(bare), quoted);
            assert_eq!(other_spelling(quoted), bare);
        }
    }

    #[test]
    fn a_malformed_quoted_string_is_a_bare_key() {
        for text in [r#""a"#, r#""a"b""#, r#""a\b""#, r#""a\""#] {
            assert_eq!(unquote_key(text), None);
        }
    }
}
