//! The protocol between this binary and a step process. Each frame is one line of JSON.

use anyhow::{Context as _, Result, ensure};
use reprise_core::{Failure, Json, Limits, Outcome};
use reprise_engine::sandbox::Attempt;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, BufReader};

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum ToProcess {
    Run(Call),
    Cancel { id: u64 },
    Ping,
}

#[derive(Serialize)]
pub struct Call {
    id: u64,
    step: String,
    input: String,
    info: String,
}

impl Call {
    pub fn new(id: u64, attempt: &Attempt) -> Self {
        let step = attempt.info.step.to_string();
        Self {
            id,
            step,
            input: attempt.input.to_string(),
            info: Json::of(&attempt.info).to_string(),
        }
    }
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum FromProcess {
    Ready {
        manifest: String,
        concurrent: bool,
    },
    Log {
        id: u64,
        text: String,
    },
    Heartbeat {
        id: u64,
        details: String,
    },
    Emit {
        id: u64,
        stream: String,
        value: String,
    },
    Done(Done),
    Unfit {
        id: u64,
        message: String,
    },
    Pong,
}

#[derive(Deserialize)]
pub struct Done {
    pub id: u64,
    output: Option<String>,
    failure: Option<WireFailure>,
}

#[derive(Deserialize)]
struct WireFailure {
    kind: String,
    message: String,
    retryable: bool,
    details: Option<String>,
    stack: Option<String>,
    retry_after: Option<String>,
}

impl Done {
    pub fn into_outcome(self, limits: &Limits) -> Outcome {
        let Some(WireFailure {
            kind,
            message,
            retryable,
            details,
            stack,
            retry_after,
        }) = self.failure
        else {
            let output = limits.parse_value(self.output.as_deref().unwrap_or("null"));
            return output.map_err(|error| error.about("the step's output").into());
        };
        // Details that cannot be stored must not hide the failure itself.
        let details = details.map(|text| {
            limits
                .parse_value(&text)
                .unwrap_or_else(|error| Json::of(&error.message))
        });
        Err(Failure {
            kind,
            message,
            retryable,
            details,
            stack,
            cause: None,
            retry_after: retry_after.map(|text| Failure::retry_after_from(&text).into()),
        })
    }
}

pub fn encode(frame: &impl Serialize) -> String {
    format!("{}\n", Json::of(frame))
}

pub struct FrameReader<R> {
    reader: BufReader<R>,
    line: Vec<u8>,
    max_bytes: usize,
}

impl<R: AsyncRead + Unpin> FrameReader<R> {
    pub fn new(reader: R, limits: &Limits) -> Self {
        // The margin is large for two reasons. A value grows when it is escaped as a string, and a
        // value just over `value_bytes` should fail with that limit's own error.
        let max_bytes = limits.value_bytes.saturating_mul(4).saturating_add(8 << 20);
        Self {
            reader: BufReader::new(reader),
            line: Vec::new(),
            max_bytes,
        }
    }

    /// Returns `None` once the other side has closed the stream. This is safe to cancel, as in
    /// `select!`.
    pub async fn next<T: DeserializeOwned>(&mut self) -> Result<Option<T>> {
        let room = self.max_bytes - self.line.len();
        // A read error means that the other side has gone, just as the end of the stream does.
        (&mut self.reader)
            .take(room as u64)
            .read_until(b'\n', &mut self.line)
            .await
            .ok();
        let line = std::mem::take(&mut self.line);
        if !line.ends_with(b"\n") {
            ensure!(
                line.len() < self.max_bytes,
                "a frame is far over the limit `value_bytes`"
            );
            return Ok(None);
        }
        serde_json::from_slice(&line)
            .map(Some)
            .context("a frame is not valid")
    }
}
