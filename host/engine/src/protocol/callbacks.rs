//! Reads of callback URLs.

use reprise_core::RunKey;
use reprise_core::callback::{CallbackTarget, CallbackToken};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(crate) struct FindCallback {
    pub token: CallbackToken,
}

/// A callback URL that worked when it was looked up.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FoundCallback {
    pub token: CallbackToken,
    pub run: RunKey,
    pub target: CallbackTarget,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ListCallbacks {
    pub key: RunKey,
}
