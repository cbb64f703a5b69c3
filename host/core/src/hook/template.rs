//! Text with places for parts of a request, such as `order-{payload.order.id}`.

use std::collections::BTreeMap;

use crate::inbound::InboundRequest;
use crate::json::excerpt;
use crate::{Error, Json, Result};

pub(super) struct Template<'a>(Vec<Part<'a>>);

enum Part<'a> {
    Text(&'a str),
    Header(&'a str),
    /// The names and list positions that lead into the payload, with dots between them.
    Field(&'a str),
}

impl<'a> Template<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        let malformed = || {
            Error::invalid(format!(
                "`{}` is not text with places such as {{headers.NAME}} and {{payload.FIELD}}",
                excerpt(text)
            ))
        };
        let mut pieces = text.split('{');
        let mut parts = vec![Part::Text(pieces.next().unwrap_or_default())];
        for piece in pieces {
            let (place, after) = piece.split_once('}').ok_or_else(malformed)?;
            parts.push(match place.split_once('.') {
                Some(("headers", name)) if !name.is_empty() => Part::Header(name),
                Some(("payload", path)) if !path.is_empty() => Part::Field(path),
                _ => return Err(malformed()),
            });
            parts.push(Part::Text(after));
        }
        let has_stray_brace = |part: &Part| matches!(part, Part::Text(text) if text.contains('}'));
        if text.is_empty() || parts.iter().any(has_stray_brace) {
            return Err(malformed());
        }
        Ok(Self(parts))
    }

    /// Returns whether every request gives the same text.
    pub fn is_fixed(&self) -> bool {
        self.0.iter().all(|part| matches!(part, Part::Text(_)))
    }

    pub fn render(&self, request: &InboundRequest) -> Result<String> {
        let missing = |what| Error::invalid(format!("the request has no {what}"));
        let mut rendered = String::new();
        for part in &self.0 {
            match part {
                Part::Text(text) => rendered.push_str(text),
                Part::Header(name) => {
                    let value = request.first_header(&[&name.to_ascii_lowercase()]);
                    rendered += value.ok_or_else(|| missing(format!("header `{name}`")))?;
                }
                Part::Field(path) => {
                    let value = field(&request.payload, path);
                    let what = || format!("text or number at `{path}` in its payload");
                    rendered += &value.ok_or_else(|| missing(what()))?;
                }
            }
        }
        Ok(rendered)
    }
}

/// Returns the text or number at a path. A number keeps every digit.
pub(super) fn field(payload: &Json, path: &str) -> Option<String> {
    let mut value = payload.clone();
    for name in path.split('.') {
        value = if value.is_object() {
            let mut fields: BTreeMap<String, Json> = value.decode().ok()?;
            fields.remove(name)?
        } else {
            let items: Vec<Json> = value.decode().ok()?;
            items.into_iter().nth(name.parse().ok()?)?
        };
    }
    if value.as_str().parse::<f64>().is_ok() {
        return Some(value.to_string());
    }
    let text: String = value.decode().ok()?;
    (!text.is_empty()).then_some(text)
}
