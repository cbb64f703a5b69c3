//! Where code runs.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use crate::Json;
#[cfg(target_family = "wasm")]
use crate::bindings::context;
#[cfg(not(target_family = "wasm"))]
use crate::native::attempt as context;

/// Where a state, handler or step runs.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Info {
    /// The run's namespace.
    pub namespace: String,
    /// The run's id.
    pub run: String,
    /// The run's workflow.
    pub workflow: String,
    /// In a state, its name.
    pub state: Option<String>,
    /// In a handler, its name.
    pub handler: Option<String>,
}

/// One attempt of a step.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct StepInfo {
    /// The function's name.
    pub step: String,
    /// Its name in the run.
    pub name: String,
    /// From 1.
    pub attempt: u32,
    /// When the first attempt began.
    #[serde(deserialize_with = "crate::time::deserialize")]
    pub first_attempt_time: SystemTime,
    /// The same on every attempt. Give it to whatever must not act twice.
    pub idempotency_key: String,
    /// What an earlier attempt last gave to [`heartbeat`].
    pub heartbeat: Option<Json>,
    /// The step's key, or else its run's.
    #[serde(default)]
    pub key: Option<String>,
}

/// Where this code runs.
pub fn info() -> Info {
    serde_json::from_str(&context::info()).expect("the host keeps to the contract")
}

/// The attempt that is running.
///
/// # Panics
///
/// Outside a step.
#[track_caller]
pub fn step_info() -> StepInfo {
    serde_json::from_str(&context::info()).expect("`step_info` works only in a step")
}

/// Reports a step's progress, which its next attempt finds in [`step_info`]. True if the step
/// should stop.
#[track_caller]
pub fn heartbeat(details: &impl Serialize) -> bool {
    context::heartbeat(Json::exact(details, "the heartbeat").text())
}
