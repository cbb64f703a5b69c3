//! The heartbeats of running attempts.
//!
//! A step may send any number of heartbeats, and only the last one matters. So a heartbeat becomes
//! an event only when its attempt fails. Until then the store keeps it in a record of its own, and
//! hands it to the run again when the run is loaded.

use super::{OpenOperation, Run};
use crate::Json;
use crate::event::OperationKey;

impl OpenOperation {
    pub(super) fn last_heartbeat(&self) -> Option<Json> {
        let details = self.live_heartbeat.as_ref().or(self.heartbeat.as_ref());
        details.cloned()
    }
}

impl Run {
    /// Returns a step's last heartbeat, unless the history has that.
    pub fn live_heartbeat(&self, key: OperationKey) -> Option<&Json> {
        self.open_operation(key)?.live_heartbeat.as_ref()
    }

    /// This does nothing unless the operation is open.
    pub fn set_live_heartbeat(&mut self, key: OperationKey, details: Json) {
        self.edit_operation(key, |open| open.live_heartbeat = Some(details));
    }

    /// Returns the number of an open step's current attempt.
    pub fn attempt_number(&self, key: OperationKey) -> Option<u32> {
        Some(self.open_operation(key)?.attempt())
    }

    /// Returns whether a load must look for the run's heartbeats.
    pub fn may_have_live_heartbeats(&self) -> bool {
        let mut threads = self.threads.values();
        !self.hosted_steps.is_empty() || threads.any(|thread| thread.stopped.is_some())
    }
}
