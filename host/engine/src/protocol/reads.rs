//! Reads of one run. The store serves them, not the run's actor, so a busy run does not delay them.

use reprise_core::{RunKey, Seq};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct LoadRun {
    pub key: RunKey,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ReadHistory {
    pub key: RunKey,
    pub from: Seq,
    pub limit: usize,
}

/// Asks which of a run's steps have a slot. The response is `None` if none waits for one.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct ListSlots {
    pub key: RunKey,
}
