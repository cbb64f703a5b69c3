//! Requests to stop, which are Ctrl-C and SIGTERM, and the request to reload, which is SIGHUP.

use anyhow::Result;
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::exit::Exit;

/// After this is created, neither signal ends the process.
pub struct Signals {
    interrupt: Signal,
    terminate: Signal,
}

impl Signals {
    pub fn catch() -> Result<Self> {
        Ok(Self {
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
        })
    }

    pub async fn next(&mut self) -> Exit {
        let kind = tokio::select! {
            _ = self.interrupt.recv() => SignalKind::interrupt(),
            _ = self.terminate.recv() => SignalKind::terminate(),
        };
        Exit::by_signal(kind.as_raw_value())
    }

    /// Runs `work`, and cancels it if a signal arrives first.
    pub async fn interrupt<T>(&mut self, work: impl Future<Output = T>) -> Result<T, Exit> {
        tokio::select! {
            done = work => Ok(done),
            exit = self.next() => Err(exit),
        }
    }
}

/// After this is called, SIGHUP does not end the process.
pub fn catch_hangups() -> Result<Signal> {
    Ok(signal(SignalKind::hangup())?)
}
