//! What the engine needs of workflow code, whether it is wasm, YAML or a test's own.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use reprise_core::guest::{Invocation, StepInfo};
use reprise_core::manifest::Manifest;
use reprise_core::schemas::ComponentSchemas;
use reprise_core::{Digest, Json, Name, Outcome, Result};
use tokio::sync::SetOnce;

use crate::{Guest, Printed, Profile};

/// Turns a deployed file into a program.
#[async_trait]
pub trait Loader: Send + Sync {
    /// The program, if it was compiled before and can be had without its file.
    async fn cached(&self, digest: &Digest) -> Option<Arc<dyn Program>>;

    /// Compiles a file, or says why it is no workflow component. What only a deploy must check is in `describe`.
    async fn load(&self, digest: &Digest, file: Bytes) -> Result<Arc<dyn Program>>;
}

#[async_trait]
pub trait Program: Send + Sync {
    /// Calls `describe`, and checks what it returns.
    async fn describe(&self) -> Result<Manifest>;

    /// The JSON Schemas of its inputs and outputs, as far as it knows them.
    async fn schemas(&self) -> Result<Arc<ComponentSchemas>> {
        Ok(Arc::default())
    }

    /// The steps of other components that it is known to call.
    fn step_dependencies(&self) -> Vec<StepDependency> {
        Vec::new()
    }

    /// Says why a state or handler could not decode this input.
    async fn check_input(&self, workflow: &str, entry: &str, input: &Json) -> Result<(), String>;

    /// Prepares a state or handler. Nothing runs until the guest is resumed.
    fn begin(&self, invocation: Invocation, profile: Option<Profile>) -> Guest;

    /// Runs one attempt. Dropping the future interrupts it.
    async fn run_step(&self, attempt: Arc<Attempt>) -> Outcome;
}

pub struct StepDependency {
    pub component: Name,
    pub step: Name,
    /// Where the file names it.
    pub location: String,
}

/// One attempt at a step, shared by the step and whoever runs it.
pub struct Attempt {
    pub info: StepInfo,
    pub input: Json,
    pub printed: Printed,
    pub profile: Option<Profile>,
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
            heartbeat: None.into(),
            stop: SetOnce::new(),
        })
    }

    /// The step's side of a heartbeat. True if it has been asked to stop.
    pub fn heartbeat(&self, details: Json) -> bool {
        *self.heartbeat.lock() = Some(details);
        self.stop.initialized()
    }

    /// The details of the last heartbeat, if there has been one since the last call.
    pub fn take_heartbeat(&self) -> Option<Json> {
        self.heartbeat.lock().take()
    }

    pub fn request_stop(&self) {
        // An error only says that it was asked before.
        self.stop.set(()).ok();
    }

    /// Resolves once the step has been asked to stop.
    pub async fn stop_requested(&self) {
        self.stop.wait().await;
    }
}
