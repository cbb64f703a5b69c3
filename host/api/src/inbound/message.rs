//! Turns an HTTP request into the value that a run gets.

use std::collections::BTreeMap;

use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, header};
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use percent_encoding::percent_decode;
use reprise_core::inbound::InboundRequest;
use reprise_core::{Json, Limits};
use serde_json::{Map, Value};

/// Everybody who may read a run would see these in its history.
const CREDENTIALS: [HeaderName; 3] = [
    header::AUTHORIZATION,
    header::PROXY_AUTHORIZATION,
    header::COOKIE,
];

pub(crate) fn describe_request(parts: &Parts, body: &[u8], limits: &Limits) -> InboundRequest {
    let mut request = InboundRequest {
        method: parts.method.to_string(),
        headers: read_headers(&parts.headers),
        query: parts.uri.query().unwrap_or_default().into(),
        ..InboundRequest::default()
    };
    let Ok(text) = str::from_utf8(body) else {
        request.body_base64 = Some(BASE64_STANDARD.encode(body));
        return request;
    };
    request.body = Some(text.into());
    // The content type is only a hint: `curl -d` calls JSON a form.
    if let Ok(value) = Json::parse(text.trim_start_matches('\u{feff}')) {
        // The request is one level deeper than its payload.
        if value.depth() < limits.value_depth {
            request.payload = value;
        }
    } else if is_form(&parts.headers) {
        request.payload = form_fields(text).unwrap_or_default();
    }
    request
}

pub(crate) fn read_headers(headers: &HeaderMap) -> BTreeMap<String, String> {
    let mut by_name = BTreeMap::new();
    for name in headers.keys() {
        if CREDENTIALS.contains(name) {
            continue;
        }
        let values = headers.get_all(name).iter();
        let values: Vec<String> = values.map(|value| decode(value.as_bytes())).collect();
        by_name.insert(name.to_string(), values.join(", "));
    }
    by_name
}

/// A header that is not UTF-8 is read as Latin-1, which keeps every byte.
fn decode(bytes: &[u8]) -> String {
    match str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => bytes.iter().copied().map(char::from).collect(),
    }
}

pub(crate) fn is_form(headers: &HeaderMap) -> bool {
    let Some(Ok(content_type)) = headers.get(header::CONTENT_TYPE).map(|it| it.to_str()) else {
        return false;
    };
    let media_type = content_type.split(';').next().unwrap_or_default().trim();
    media_type.eq_ignore_ascii_case("application/x-www-form-urlencoded")
}

/// The parser of forms would silently change a value that is in another encoding.
pub(crate) fn is_utf8_form(body: &[u8]) -> bool {
    percent_decode(body).decode_utf8().is_ok()
}

fn form_fields(text: &str) -> Option<Json> {
    if !is_utf8_form(text.as_bytes()) {
        return None;
    }
    let pairs: Vec<(String, String)> = serde_urlencoded::from_str(text).ok()?;
    let mut fields = Map::new();
    for (name, value) in pairs {
        match fields.entry(name).or_insert(Value::Null) {
            Value::Array(values) => values.push(value.into()),
            first @ Value::String(_) => *first = Value::Array(vec![first.take(), value.into()]),
            empty => *empty = value.into(),
        }
    }
    Some(Json::of(&fields))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_payload_is_json_or_a_form_and_never_a_guess() {
        const FORM: &str = "application/x-www-form-urlencoded; charset=utf-8";
        let too_deep = format!("{}{}", "[".repeat(128), "]".repeat(128));
        for (content_type, body, payload) in [
            ("text/plain", r#" {"a": 1.10} "#, r#"{"a": 1.10}"#),
            (FORM, "\u{feff}[1]", "[1]"),
            (
                FORM,
                "a=1&b=x+%C3%A9&a=2&a=",
                r#"{"a":["1","2",""],"b":"x é"}"#,
            ),
            (FORM, "name=Ren%E9", "null"),
            (FORM, "a=%C3&%A9=b", "null"),
            (FORM, "a=%EF%BF%BD", "{\"a\":\"\u{fffd}\"}"),
            ("text/xml", "<a b=\"1\"/>", "null"),
            ("application/json", &too_deep, "null"),
        ] {
            let request = axum::http::Request::post("/").header("content-type", content_type);
            let (parts, ()) = request.body(()).unwrap().into_parts();
            let request = describe_request(&parts, body.as_bytes(), &Limits::default());
            assert_eq!(request.payload.as_str(), payload);
            assert_eq!(request.body.as_deref(), Some(body));
        }
    }
}
