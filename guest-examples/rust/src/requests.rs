//! What the conformance suite runs to test the HTTP client.

use std::collections::BTreeMap;

use reprise::{Result, http, step, workflow};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Outgoing {
    method: String,
    url: String,
    headers: BTreeMap<String, String>,
    body: String,
}

#[derive(Serialize, Deserialize)]
struct Incoming {
    status: u16,
    body: String,
}

#[step(retries = 0)]
fn send_request(outgoing: Outgoing) -> Result<Incoming> {
    let mut request = http::request(&outgoing.method, outgoing.url).body(outgoing.body);
    for (name, value) in outgoing.headers {
        request = request.header(&name, value);
    }
    let response = request.send_unchecked()?;
    Ok(Incoming {
        status: response.status,
        body: response.text()?.into(),
    })
}

#[workflow]
async fn request(outgoing: Outgoing) -> Result<Incoming> {
    send_request(outgoing).await
}

#[derive(Serialize, Deserialize)]
struct Events {
    url: String,
    acknowledge: String,
}

#[step(retries = 0)]
fn read_lines(events: Events) -> Result<Vec<String>> {
    let mut lines = Vec::new();
    for line in http::get(events.url).stream()?.lines() {
        let line = line?;
        if line.starts_with("data") {
            http::get(&events.acknowledge).send()?;
        }
        lines.push(line);
    }
    Ok(lines)
}

#[workflow]
async fn listen(events: Events) -> Result<Vec<String>> {
    read_lines(events).await
}
