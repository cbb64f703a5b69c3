//! The engine's interface to workflow code, which may be wasm, YAML or a test's own code.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use reprise_core::guest::{Invocation, StepInfo};
use reprise_core::manifest::Manifest;
use reprise_core::schemas::ComponentSchemas;
use reprise_core::{Digest, Json, Name, Outcome, Result};
use tokio::sync::SetOnce;
use tokio::time::Instant;

use crate::pauses::Pauses;
use crate::{EmitBuffer, Guest, Printed, Profile};

/// Turns a deployed file into a program.
#[async_trait]
pub trait Loader: Send + Sync {
    /// Returns the program if it has been compiled before, so that its file is not needed.
    async fn cached(&self, digest: &Digest) -> Option<Arc<dyn Program>>;

    /// Compiles a file, or returns why it is not a workflow component. The checks that only a
    /// deploy needs are in [`Program::describe`].
    async fn load(&self, digest: &Digest, file: Bytes) -> Result<Arc<dyn Program>>;
}

#[async_trait]
pub trait Program: Send + Sync {
    /// Calls `describe`, and checks what it returns.
    async fn describe(&self) -> Result<Manifest>;

    /// Returns the JSON Schemas that the program declares for its inputs and outputs.
    async fn schemas(&self) -> Result<Arc<ComponentSchemas>> {
        Ok(Arc::default())
    }

    /// Returns the steps of other components that the program is known to call.
    fn step_dependencies(&self) -> Vec<StepDependency> {
        Vec::new()
    }

    /// Names what keeps the first release from loading the program, if anything does. The text
    /// completes the words "too old for".
    fn new_feature(&self) -> Option<String> {
        None
    }

    /// Checks that a state or handler can decode this input. The error is the reason why it cannot.
    async fn check_input(&self, workflow: &str, entry: &str, input: &Json) -> Result<(), String>;

    /// Prepares a state or handler. Nothing runs until the guest is resumed.
    fn begin(&self, invocation: Invocation, profile: Option<Profile>) -> Guest;

    /// Runs one attempt. Dropping the future interrupts it.
    async fn run_step(&self, attempt: Arc<Attempt>) -> Outcome;
}

/// A step of another component that a program calls.
pub struct StepDependency {
    pub component: Name,
    pub step: Name,
    /// The line and column at which the file names the step.
    pub location: String,
}

/// One attempt at a step, shared by the step and the code that runs it.
pub struct Attempt {
    pub info: StepInfo,
    pub input: Json,
    pub printed: Printed,
    pub emitted: EmitBuffer,
    pub profile: Option<Profile>,
    /// The step has a timeout of its own, so its waits need no default limits.
    pub(crate) has_timeout: AtomicBool,
    pub(crate) pauses: Pauses,
    /// The delay that a hosted step has named for the failure that it is about to return.
    pub(crate) retry_after: Mutex<Option<Json>>,
    heartbeat: Mutex<Option<Json>>,
    stop: SetOnce<()>,
}

impl Attempt {
    pub fn new(info: StepInfo, input: Json, profile: Option<Profile>) -> Arc<Self> {
        Arc::new(Self {
            info,
            input,
            profile,
            printed: Printed::default(),
            emitted: EmitBuffer::default(),
            has_timeout: AtomicBool::new(false),
            pauses: Pauses::default(),
            retry_after: None.into(),
            heartbeat: None.into(),
            stop: SetOnce::new(),
        })
    }

    pub fn set_has_timeout(&self, has_timeout: bool) {
        self.has_timeout.store(has_timeout, Ordering::Relaxed);
    }

    /// Records a heartbeat from the step. Returns whether a stop has been requested.
    pub fn heartbeat(&self, details: Json) -> bool {
        *self.heartbeat.lock() = Some(details);
        self.stop.initialized()
    }

    /// Returns the details of the last heartbeat, if there has been one since the last call.
    pub fn take_heartbeat(&self) -> Option<Json> {
        self.heartbeat.lock().take()
    }

    /// Takes the last heartbeat, unless it is larger than this.
    pub fn take_heartbeat_up_to(&self, max_bytes: usize) -> Option<Json> {
        let mut heartbeat = self.heartbeat.lock();
        heartbeat.take_if(|details| details.as_str().len() <= max_bytes)
    }

    /// Runs the step, and returns `None` if it takes longer than `timeout`. The time in which the
    /// step waits for memory does not count.
    pub async fn with_timeout<T>(
        &self,
        timeout: Duration,
        step: impl Future<Output = T>,
    ) -> Option<T> {
        let expired = self.pauses.sleep_unpaused(Instant::now(), timeout);
        tokio::select! {
            biased;
            result = step => Some(result),
            () = expired => None,
        }
    }

    pub fn request_stop(&self) {
        // An error only means that a stop was requested before.
        self.stop.set(()).ok();
    }

    /// Resolves when a stop has been requested.
    pub async fn stop_requested(&self) {
        self.stop.wait().await;
    }
}
