//! Whether the other daemons can read what this release writes.
//!
//! Two releases share a store during an upgrade, and any of them may take over a partition. So a
//! record that the first release does not know may be written only when no such daemon is alive.

use parking_lot::RwLock;
use reprise_core::{Error, Failure, Result, reason};
use reprise_store::DaemonInfo;

/// A daemon that announces this can read the events, options and commands of the second release.
const RECORDS_FEATURE: &str = "records_2";
const NATIVE_STEPS_FEATURE: &str = "native_steps";

#[derive(Default)]
pub(crate) struct Peers {
    /// The address of a live daemon that lacks one of this daemon's features.
    old_daemon: RwLock<Option<String>>,
}

impl Peers {
    /// The features that this daemon announces to its peers.
    pub fn features() -> Vec<String> {
        vec![NATIVE_STEPS_FEATURE.into(), RECORDS_FEATURE.into()]
    }

    pub fn update(&self, daemons: &[DaemonInfo]) {
        let features = Self::features();
        let old = daemons
            .iter()
            .find(|daemon| features.iter().any(|name| !daemon.features.contains(name)));
        *self.old_daemon.write() = old.map(|daemon| daemon.address.clone());
    }

    pub fn are_upgraded(&self) -> bool {
        self.old_daemon.read().is_none()
    }

    /// Drops the delay from a worker's failure while an old daemon is alive. That daemon would
    /// refuse the whole report, and the result matters more than the delay.
    pub fn prepare_to_forward(&self, failure: &mut Failure) {
        if !self.are_upgraded() {
            failure.retry_after = None;
        }
    }

    /// Refuses a feature while an old daemon is alive. `what` completes the words "too old for".
    pub fn require_upgraded(&self, what: &str) -> Result<()> {
        match &*self.old_daemon.read() {
            Some(address) => Err(Error::conflict(format!(
                "the daemon at {address} is too old for {what}; upgrade every daemon, and then \
                 try again"
            ))
            .because(reason::UPGRADE_NEEDED)),
            None => Ok(()),
        }
    }
}
