//! The signals that stop an engine.

use std::sync::OnceLock;
use std::time::Duration;

use reprise_core::Error;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub(crate) struct Shutdown {
    /// Lets the running steps finish, and begins no others. Requests are still served.
    pub leaving: CancellationToken,
    /// Asks every task to finish its work and stop. This cancels `leaving` too.
    pub stopping: CancellationToken,
    /// Ends every task at once, as a crash would.
    pub killed: CancellationToken,
    /// Holds a token for each hosted step that runs in any partition.
    pub steps: TaskTracker,
    fault: OnceLock<Error>,
}

impl Default for Shutdown {
    fn default() -> Self {
        let stopping = CancellationToken::new();
        Self {
            leaving: stopping.child_token(),
            stopping,
            killed: CancellationToken::new(),
            steps: TaskTracker::new(),
            fault: OnceLock::new(),
        }
    }
}

impl Shutdown {
    /// Waits until the engine is leaving and its steps have ended, and then stops it.
    pub async fn stop_after_steps(&self, drain_timeout: Duration) {
        self.leaving.cancelled().await;
        self.steps.close();
        let steps_ended = self.stopping.run_until_cancelled(self.steps.wait());
        if tokio::time::timeout(drain_timeout, steps_ended)
            .await
            .is_err()
        {
            tracing::warn!("some steps did not end within `drain_timeout`, and will run again");
        }
        self.stopping.cancel();
    }

    /// Stops the engine because it cannot continue.
    pub fn fail(&self, error: Error) {
        self.fault.get_or_init(|| error);
        self.stopping.cancel();
    }

    /// The error that stopped the engine, if any did.
    pub fn fault(&self) -> Option<&Error> {
        self.fault.get()
    }
}
