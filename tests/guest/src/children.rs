use reprise::{Json, OnParentClose, Result, workflow};

use crate::messages::{GO, listener};
use crate::recovery::{even_fails, gated};

/// Outputs the id and the output of a `gated` child.
#[workflow]
async fn parent() -> Result<(String, String)> {
    let child = gated().start();
    Ok((child.run.id().into(), child.output.await?))
}

#[workflow]
async fn unlucky_parent() -> Result<u32> {
    even_fails(0).await
}

/// Starts a listener under each policy, and completes with a message on `go`.
#[workflow]
async fn family() -> Result<Json> {
    let _ = listener().id("canceled").start();
    let _ = listener()
        .id("forced")
        .on_parent_close(OnParentClose::ForceCancel)
        .start();
    listener().id("left").detach();
    GO.receive().await
}

/// Cancels a child in the turn that asks for it, so before it can have started. Outputs the child's
/// kind of failure.
#[workflow]
async fn fickle_parent(delay: f64) -> Option<String> {
    let child = listener().id("child").delay(delay).start();
    child.run.cancel("changed my mind");
    child
        .output
        .await
        .err()
        .map(|failure| failure.kind().into())
}
