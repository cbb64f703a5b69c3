//! A run's side of a native step: it posts the attempt on a board, and waits for the result.

use std::sync::Arc;
use std::time::Duration;

use reprise_core::catalog::NamespaceCatalog;
use reprise_core::event::OperationKey;
use reprise_core::run::StepAttempt;
use reprise_core::{BuildId, Digest, Name, Result, Run, RunId, Time};
use reprise_sandbox::Attempt;
use tokio_util::sync::CancellationToken;

use crate::client::Client;
use crate::protocol::{
    Finished, NativeTask, PostTask, ResourceKey, Route, TakeProgress, TaskId, WithdrawTask,
};
use crate::services::PartitionScope;

const RETRY_DELAY: Duration = Duration::from_millis(250);

pub(crate) enum NativeOutcome {
    /// The board keeps the result until the [`PostedTask`] is dropped. So the result survives if
    /// this daemon crashes before it has committed the result.
    Finished(Box<Finished>, PostedTask),
    /// The attempt has no result to record. If the run still wants it, the run must begin it again.
    Released,
    /// The attempt has been lost with as many workers as the limit allows.
    GivenUp,
}

pub(crate) struct NativeAttempt {
    task: NativeTask,
    /// The version of the state that called the step.
    caller: Digest,
    /// The step's `component` option.
    component: Option<Name>,
    pinned: bool,
    parent: Option<RunId>,
    ready_since: Time,
}

impl NativeAttempt {
    /// Returns the next attempt of an open step. Check first that the step goes to a worker.
    pub fn of(run: &Run, operation_key: OperationKey) -> Option<Self> {
        let StepAttempt { step, caller, info } = run.attempt(operation_key)?;
        // On a hosted queue the step has been claimed, and so is no longer ready. Each claim of one
        // attempt must still post the same task.
        let ready_since = run
            .ready_since(operation_key)
            .unwrap_or(info.first_attempt_time);
        let id = TaskId::new(&info, ready_since);
        Some(Self {
            task: NativeTask {
                id,
                input: step.input.clone(),
                info,
                timeout: step.options.timeout,
                live_log: false,
                is_repeat: run.streams().has_source(operation_key),
            },
            caller: caller.clone(),
            component: step.options.component.clone(),
            pinned: run.start().pinned,
            parent: run.start().parent.clone(),
            ready_since,
        })
    }

    /// Makes the worker discard what the step may have emitted before.
    pub fn mark_as_repeat(&mut self) {
        self.task.is_repeat = true;
    }

    /// Returns `None` if the step is no longer native.
    ///
    /// The request is built again for each wait, because a deploy or a rollback changes the current
    /// build.
    fn request(&self, client: &Client) -> Option<PostTask> {
        let info = &self.task.info;
        let catalog = client.catalog();
        let catalog = catalog.namespaces.get(&info.namespace)?;
        let manifest = &catalog
            .owner_of_step(&self.caller, self.component.as_ref())?
            .manifest;
        let build = manifest.build_for(&info.step)?.clone();
        let fallback = if self.pinned {
            None
        } else {
            // If the current version has no native steps, only `dev` can replace the run's own
            // build.
            Some(
                current_build(catalog, &info.workflow, &manifest.name)
                    .unwrap_or(&build)
                    .clone(),
            )
        };
        Some(PostTask {
            component: ResourceKey {
                namespace: info.namespace.clone(),
                name: manifest.name.clone(),
            },
            task: self.task.clone(),
            route: Route {
                build,
                fallback,
                parent: self.parent.clone(),
                ready_since: self.ready_since,
                max_losses: client.services().limits().lost_attempts.get(),
            },
        })
    }

    /// Waits for a worker to run the attempt. Dropping the future cancels the attempt.
    ///
    /// Canceling `recall` takes the attempt back, but only if no worker has it. What the step
    /// prints while it runs, and its heartbeats, go to `progress`.
    #[tracing::instrument(level = "debug", name = "step", skip_all, fields(
        reprise.namespace = %self.task.info.namespace,
        reprise.run = %self.task.info.run,
        reprise.workflow = %self.task.info.workflow,
        reprise.step = %self.task.info.step,
        reprise.name = %self.task.info.name,
        reprise.attempt = self.task.info.attempt,
    ))]
    pub async fn run(
        self,
        client: &Client,
        scope: &Arc<PartitionScope>,
        recall: &CancellationToken,
        progress: &Attempt,
    ) -> NativeOutcome {
        let Some(request) = self.request(client) else {
            return NativeOutcome::Released;
        };
        let mut posted = PostedTask {
            client: client.clone(),
            scope: scope.clone(),
            component: request.component,
            task: self.task.id.clone(),
            is_withdrawn: false,
        };
        let finished = tokio::select! {
            biased;
            finished = self.post_until_finished(&posted, progress) => finished,
            () = posted.take_back_when(recall) => None,
            // The partition's next owner posts the same task, and so joins the running attempt.
            () = scope.draining() => return NativeOutcome::Released,
        };
        let Some(finished) = finished else {
            posted.is_withdrawn = true;
            return NativeOutcome::Released;
        };
        if finished.is_given_up {
            // A resume posts the same task again, and must not find this one.
            posted.is_withdrawn = posted.withdraw(posted.withdrawal()).await.is_ok();
            return NativeOutcome::GivenUp;
        }
        metrics::counter!("reprise_step_attempts_total").increment(1);
        if let Err(failure) = &finished.outcome {
            tracing::debug!(error = %failure);
        }
        NativeOutcome::Finished(finished, posted)
    }

    /// Returns `None` if the step is no longer native, and has been withdrawn.
    async fn post_until_finished(
        &self,
        posted: &PostedTask,
        progress: &Attempt,
    ) -> Option<Box<Finished>> {
        loop {
            let Some(mut request) = self.request(&posted.client) else {
                // A deploy has moved another component's step into WebAssembly.
                posted.withdraw(posted.withdrawal()).await.ok();
                return None;
            };
            let live_log = posted.client.services().peers.are_upgraded();
            request.task.live_log = live_log;
            match posted
                .client
                .router()
                .send_to_resource(&posted.component, request)
                .await
            {
                Ok(Some(finished)) => return Some(finished),
                Ok(None) if live_log => posted.move_progress_to(progress).await,
                Ok(None) => {}
                Err(error) => {
                    tracing::debug!(%error, "cannot post a native step");
                    tokio::time::sleep(RETRY_DELAY).await;
                }
            }
        }
    }
}

/// The workflow's current version comes first, because a rollback changes that version and leaves
/// the component's last deploy as it is.
fn current_build<'a>(
    catalog: &'a NamespaceCatalog,
    workflow: &Name,
    component: &Name,
) -> Option<&'a BuildId> {
    let current = match catalog.workflows.get(workflow) {
        Some(registered) if registered.current.manifest.name == *component => &registered.current,
        _ => catalog.components.get(component)?,
    };
    current.manifest.build.as_ref()
}

/// A task that may be on a board. Dropping this removes the task, and tells any worker that still
/// runs the task to stop.
pub(crate) struct PostedTask {
    client: Client,
    scope: Arc<PartitionScope>,
    component: ResourceKey,
    task: TaskId,
    is_withdrawn: bool,
}

impl PostedTask {
    fn withdrawal(&self) -> WithdrawTask {
        WithdrawTask {
            component: self.component.clone(),
            task: self.task.clone(),
            only_if_waiting: false,
        }
    }

    async fn withdraw(&self, request: WithdrawTask) -> Result<bool> {
        self.client
            .router()
            .send_to_resource(&self.component, request)
            .await
    }

    async fn move_progress_to(&self, attempt: &Attempt) {
        let request = TakeProgress {
            component: self.component.clone(),
            task: self.task.clone(),
        };
        let router = self.client.router();
        let Ok(progress) = router.send_to_resource(&self.component, request).await else {
            tokio::time::sleep(RETRY_DELAY).await;
            return;
        };
        attempt.printed.write(progress.log.as_bytes());
        if let Some(details) = progress.heartbeat {
            attempt.heartbeat(details);
        }
    }

    /// Resolves when the task is recalled and no worker has it. It keeps trying while a worker has
    /// the task, because that worker may be lost.
    async fn take_back_when(&self, recall: &CancellationToken) {
        recall.cancelled().await;
        loop {
            let request = WithdrawTask {
                only_if_waiting: true,
                ..self.withdrawal()
            };
            if self.withdraw(request).await == Ok(true) {
                return;
            }
            tokio::time::sleep(RETRY_DELAY).await;
        }
    }
}

impl Drop for PostedTask {
    fn drop(&mut self) {
        if self.is_withdrawn || self.scope.is_draining() {
            return;
        }
        let client = self.client.clone();
        let component = self.component.clone();
        let request = self.withdrawal();
        self.scope.spawn_background(async move {
            // If this request is lost, the task's lease on the board expires instead.
            client
                .router()
                .send_to_resource(&component, request)
                .await
                .ok();
        });
    }
}
