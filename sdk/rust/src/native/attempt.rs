//! The attempt that a step process is running. It has one at a time, so every thread and task sees
//! the same one.

use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};

/// What a running step can ask of its process.
pub trait Attempt: Send + Sync {
    /// The JSON text of the contract's `info`.
    fn info(&self) -> String;
    /// Reports progress, and returns whether the step should stop.
    fn heartbeat(&self, details: &str) -> bool;
    /// Adds a value to one of the run's streams.
    fn emit(&self, stream: &str, value: &str);
    /// Ready once the attempt has been canceled.
    #[cfg_attr(not(feature = "native"), allow(dead_code))]
    fn poll_canceled(&self, context: &Context<'_>) -> Poll<()>;
}

static CURRENT: Mutex<Option<Arc<dyn Attempt>>> = Mutex::new(None);

pub fn set_current(attempt: Option<Arc<dyn Attempt>>) {
    *CURRENT.lock().unwrap_or_else(PoisonError::into_inner) = attempt;
}

pub fn current() -> Option<Arc<dyn Attempt>> {
    CURRENT
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .clone()
}

#[track_caller]
pub fn info() -> String {
    current()
        .expect("no step is running, so there is no run to describe")
        .info()
}

pub fn heartbeat(details: &str) -> bool {
    current().is_some_and(|attempt| attempt.heartbeat(details))
}

pub fn emit(stream: &str, value: &str) {
    if let Some(attempt) = current() {
        attempt.emit(stream, value);
    }
}
