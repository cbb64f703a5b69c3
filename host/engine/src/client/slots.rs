//! Shows which of a run's steps wait for a step slot.

use reprise_core::view::{RunView, WaitView};
use reprise_core::{RunKey, Status};

use super::base::Client;
use crate::protocol::ListSlots;

impl Client {
    /// Sets `needs_slot` on the steps in a view. The history does not record who has a slot, so
    /// this asks the run's owner.
    pub async fn mark_steps_without_slots(&self, run: &mut RunView) {
        if !matches!(run.status, Status::Running | Status::Halted) {
            return;
        }
        let key = RunKey {
            namespace: run.namespace.clone(),
            id: run.id.clone(),
        };
        let live_threads = run.threads.iter_mut().filter(|it| it.failure.is_none());
        let steps: Vec<&mut WaitView> = live_threads
            .flat_map(|thread| &mut thread.waits)
            .filter(|wait| wait.step.is_some() && wait.queue.is_none() && wait.until.is_none())
            .collect();
        if steps.is_empty() {
            return;
        }
        // The run is still worth showing if its owner cannot say.
        let request = ListSlots { key: key.clone() };
        let Ok(Some(running)) = self.router().send_to_run(&key, request).await else {
            return;
        };
        for step in steps {
            step.needs_slot = !running.iter().any(|name| name.as_str() == step.name);
        }
    }
}
