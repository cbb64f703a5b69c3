//! Decodes text files in the encodings that editors commonly use.

pub mod pasted;

use std::fmt;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::{Error, Result};

/// A place in a text. Both numbers begin at 1, and the column counts characters.
pub struct Position {
    pub line: usize,
    pub column: usize,
}

impl Position {
    pub fn of(text: &str, byte_offset: usize) -> Self {
        let before = &text[..text.floor_char_boundary(byte_offset)];
        Self {
            line: before.matches('\n').count() + 1,
            column: before.chars().rev().take_while(|&c| c != '\n').count() + 1,
        }
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {} column {}", self.line, self.column)
    }
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and makes every line end in LF.
///
/// Use this for JSON, YAML, TOML and CSV, in which a raw carriage return is a line break.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let (encoding, bom_length) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        // These formats begin with an ASCII character, which has one zero byte in UTF-16.
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    decode_with(encoding, &bytes[bom_length..])
}

/// Like [`decode`], for the encoding that a label such as `windows-1252` names. A byte-order mark
/// takes precedence over the label.
pub fn decode_as(bytes: &[u8], label: &str) -> Result<String> {
    let Some(named) = Encoding::for_label_no_replacement(label.as_bytes()) else {
        return Err(Error::invalid(format!(
            "unknown encoding `{label}`; give a name such as windows-1252 or shift_jis"
        )));
    };
    let (encoding, bom_length) = Encoding::for_bom(bytes).unwrap_or((named, 0));
    decode_with(encoding, &bytes[bom_length..])
}

fn decode_with(encoding: &'static Encoding, bytes: &[u8]) -> Result<String> {
    let (text, malformed) = encoding.decode_without_bom_handling(bytes);
    if malformed {
        let offset = text.find(char::REPLACEMENT_CHARACTER).unwrap_or_default();
        let position = Position::of(&text, offset);
        let name = encoding.name();
        return Err(Error::invalid(format!(
            "not valid {name} at {position}; save it as UTF-8"
        )));
    }
    Ok(if text.contains('\r') {
        text.replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text.into_owned()
    })
}

#[cfg(test)]
mod tests {
    use super::decode;

    #[test]
    fn all_supported_encodings_decode_to_the_same_text() {
        let windows = "\u{feff}[\"é\",\r\n1]";
        let little: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = windows.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [windows.as_bytes(), &little, &little[2..], &big, &big[2..]] {
            assert_eq!(decode(bytes).unwrap(), "[\"é\",\n1]");
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_the_line_and_column() {
        assert!(
            decode(b"[\n\"caf\xe9\"]")
                .unwrap_err()
                .message
                .contains("line 2 column 5")
        );
    }
}
