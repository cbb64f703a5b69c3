//! The requests that wait for a CPU profile of a step's next attempt.

use std::collections::VecDeque;

use bytes::Bytes;
use parking_lot::Mutex;
use reprise_core::guest::StepInfo;
use reprise_core::{Error, Name, Namespace, Result};
use reprise_sandbox::Profile;
use tokio::sync::oneshot;

use crate::protocol::ProfileStep;

const MAX_WAITING: usize = 64;

#[derive(Default)]
pub(super) struct Profilers {
    waiting: Mutex<VecDeque<Profiler>>,
}

/// Drop this when the attempt has ended. The request that waits for it then takes the profile.
pub(super) struct Profiler {
    pub profile: Profile,
    namespace: Namespace,
    step: Name,
    requester: oneshot::Sender<()>,
}

impl Profilers {
    pub async fn wait_for_profile(&self, request: ProfileStep) -> Result<Option<Bytes>> {
        let profile = Profile::default();
        let (requester, dropped) = oneshot::channel();
        self.add(Profiler {
            profile: profile.clone(),
            namespace: request.namespace,
            step: request.step,
            requester,
        })?;
        tokio::time::timeout(request.wait.into(), dropped)
            .await
            .ok();
        Ok(profile.take().map(Bytes::from))
    }

    fn add(&self, profiler: Profiler) -> Result<()> {
        let mut waiting = self.waiting.lock();
        waiting.retain(|profiler| !profiler.requester.is_closed());
        if waiting.len() >= MAX_WAITING {
            return Err(Error::overloaded(format!(
                "{MAX_WAITING} requests already wait for a profile; try again later"
            )));
        }
        waiting.push_back(profiler);
        Ok(())
    }

    /// Takes the request that has waited longest for an attempt of this step.
    pub fn take(&self, attempt: &StepInfo) -> Option<Profiler> {
        let mut waiting = self.waiting.lock();
        let position = waiting.iter().position(|profiler| {
            profiler.namespace == attempt.namespace
                && profiler.step == attempt.step
                && !profiler.requester.is_closed()
        })?;
        waiting.remove(position)
    }
}
