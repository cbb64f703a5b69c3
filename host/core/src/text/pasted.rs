//! Finds what a web page, a chat or a word processor adds to text that is copied from it.

use super::Position;

/// Returns the name of a character that is invisible or looks like a space, as in "a no-break space
/// (U+00A0)".
pub fn name_invisible(character: char) -> Option<String> {
    let name = match character {
        '\u{a0}' | '\u{2007}' | '\u{202f}' => "a no-break space",
        '\u{200b}' => "a zero-width space",
        '\u{feff}' => "a byte-order mark or zero-width space",
        _ if is_zero_width(character) => "an invisible character",
        _ if is_invisible(character) => "an unusual space",
        _ => return None,
    };
    Some(format!("{name} (U+{:04X})", u32::from(character)))
}

pub fn is_invisible(character: char) -> bool {
    !character.is_ascii() && (character.is_whitespace() || is_zero_width(character))
}

fn is_zero_width(character: char) -> bool {
    matches!(
        character,
        '\u{ad}'
            | '\u{200b}'..='\u{200f}'
            | '\u{202a}'..='\u{202e}'
            | '\u{2060}'..='\u{2069}'
            | '\u{feff}'
    )
}

pub fn is_curly_quote(character: char) -> bool {
    matches!(character, '\u{2018}'..='\u{201f}' | '«' | '»')
}

/// Describes the invisible character at this byte offset, with its position and the remedy.
pub fn describe_invisible(text: &str, offset: usize) -> Option<String> {
    let character = text.get(offset..)?.chars().next()?;
    let name = name_invisible(character)?;
    let remedy = if is_zero_width(character) {
        "delete it"
    } else {
        "replace it with a plain space"
    };
    let position = Position::of(text, offset);
    Some(format!("{name} at {position}; {remedy}"))
}

/// Describes the first line that opens or closes a Markdown code block.
pub fn describe_fence(text: &str) -> Option<String> {
    let is_fence = |line: &str| line.starts_with("```") || line.starts_with("~~~");
    let line = text.lines().position(is_fence)? + 1;
    Some(format!(
        "a Markdown fence at line {line}; keep only what is between the fences"
    ))
}

/// Explains why YAML or TOML text did not parse, if a fence or an invisible character is the cause.
///
/// Those characters are valid in a string or a comment. So one is blamed only if `error_of`, which
/// parses a text, gives another result without it.
pub fn explain(text: &str, error_of: impl Fn(&str) -> Option<String>) -> Option<String> {
    if let Some(fence) = describe_fence(text) {
        return Some(fence);
    }
    let offsets: Vec<usize> = text
        .match_indices(is_invisible)
        .map(|(offset, _)| offset)
        .collect();
    if offsets.is_empty() {
        return None;
    }
    let original = error_of(text);
    let culprit = offsets.partition_point(|&last| error_of(&clean_through(text, last)) == original);
    describe_invisible(text, *offsets.get(culprit)?)
}

/// Replaces the invisible characters up to and including the one at the byte offset `last`.
fn clean_through(text: &str, last: usize) -> String {
    let mut cleaned = String::with_capacity(text.len());
    for (offset, character) in text.char_indices() {
        if offset > last || !is_invisible(character) {
            cleaned.push(character);
        } else if !is_zero_width(character) {
            cleaned.push(' ');
        }
    }
    cleaned
}

/// Describes the first invisible character that stands where YAML has indentation, or the space
/// after `:` or `-`. Such a file may be valid, but it seldom means what it seems to.
pub fn find_in_yaml_layout(text: &str) -> Option<String> {
    let mut line_start = 0;
    for line in text.split_inclusive('\n') {
        if let Some(offset) = line.find(is_invisible) {
            let before = line[..offset].trim_matches([' ', '-']);
            let follows_key = before
                .strip_suffix(':')
                .is_some_and(|key| !key.contains([' ', '"', '\'', '#']));
            if before.is_empty() || follows_key {
                return describe_invisible(text, line_start + offset);
            }
        }
        line_start += line.len();
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_character_that_changes_the_error_is_blamed() {
        let error_of = |text: &str| (!text.contains("b = 1")).then(|| "no b".to_owned());
        assert_eq!(
            explain("a = '\u{a0}'\nb\u{200b} = 1\n# \u{a0}", error_of).unwrap(),
            "a zero-width space (U+200B) at line 2 column 2; delete it"
        );
        assert_eq!(explain("a = '\u{a0}'\nc = 1", error_of), None);
    }

    #[test]
    fn a_no_break_space_in_prose_is_not_layout() {
        assert_eq!(find_in_yaml_layout("a: 5\u{a0}km\n# b:\u{a0}1"), None);
        assert_eq!(
            find_in_yaml_layout("a:\n  - b:\u{a0}1").unwrap(),
            "a no-break space (U+00A0) at line 2 column 7; replace it with a plain space"
        );
    }
}
