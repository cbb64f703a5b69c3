//! The signals that stop an engine.

use std::sync::OnceLock;

use reprise_core::Error;
use tokio_util::sync::CancellationToken;

#[derive(Default)]
pub(crate) struct Shutdown {
    /// Asks every task to finish its work and stop.
    pub stopping: CancellationToken,
    /// Ends every task at once, as a crash would.
    pub killed: CancellationToken,
    fault: OnceLock<Error>,
}

impl Shutdown {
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
