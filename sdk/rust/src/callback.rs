//! Callback URLs, and the requests that they and webhooks deliver.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::bindings::durable;
use crate::options::{Options, setters};
use crate::{Channel, IntoDuration, IntoTime, Json};

/// An HTTP request to a callback URL or a webhook, whose body is a `T`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct InboundRequest<T = Json> {
    /// `POST`, `PUT` or `PATCH`.
    pub method: String,
    /// The names are in lower case. Credentials and cookies are left out.
    pub headers: BTreeMap<String, String>,
    /// The text after `?`, still encoded.
    pub query: String,
    /// The exact body, unless it is not UTF-8.
    pub body: Option<String>,
    /// The exact body in Base64, if it is not UTF-8.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub body_base64: Option<String>,
    /// The body's JSON, or its form's fields. For any other body it is null.
    pub payload: T,
}

impl<T: Serialize> InboundRequest<T> {
    /// A POST of JSON, for a test to send.
    pub fn post(payload: T) -> Self {
        Self {
            method: "POST".into(),
            headers: BTreeMap::from([("content-type".into(), "application/json".into())]),
            query: String::new(),
            body: Some(Json::new(&payload).into_text()),
            body_base64: None,
            payload,
        }
    }
}

impl<T> InboundRequest<T> {
    /// A header's value. The case of `name` does not matter.
    pub fn header(&self, name: &str) -> Option<&str> {
        let value = self.headers.get(&name.to_ascii_lowercase())?;
        Some(value)
    }
}

#[cfg(feature = "schemars")]
impl<T: schemars::JsonSchema> schemars::JsonSchema for InboundRequest<T> {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        format!("InboundRequest_of_{}", T::schema_name()).into()
    }

    fn json_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({
            "type": "object",
            "required": ["method", "headers", "query", "payload"],
            "properties": {
                "method": {"type": "string"},
                "headers": {"type": "object", "additionalProperties": {"type": "string"}},
                "query": {"type": "string"},
                "body": {"type": ["string", "null"]},
                "body_base64": {"type": ["string", "null"]},
                "payload": generator.subschema_for::<T>(),
            },
        })
    }
}

/// When a callback URL stops working. By default it works for as long as its run is open.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct CallbackOptions {
    options: Options,
}

impl CallbackOptions {
    /// No options.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// The URL is refused after this long.
        expires_in(limit: impl IntoDuration) = limit.into_json();
        /// The URL is refused from this time on.
        expires_at(time: impl IntoTime) = time.into_json();
        /// The URL takes one request.
        once() = true;
    }
}

/// Makes an unguessable URL. Each POST to it becomes a message on the channel.
pub fn callback_url<T>(channel: &Channel<InboundRequest<T>>) -> String {
    callback_url_with(channel, CallbackOptions::new())
}

/// Like [`callback_url`], for a URL that expires or is for one use.
pub fn callback_url_with<T>(
    channel: &Channel<InboundRequest<T>>,
    options: CallbackOptions,
) -> String {
    durable::callback_url(channel.name(), &options.options.text())
}

/// Makes an unguessable link to the form of one [`ask`](crate::ask()) with this action: the one
/// that is open, or else the next.
pub fn ask_url(action: &str) -> String {
    ask_url_with(action, CallbackOptions::new())
}

/// Like [`ask_url`], for a link that expires.
pub fn ask_url_with(action: &str, options: CallbackOptions) -> String {
    let options = options.options.with("ask", Json::new(&true));
    durable::callback_url(action, &options.text())
}
