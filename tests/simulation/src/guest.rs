//! A minimal SDK, for workflows that run natively.

use std::collections::BTreeMap;

use reprise_core::guest::{Request, Response};
use reprise_core::{Failure, OperationId};
use reprise_engine::sandbox::Yielder;
use serde_json::{Value, json};

pub type Outcome = Result<Value, Failure>;

pub struct Context {
    yielder: Yielder,
    /// Outcomes that came while something else was awaited.
    early: BTreeMap<OperationId, Outcome>,
}

pub fn step(name: &str, input: &Value, options: Value) -> Request {
    Request::Step {
        name: name.into(),
        input: input.to_string(),
        options: options.to_string(),
    }
}

pub fn timer(seconds: f64) -> Request {
    Request::Timer {
        options: json!({"after": seconds}).to_string(),
    }
}

pub fn receive() -> Request {
    Request::Receive {
        channel: "in".into(),
    }
}

pub fn send(run: &Value, message: Value) -> Request {
    Request::Send {
        run: run.as_str().map(Into::into),
        channel: "in".into(),
        message: message.to_string(),
        options: "{}".into(),
    }
}

pub fn call(run: &Value, handler: &str, input: Value) -> Request {
    let options = json!({"create": {"workflow": "account"}}).to_string();
    Request::Call {
        run: run.as_str().map(Into::into),
        handler: handler.into(),
        input: input.to_string(),
        options,
    }
}

pub fn child(workflow: &str, input: Value, options: Value) -> Request {
    Request::Child {
        workflow: workflow.into(),
        input: input.to_string(),
        options: options.to_string(),
    }
}

impl Context {
    pub fn new(yielder: Yielder) -> Self {
        Self {
            yielder,
            early: BTreeMap::new(),
        }
    }

    pub async fn start(&self, request: Request) -> OperationId {
        match self.yielder.send(request).await {
            Response::Operation(operation) | Response::Child(operation, _) => operation,
            other => panic!("an operation was answered with {other:?}"),
        }
    }

    /// The first of these to finish.
    pub async fn first(
        &mut self,
        operations: &[OperationId],
    ) -> Result<(OperationId, Value), Failure> {
        loop {
            if let Some((operation, outcome)) = operations
                .iter()
                .find_map(|operation| self.early.remove_entry(operation))
            {
                return Ok((operation, outcome?));
            }
            let Response::Woken { by, .. } = self.yielder.send(Request::Next).await else {
                panic!("a wait was not woken")
            };
            let (operation, outcome) = by?;
            self.early.insert(
                operation,
                outcome.map(|output| output.decode().expect("JSON")),
            );
        }
    }

    pub async fn wait(&mut self, operation: OperationId) -> Outcome {
        Ok(self.first(&[operation]).await?.1)
    }

    pub async fn run(&mut self, request: Request) -> Outcome {
        let operation = self.start(request).await;
        self.wait(operation).await
    }

    pub async fn cancel(&self, operation: OperationId) {
        self.yielder.send(Request::Cancel(operation)).await;
    }

    pub async fn emit(&self, value: &Value) {
        let request = Request::Emit {
            stream: "default".into(),
            value: value.to_string(),
        };
        self.yielder.send(request).await;
    }

    pub async fn callback_url(&self, channel: &str, options: Value) -> String {
        let request = Request::CallbackUrl {
            channel: channel.into(),
            options: options.to_string(),
        };
        match self.yielder.send(request).await {
            Response::Url(url) => url,
            other => panic!("a request for a URL was answered with {other:?}"),
        }
    }

    pub async fn get(&self, key: &str) -> Value {
        match self.yielder.send(Request::Get { key: key.into() }).await {
            Response::Value(value) => value.unwrap_or_default().decode().expect("JSON"),
            other => panic!("a get was answered with {other:?}"),
        }
    }

    pub async fn set(&self, key: &str, value: &Value) {
        self.yielder
            .send(Request::Set {
                key: key.into(),
                value: Some(value.to_string()),
            })
            .await;
    }
}
