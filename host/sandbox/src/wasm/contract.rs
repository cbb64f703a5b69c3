//! The host's implementation of `wit/workflow.wit`.

use std::collections::BTreeMap;

use reprise_core::guest::{Ending, Request, Response, StepInfo};
use reprise_core::{Failure, Json, Limits, OperationId, kind};
use serde::Serialize;
use wasmtime::{Error, Result};

use self::reprise::workflow::{context, durable, types};
use super::call_error::CallError;
use super::host::{Host, Role};

mod generated {
    wasmtime::component::bindgen!({
        path: "../../wit",
        world: "workflow",
        imports: {
            "reprise:workflow/durable": async | trappable,
            "reprise:workflow/context.heartbeat": async | trappable,
            "reprise:workflow/context.emit": async | trappable,
            default: trappable,
        },
        exports: { default: async },
    });
}

use generated::reprise;
pub use generated::{Workflow, WorkflowPre};

/// The functions that the world exports.
pub const EXPORTS: [&str; 5] = [
    "describe",
    "check-input",
    "run-state",
    "run-handler",
    "run-step",
];

impl From<types::Decision> for Ending {
    fn from(decision: types::Decision) -> Self {
        match decision {
            types::Decision::GoTo(targets) => {
                Self::GoTo(targets.into_iter().map(|to| (to.state, to.input)).collect())
            }
            types::Decision::Complete(output) => Self::Complete(output),
            types::Decision::ForceComplete(output) => Self::ForceComplete(output),
        }
    }
}

impl From<Failure> for types::Failure {
    fn from(failure: Failure) -> Self {
        Self {
            kind: failure.kind,
            message: failure.message,
            retryable: failure.retryable,
            details: failure.details.map(to_text),
            stack: failure.stack,
            cause: failure.cause.map(OperationId::get),
        }
    }
}

impl types::Failure {
    /// Converts a guest's failure. Invalid details are left out, so that they cannot hide the
    /// failure itself.
    pub fn into_core(self, limits: &Limits) -> Failure {
        let Self {
            kind,
            mut message,
            retryable,
            details,
            stack,
            cause,
        } = self;
        let details = match details.map(|details| limits.parse_value(&details)) {
            Some(Ok(details)) => Some(details),
            Some(Err(error)) => {
                message = format!("{message} (its details are left out: {error})");
                None
            }
            None => None,
        };
        let kind = if kind.is_empty() {
            "error".into()
        } else {
            kind
        };
        Failure {
            kind,
            message,
            retryable,
            details,
            stack,
            cause: cause.map(OperationId::new),
            retry_after: None,
        }
    }
}

fn to_text(json: Json) -> String {
    json.as_str().into()
}

/// This is a bug in the host, so it must not close the run. Stopping as if over a limit leaves the
/// run resumable.
fn unexpected_response(response: Response) -> Error {
    CallError::over_limit(format!(
        "a fault in Reprise gave the guest {response:?}, which does not fit what it asked"
    ))
}

impl Host {
    /// Starts an operation, and returns its id.
    async fn start(&mut self, request: Request) -> Result<u64> {
        match self.send(request).await? {
            Response::Operation(operation) => Ok(operation.get()),
            other => Err(unexpected_response(other)),
        }
    }
}

impl types::Host for Host {}

impl durable::Host for Host {
    async fn step(&mut self, name: String, input: String, options: String) -> Result<u64> {
        self.start(Request::Step {
            name,
            input,
            options,
        })
        .await
    }

    async fn timer(&mut self, options: String) -> Result<u64> {
        self.start(Request::Timer { options }).await
    }

    async fn receive(&mut self, channel: String) -> Result<u64> {
        self.start(Request::Receive { channel }).await
    }

    async fn send(
        &mut self,
        run: Option<String>,
        channel: String,
        message: String,
        options: String,
    ) -> Result<u64> {
        self.start(Request::Send {
            run,
            channel,
            message,
            options,
        })
        .await
    }

    async fn child(
        &mut self,
        workflow: String,
        input: String,
        options: String,
    ) -> Result<(u64, String)> {
        let request = Request::Child {
            workflow,
            input,
            options,
        };
        match self.send(request).await? {
            Response::Child(operation, id) => Ok((operation.get(), id.to_string())),
            other => Err(unexpected_response(other)),
        }
    }

    async fn await_run(&mut self, run: String) -> Result<u64> {
        self.start(Request::AwaitRun { run }).await
    }

    async fn cancel_run(&mut self, run: String, options: String) -> Result<u64> {
        self.start(Request::CancelRun { run, options }).await
    }

    async fn call(
        &mut self,
        run: Option<String>,
        handler: String,
        input: String,
        options: String,
    ) -> Result<u64> {
        self.start(Request::Call {
            run,
            handler,
            input,
            options,
        })
        .await
    }

    async fn ask(&mut self, action: String, options: String) -> Result<u64> {
        self.start(Request::Ask { action, options }).await
    }

    async fn lock(&mut self, name: String) -> Result<u64> {
        self.start(Request::Lock { name }).await
    }

    async fn next(&mut self) -> Result<Result<(u64, types::Outcome), types::Failure>> {
        match self.send(Request::Next).await? {
            Response::Woken {
                by: Ok((operation, outcome)),
                ..
            } => Ok(Ok((
                operation.get(),
                outcome.map(to_text).map_err(Into::into),
            ))),
            Response::Woken {
                by: Err(cancel), ..
            } => Ok(Err(cancel.into())),
            other => Err(unexpected_response(other)),
        }
    }

    async fn cancel(&mut self, operation: u64) -> Result<()> {
        self.send(Request::Cancel(OperationId::new(operation)))
            .await?;
        Ok(())
    }

    async fn get(&mut self, key: String) -> Result<Option<String>> {
        match self.send(Request::Get { key }).await? {
            Response::Value(value) => Ok(value.map(to_text)),
            other => Err(unexpected_response(other)),
        }
    }

    async fn set(&mut self, key: String, value: Option<String>) -> Result<()> {
        self.send(Request::Set { key, value }).await?;
        Ok(())
    }

    async fn channel_length(&mut self, channel: String) -> Result<u64> {
        match self.send(Request::ChannelLength { channel }).await? {
            Response::Length(length) => Ok(length),
            other => Err(unexpected_response(other)),
        }
    }

    async fn callback_url(&mut self, channel: String, options: String) -> Result<String> {
        match self.send(Request::CallbackUrl { channel, options }).await? {
            Response::Url(url) => Ok(url),
            other => Err(unexpected_response(other)),
        }
    }

    async fn spawn(&mut self, target: types::Target) -> Result<()> {
        self.send(Request::Spawn {
            state: target.state,
            input: target.input,
        })
        .await?;
        Ok(())
    }
}

/// What `info` returns in a step.
#[derive(Serialize)]
struct AttemptInfo<'a> {
    #[serde(flatten)]
    step: &'a StepInfo,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    http_errors: BTreeMap<String, String>,
}

impl context::Host for Host {
    fn info(&mut self) -> Result<String> {
        Ok(match &self.role {
            Role::Workflow(_, info) => serde_json::to_string(info)?,
            Role::Step(Some(attempt)) => serde_json::to_string(&AttemptInfo {
                step: &attempt.info,
                http_errors: self.outbound.filter.errors.by_authority(),
            })?,
            Role::Step(None) | Role::Inspector => "{}".into(),
            Role::SchemaInspector => r#"{"schemas":true}"#.into(),
        })
    }

    async fn heartbeat(&mut self, details: String) -> Result<bool> {
        // A replay that only looks for locations reports them through this function.
        if matches!(&self.role, Role::Workflow(_, info) if info.locate) {
            self.send(Request::Located(serde_json::from_str(&details)?))
                .await?;
            return Ok(false);
        }
        let Role::Step(Some(attempt)) = &self.role else {
            return Err(CallError::failed(
                kind::INVALID,
                "only a step has a heartbeat; in a workflow, set an attribute",
            ));
        };
        match self.limits.parse_value(&details) {
            Ok(details) => Ok(attempt.heartbeat(details)),
            Err(error) => Err(CallError::Failed(error.about("the heartbeat").into()).into()),
        }
    }

    fn retry_after(&mut self, delay: String) -> Result<()> {
        let Role::Step(Some(attempt)) = &self.role else {
            return Err(CallError::failed(
                kind::INVALID,
                "only a step can name the delay before its retry; in a workflow, use a timer",
            ));
        };
        *attempt.retry_after.lock() = Some(Failure::retry_after_from(&delay));
        Ok(())
    }

    async fn emit(&mut self, stream: String, value: String) -> Result<()> {
        let Role::Step(Some(attempt)) = &self.role else {
            self.send(Request::Emit { stream, value }).await?;
            return Ok(());
        };
        if let Err(failure) = attempt.emitted.push(&stream, &value, &self.limits) {
            return Err(CallError::Failed(failure).into());
        }
        attempt.emitted.wait_for_room().await;
        Ok(())
    }

    fn abort(&mut self, mut failure: types::Failure) -> Result<()> {
        if failure.kind.is_empty() {
            failure.kind = kind::PANIC.into();
        }
        Err(CallError::Failed(failure.into_core(&self.limits)).into())
    }
}
