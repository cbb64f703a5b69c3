//! Makes error messages more helpful: suggests names, and rewrites parsers' messages.

/// Returns the end of an error message about an unknown name. It suggests the nearest known name,
/// or lists the known names if none is near.
pub fn suggest<'a>(unknown: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const MAX_LISTED: usize = 20;
    const MIN_SIMILARITY: f64 = 0.75;
    let known: Vec<&str> = known.into_iter().collect();
    let similarity = |name: &str| strsim::jaro_winkler(unknown, name);
    let Some(nearest) = known
        .iter()
        .max_by(|a, b| similarity(a).total_cmp(&similarity(b)))
    else {
        return "there are none".into();
    };
    if similarity(nearest) > MIN_SIMILARITY {
        format!("did you mean `{nearest}`?")
    } else if known.len() > MAX_LISTED {
        format!("there are `{}` and more", known[..MAX_LISTED].join("`, `"))
    } else {
        format!("choose from `{}`", known.join("`, `"))
    }
}

/// Rewrites a parser's message for somebody who does not know the host's types.
pub fn simplify_parser_message(message: &str) -> String {
    rewrite_unknown_name(message)
        .or_else(|| rewrite_wrong_type(message))
        .unwrap_or_else(|| message.to_owned())
}

/// Rewrites serde's "unknown field `x`, expected one of `a`, `b` at line 1".
fn rewrite_unknown_name(message: &str) -> Option<String> {
    let parts: Vec<&str> = message.split('`').collect();
    let [prefix, unknown, _, ref known_and_commas @ .., position] = parts[..] else {
        return None;
    };
    let what = match prefix {
        "unknown field " => "option",
        "unknown variant " => "value",
        _ => return None,
    };
    let hint = suggest(unknown, known_and_commas.iter().step_by(2).copied());
    Some(format!("unknown {what} `{unknown}`{position}; {hint}"))
}

/// Rewrites "invalid type: map, expected usize at line 1", and the shorter forms "invalid u32" and
/// "expected mapping start".
fn rewrite_wrong_type(message: &str) -> Option<String> {
    let position_start = message.rfind(" at line ").unwrap_or(message.len());
    let (problem, position) = message.split_at(position_start);
    let Some((found, expected)) = problem.rsplit_once(", expected ") else {
        let expected = problem
            .strip_prefix("invalid ")
            .or(problem.strip_prefix("expected "))
            .unwrap_or(problem);
        return Some(format!("expected {}{position}", describe_type(expected)?));
    };
    let found = match found.strip_prefix("invalid ")?.split_once(' ')? {
        ("type:" | "value:", found) => describe_found(found),
        ("length", _) if expected.starts_with("struct ") => LIST,
        _ => return None,
    };
    let expected = describe_type(expected).unwrap_or(expected);
    Some(format!("expected {expected}, not {found}{position}"))
}

/// Shortens serde's description of the value that it found, such as "integer `3`".
fn describe_found(found: &str) -> &str {
    if found == "unit value" {
        return "null";
    }
    for prefix in ["string ", "integer ", "floating point ", "boolean "] {
        if let Some(value) = found.strip_prefix(prefix) {
            return value;
        }
    }
    describe_type(found).unwrap_or(found)
}

const LIST: &str = "a list";

/// Describes a type in a user's words. The errors of the standard library's parsers name no type,
/// so their whole messages are listed here too.
fn describe_type(rust: &str) -> Option<&'static str> {
    Some(match rust {
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" => "a whole number from 0 to 4294967295",
        "u64" | "usize" | "digit found in string" | "cannot parse integer from empty string" => {
            "a whole number from 0 up"
        }
        "number too large to fit in target type" => "a smaller number",
        "i32" => "a whole number from -2147483648 to 2147483647",
        "i64" | "isize" => "a whole number",
        "f32"
        | "f64"
        | "float literal"
        | "floating point"
        | "cannot parse float from empty string" => "a number",
        "a boolean" | "provided string was not `true` or `false`" => "true or false",
        "string scalar" | "path string" | "variant identifier" | "string or map" => "a string",
        "socket address" | "socket address syntax" => "an address such as 127.0.0.1:7420",
        "sequence" | "a sequence" | "sequence start" => LIST,
        "map" | "a map" | "mapping start" => "keys with values",
        _ if rust.starts_with("struct ") => "keys with values",
        _ if rust.starts_with("tuple struct ") => LIST,
        _ if rust.starts_with("enum ") => "a string",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_the_nearest_field() {
        let message =
            "unknown field `retrys`, expected one of `name`, `retries`, `queue` at line 1 column 9";
        assert_eq!(
            super::simplify_parser_message(message),
            "unknown option `retrys` at line 1 column 9; did you mean `retries`?"
        );
    }

    #[test]
    fn names_no_rust_type() {
        for (message, improved) in [
            (
                r#"invalid type: string "u8, expected x", expected usize"#,
                r#"expected a whole number from 0 up, not "u8, expected x""#,
            ),
            (
                "invalid type: sequence, expected f64 at line 1 column 2",
                "expected a number, not a list at line 1 column 2",
            ),
            (
                "invalid type: integer `3`, expected struct Limits",
                "expected keys with values, not `3`",
            ),
            (
                "invalid length 0, expected struct History with 3 elements",
                "expected keys with values, not a list",
            ),
            (
                "invalid type: null, expected a string",
                "expected a string, not null",
            ),
            (
                "invalid u16 at line 2, column 45",
                "expected a whole number from 0 to 65535 at line 2, column 45",
            ),
            (
                "expected sequence start at line 2, column 30",
                "expected a list at line 2, column 30",
            ),
            (
                "invalid digit found in string",
                "expected a whole number from 0 up",
            ),
            (
                "expected value at line 1 column 1",
                "expected value at line 1 column 1",
            ),
        ] {
            assert_eq!(super::simplify_parser_message(message), improved);
        }
    }
}
