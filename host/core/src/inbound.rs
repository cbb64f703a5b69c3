//! An HTTP request from outside, as a callback URL or a webhook gives it to a run.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::Json;

/// docs/guest-contract.md describes the fields.
#[derive(Clone, Debug, Default, Serialize)]
pub struct InboundRequest {
    pub method: String,
    pub headers: BTreeMap<String, String>,
    pub query: String,
    pub body: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub body_base64: Option<String>,
    pub payload: Json,
}

impl InboundRequest {
    pub fn post_json(payload: Json) -> Self {
        Self {
            method: "POST".into(),
            headers: BTreeMap::from([("content-type".into(), "application/json".into())]),
            body: Some(payload.to_string()),
            payload,
            ..Self::default()
        }
    }

    /// Returns the first of these headers that has a value. The names are in lower case.
    pub fn first_header(&self, names: &[&str]) -> Option<&str> {
        let mut values = names.iter().filter_map(|&name| self.headers.get(name));
        values.find(|value| !value.is_empty()).map(String::as_str)
    }

    /// Returns the id that the sender repeats if it sends this request again, if there is one.
    pub fn idempotency_key(&self) -> Option<&str> {
        self.first_header(&["idempotency-key", "webhook-id", "svix-id"])
    }
}
