//! Turns the text of one cell into a JSON value of its column's type.

use reprise_core::Json;
use serde_json::Value;

use super::number::{self, Misfit, Notation};
use super::schema::{self, Kind};

/// `readings` are the types that the column accepts, each with its schema's keywords. An error
/// completes a sentence that begins with the cell's text.
pub fn read(cell: &str, readings: &[(Kind, &Value)], notation: Notation) -> Result<Json, String> {
    let mut fitting: Option<Json> = None;
    let mut reasons = Vec::new();
    for &(kind, keywords) in readings {
        let value = match read_as(cell, kind, notation) {
            Ok(value) => check(&value, keywords).map(|()| value),
            Err(reason) => Err(reason),
        };
        match (value, &fitting) {
            (Ok(value), Some(other)) if !value.same_value(other) => {
                return Err(format!(
                    "may be {} or {}; choose the column's type with --type",
                    other.excerpt(),
                    value.excerpt()
                ));
            }
            (Ok(value), _) => fitting = Some(value),
            (Err(reason), _) if reasons.contains(&reason) => {}
            (Err(reason), _) => reasons.push(reason),
        }
    }
    fitting.ok_or_else(|| reasons.join(", and "))
}

fn read_as(cell: &str, kind: Kind, notation: Notation) -> Result<Json, String> {
    let trimmed = cell.trim();
    let from_number = |number: Result<String, Misfit>, expected: &str| match number {
        Ok(number) => Json::parse(&number).map_err(|error| error.message),
        Err(Misfit::NotANumber) => Err(format!("is not {expected}")),
        Err(Misfit::Ambiguous(reason)) => Err(reason),
    };
    match kind {
        Kind::String => Ok(Json::of(&cell)),
        Kind::Integer => from_number(
            number::integer(trimmed, notation),
            "a whole number; write only digits, like 1234",
        ),
        Kind::Number => from_number(
            number::number(trimmed, notation),
            "a number; write one with no unit or symbol, like 1234.5",
        ),
        Kind::Boolean => match trimmed.to_lowercase().as_str() {
            "true" | "1" => Ok(Json::of(&true)),
            "false" | "0" => Ok(Json::of(&false)),
            _ => Err("is not TRUE or FALSE".into()),
        },
        Kind::Json => Json::parse_input(trimmed).map_err(|error| format!("is {error}")),
    }
}

/// Checks the keywords that a spreadsheet's cell most often breaks. The workflow checks the rest
/// when its run starts.
fn check(value: &Json, keywords: &Value) -> Result<(), String> {
    let choices = schema::choices(keywords);
    let is_chosen = |choice| Json::of(choice).same_value(value);
    if !choices.is_empty() && !choices.iter().any(is_chosen) {
        return Err(format!("is not one of {}", Json::of(&choices).excerpt()));
    }
    if let Ok(number) = value.as_str().parse::<f64>() {
        let (minimum, maximum) = (&keywords["minimum"], &keywords["maximum"]);
        if minimum.as_f64().is_some_and(|minimum| number < minimum) {
            return Err(format!("is less than the minimum, {minimum}"));
        }
        if maximum.as_f64().is_some_and(|maximum| number > maximum) {
            return Err(format!("is more than the maximum, {maximum}"));
        }
    }
    let text = value.as_str();
    let (fits, expected) = match keywords["format"].as_str() {
        Some("date") => (begins_with_date(text), "a date like 2030-01-31"),
        Some("date-time") => (begins_with_date(text), "a time like 2030-01-31T09:00:00Z"),
        Some("int32") => (text.parse::<i32>().is_ok(), "a 32-bit integer"),
        Some("uint32") => (text.parse::<u32>().is_ok(), "an unsigned 32-bit integer"),
        Some("int64") => (text.parse::<i64>().is_ok(), "a 64-bit integer"),
        Some("uint64") => (text.parse::<u64>().is_ok(), "an unsigned 64-bit integer"),
        _ => return Ok(()),
    };
    // Some schemas give an integer's format to a string that holds one.
    let is_quoted_integer = text.starts_with('"') && expected.ends_with("integer");
    if fits || is_quoted_integer {
        Ok(())
    } else {
        Err(format!("is not {expected}"))
    }
}

/// A spreadsheet rewrites dates in the local order, in which 01/02/2030 has two meanings.
fn begins_with_date(json: &str) -> bool {
    const PATTERN: &[u8] = b"\"0000-00-00";
    json.len() > PATTERN.len()
        && json
            .bytes()
            .zip(PATTERN)
            .all(|(byte, &wanted)| match wanted {
                b'0' => byte.is_ascii_digit(),
                _ => byte == wanted,
            })
}
