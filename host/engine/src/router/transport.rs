//! How requests travel between daemons.

use async_trait::async_trait;
use bytes::Bytes;
use reprise_core::{Result, serde_as_tuple};
use reprise_store::DaemonInfo;
use serde::{Deserialize, Serialize};

/// Carries bytes to a peer's `Engine::handle_peer_frame`, and carries the response back.
#[async_trait]
pub trait Transport: Send + Sync {
    /// Returns `None` if the frame certainly did not arrive. After an error, it may have arrived.
    async fn call(&self, peer: &DaemonInfo, frame: Bytes) -> Result<Option<Bytes>>;
}

/// What one daemon sends to another.
#[derive(Serialize, Deserialize)]
pub(super) struct Frame {
    /// The revision of the sender's catalog. The receiver first reads the catalog up to it.
    pub revision: u64,
    /// A frame with no request only announces the revision.
    #[serde(rename = "question")]
    pub request: Option<EncodedRequest>,
}

pub(super) struct EncodedRequest {
    pub partition: u32,
    pub name: String,
    pub body: Bytes,
}

serde_as_tuple!(EncodedRequest {
    partition,
    name,
    body
});
