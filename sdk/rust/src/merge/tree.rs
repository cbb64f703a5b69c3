//! Takes JSON apart one level at a time, so that each untouched part keeps its text.

use std::collections::BTreeMap;

use crate::Json;

pub type Fields = BTreeMap<String, Json>;

/// The keys and positions that lead to a part.
pub type Path = [String];

pub fn child(path: &Path, key: impl ToString) -> Vec<String> {
    let mut child = path.to_vec();
    child.push(key.to_string());
    child
}

pub fn pointer(path: &Path) -> String {
    path.iter().flat_map(|key| ["/", key]).collect()
}

pub fn fields(value: &Json) -> Option<Fields> {
    serde_json::from_str(value.text()).ok()
}

pub fn items(value: &Json) -> Option<Vec<Json>> {
    serde_json::from_str(value.text()).ok()
}

pub fn is_number(value: &Json) -> bool {
    matches!(value.text().as_bytes(), [b'-' | b'0'..=b'9', ..])
}

pub fn same(one: &Json, other: &Json) -> bool {
    one == other || canonical(one) == canonical(other)
}

/// The same text for all values that are equal.
pub fn canonical(value: &Json) -> String {
    let text = value.text();
    if text.starts_with('{')
        && let Some(fields) = fields(value)
    {
        canonical_fields(&fields)
    } else if text.starts_with('[')
        && let Some(items) = items(value)
    {
        let items: Vec<_> = items.iter().map(canonical).collect();
        format!("[{}]", items.join(","))
    } else if is_number(value) {
        canonical_number(text).unwrap_or_else(|| text.to_owned())
    } else if text.contains('\\')
        && let Ok(string) = serde_json::from_str::<String>(text)
    {
        Json::new(&string).into_text()
    } else {
        text.to_owned()
    }
}

pub fn canonical_fields(fields: &Fields) -> String {
    let fields: Vec<_> = fields
        .iter()
        .map(|(key, value)| format!("{key:?}:{}", canonical(value)))
        .collect();
    format!("{{{}}}", fields.join(","))
}

/// The same text for `100`, `100.0` and `1e2`.
fn canonical_number(text: &str) -> Option<String> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let sign = if mantissa.starts_with('-') { "-" } else { "" };
    let mantissa = mantissa.trim_start_matches('-');
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = format!("{whole}{fraction}");
    let digits = digits.trim_start_matches('0');
    let significant = digits.trim_end_matches('0');
    if significant.is_empty() {
        return Some("0".to_owned());
    }
    let shift = (digits.len() - significant.len()) as i128 - fraction.len() as i128;
    let exponent = exponent.parse::<i128>().ok()?.checked_add(shift)?;
    Some(format!("{sign}{significant}e{exponent}"))
}
