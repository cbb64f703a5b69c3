//! "Did you mean" hints, and parsers' messages in the user's words.

/// The end of a message about an unknown name: the nearest known one, or else what there is to choose from.
pub fn suggest<'a>(unknown: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const SHOWN: usize = 20;
    let known: Vec<&str> = known.into_iter().collect();
    let likeness = |name: &str| strsim::jaro_winkler(unknown, name);
    match known
        .iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
    {
        None => "there are none".into(),
        Some(nearest) if likeness(nearest) > 0.75 => format!("did you mean `{nearest}`?"),
        Some(_) if known.len() > SHOWN => {
            format!("there are `{}` and more", known[..SHOWN].join("`, `"))
        }
        Some(_) => format!("choose from `{}`", known.join("`, `")),
    }
}

/// Rewrites a parser's message for somebody who does not know the host's types.
pub fn simplify_parser_message(message: &str) -> String {
    name_nearest(message)
        .or_else(|| without_types(message))
        .unwrap_or_else(|| message.to_owned())
}

/// For serde's "unknown field `x`, expected one of `a`, `b` at line 1".
fn name_nearest(message: &str) -> Option<String> {
    let parts: Vec<&str> = message.split('`').collect();
    let [
        what @ ("unknown field " | "unknown variant "),
        unknown,
        _,
        ref known @ ..,
        place,
    ] = parts[..]
    else {
        return None;
    };
    let what = if what == "unknown field " {
        "option"
    } else {
        "value"
    };
    Some(format!(
        "unknown {what} `{unknown}`{place}; {}",
        suggest(unknown, known.iter().step_by(2).copied())
    ))
}

/// For "invalid type: map, expected usize at line 1", and for the shorter "invalid u32" and "expected mapping start".
fn without_types(message: &str) -> Option<String> {
    let (fault, place) = message.split_at(message.rfind(" at line ").unwrap_or(message.len()));
    let Some((found, wanted)) = fault.rsplit_once(", expected ") else {
        let wanted = fault
            .strip_prefix("invalid ")
            .or(fault.strip_prefix("expected "))
            .unwrap_or(fault);
        return Some(format!("expected {}{place}", in_words(wanted)?));
    };
    let found = match found.strip_prefix("invalid ")?.split_once(' ')? {
        ("type:" | "value:", "unit value") => "null",
        ("type:" | "value:", found) => {
            let value = ["string ", "integer ", "floating point ", "boolean "]
                .map(|kind| found.strip_prefix(kind));
            value
                .into_iter()
                .flatten()
                .next()
                .or(in_words(found))
                .unwrap_or(found)
        }
        ("length", _) if wanted.starts_with("struct ") => LIST,
        _ => return None,
    };
    Some(format!(
        "expected {}, not {found}{place}",
        in_words(wanted).unwrap_or(wanted)
    ))
}

const LIST: &str = "a list";

/// What a user calls a type. The standard library's parsers name none, so their whole complaints are here too.
fn in_words(rust: &str) -> Option<&'static str> {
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
