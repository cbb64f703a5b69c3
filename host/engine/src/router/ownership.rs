//! What this daemon knows about who serves a partition.

use std::sync::Arc;
use std::time::Duration;

use reprise_core::{Error, Result};
use reprise_store::DaemonInfo;

use crate::protocol::{PartitionHandler, Request, Response};
use crate::services::{LeaseDeadline, changing_owner};

/// How long a response may take, in addition to any wait that the request asks for.
pub(super) const RESPONSE_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub(crate) enum Ownership {
    /// Nobody serves it. The error says why this daemon last failed to read its lease or serve it.
    Vacant(Option<Error>),
    /// This daemon is taking it.
    Opening,
    Local(LocalPartition),
    /// This daemon is giving it up.
    Closing,
    Remote(DaemonInfo),
}

impl Ownership {
    pub fn is_local(&self) -> bool {
        matches!(self, Self::Local(_))
    }

    /// The error for a request that the partition cannot serve in this state.
    pub fn unserved_error(&self, partition: u32) -> Error {
        if let Self::Vacant(Some(error)) = self {
            return error.clone();
        }
        changing_owner(partition)
    }
}

#[derive(Clone)]
pub(crate) struct LocalPartition {
    pub handler: Arc<dyn PartitionHandler>,
    pub lease: Arc<LeaseDeadline>,
}

impl LocalPartition {
    /// Handles a request, provided that this daemon holds the lease for the whole time.
    pub(super) async fn handle(&self, partition: u32, request: Request) -> Result<Response> {
        self.check_lease(partition)?;
        let timeout = request.wait() + RESPONSE_TIMEOUT;
        let Ok(response) = tokio::time::timeout(timeout, self.handler.handle(request)).await else {
            return Err(Error::unavailable(
                "the store or the run did not respond in time; try again",
            ));
        };
        // If this process was paused, another daemon may have written since, so the response is
        // stale.
        self.check_lease(partition)?;
        response
    }

    fn check_lease(&self, partition: u32) -> Result<()> {
        if self.lease.has_passed() {
            return Err(Error::unavailable(format!(
                "the lease on partition {partition} has expired; try again"
            )));
        }
        Ok(())
    }
}
