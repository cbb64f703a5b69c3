//! The messages that both a step process and a test helper send.

use std::io::{self, Write};

use serde_json::{Value, json};

use crate::{Json, Result};

/// Says how an attempt ended.
pub fn done(id: u64, result: Result<Json>) -> Value {
    let failure = match result {
        Ok(output) => return json!({"type": "done", "id": id, "output": output.text()}),
        Err(failure) => failure,
    };
    let mut fields = json!({"kind": failure.kind(), "message": failure.message(), "retryable": failure.is_retryable()});
    if let Some(details) = failure.details() {
        fields["details"] = details.text().into();
    }
    if let Some(stack) = failure.stack() {
        fields["stack"] = stack.into();
    }
    if let Some(delay) = failure.next_delay() {
        fields["retry_after"] = delay.text().into();
    }
    json!({"type": "done", "id": id, "failure": fields})
}

pub fn write(mut stream: impl Write, message: &Value) -> io::Result<()> {
    stream.write_all(format!("{message}\n").as_bytes())
}
