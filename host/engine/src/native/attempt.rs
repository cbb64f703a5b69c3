//! A run's side of a native step: it posts the attempt on the component's board, and waits for the result.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use reprise_core::catalog::Space;
use reprise_core::event::Site;
use reprise_core::guest::StepInfo;
use reprise_core::{BuildId, Digest, Name, Run, RunId, Time};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::board::Finished;
use super::boards::{PostTask, WithdrawTask};
use super::protocol::{NativeTask, Route, TaskId};
use crate::Engine;
use crate::flow::Subject;
use crate::shard::Shard;

/// How many tasks of one build a daemon has posted at once. Each takes a connection if the board is on a peer.
const MAX_POSTED: usize = 1024;
const RETRY_DELAY: Duration = Duration::from_millis(250);

/// Each build has a limit of its own, so that a build with no worker holds up no other. So have its pinned runs, which
/// would otherwise hold up those that can use the current build.
#[derive(Default)]
pub(crate) struct PostLimits(Mutex<BTreeMap<(BuildId, bool), Weak<Semaphore>>>);

impl PostLimits {
    fn of(&self, build: &BuildId, pinned: bool) -> Arc<Semaphore> {
        let key = (build.clone(), pinned);
        let mut limits = self.0.lock();
        if let Some(limit) = limits.get(&key).and_then(Weak::upgrade) {
            return limit;
        }
        limits.retain(|_, limit| limit.strong_count() > 0);
        let limit = Arc::new(Semaphore::new(MAX_POSTED));
        limits.insert(key, Arc::downgrade(&limit));
        limit
    }
}

pub(crate) enum NativeOutcome {
    /// The board keeps the result until the [`Posted`] is dropped, so that it outlives a crash before the commit.
    Finished(Box<Finished>, Posted),
    /// The attempt has no result to record. If the run still wants it, the run must begin it again.
    Released,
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

impl Engine {
    /// The step's build, if it is native. `caller` is the version of the calling state, and `component` the step's option.
    pub(crate) fn native_build(
        &self,
        info: &StepInfo,
        caller: &Digest,
        component: Option<&Name>,
    ) -> Option<BuildId> {
        let catalog = self.catalog();
        let owner = catalog
            .namespaces
            .get(&info.namespace)?
            .owner_of_step(caller, component)?;
        owner.manifest.build_for(&info.step).cloned()
    }

    pub(crate) fn goes_to_worker(
        &self,
        info: &StepInfo,
        caller: &Digest,
        component: Option<&Name>,
    ) -> bool {
        self.config.uses_workers && self.native_build(info, caller, component).is_some()
    }
}

impl NativeAttempt {
    /// The next attempt of an open step. Check first that the step [goes to a worker](Engine::goes_to_worker).
    pub fn of(run: &Run, site: Site) -> Option<Self> {
        let (step, caller, info) = run.attempt(site)?;
        // On a hosted queue the step has been claimed, and each claim of one attempt must post the same task.
        let ready_since = run.ready_since(site).unwrap_or(info.first_attempt_time);
        let id = TaskId::new(&info, ready_since);
        Some(Self {
            task: NativeTask {
                id,
                input: step.input.clone(),
                info,
                timeout: step.options.timeout,
            },
            caller: caller.clone(),
            component: step.options.component.clone(),
            pinned: run.start().pinned,
            parent: run.start().parent.clone(),
            ready_since,
        })
    }

    /// It is made anew for each wait, because a deploy or rollback changes the current build.
    fn request(&self, engine: &Engine) -> Option<PostTask> {
        let info = &self.task.info;
        let catalog = engine.catalog();
        let space = catalog.namespaces.get(&info.namespace)?;
        let manifest = &space
            .owner_of_step(&self.caller, self.component.as_ref())?
            .manifest;
        let build = manifest.build_for(&info.step)?.clone();
        let fallback = if self.pinned {
            None
        } else {
            // If the current version has no native steps, only `dev` can stand in for the run's own build.
            Some(
                current_build(space, &info.workflow, &manifest.name)
                    .unwrap_or(&build)
                    .clone(),
            )
        };
        Some(PostTask {
            component: Subject {
                namespace: info.namespace.clone(),
                name: manifest.name.clone(),
            },
            task: self.task.clone(),
            route: Route {
                build,
                fallback,
                parent: self.parent.clone(),
                ready_since: self.ready_since,
            },
        })
    }

    /// Waits for a worker to run the attempt. Dropping the future cancels the attempt.
    ///
    /// `recall` takes the attempt back if no worker has it yet.
    #[tracing::instrument(level = "debug", name = "step", skip_all, fields(
        reprise.namespace = %self.task.info.namespace, reprise.run = %self.task.info.run,
        reprise.workflow = %self.task.info.workflow, reprise.step = %self.task.info.step,
        reprise.name = %self.task.info.name, reprise.attempt = self.task.info.attempt,
    ))]
    pub async fn run(self, shard: &Arc<Shard>, recall: &CancellationToken) -> NativeOutcome {
        let engine = &shard.engine;
        let Some(request) = self.request(engine) else {
            return NativeOutcome::Released;
        };
        let limit = engine.post_limits.of(&request.route.build, self.pinned);
        let Some(_permit) = recall.run_until_cancelled(limit.acquire()).await else {
            return NativeOutcome::Released;
        };
        let task = self.task.id.clone();
        let mut posted = Posted {
            shard: shard.clone(),
            component: request.component,
            task,
            is_withdrawn: false,
        };
        let finished = tokio::select! {
            biased;
            finished = self.post_until_finished(engine, &posted) => finished,
            () = posted.take_back_when(recall) => None,
            // The partition's next owner posts the same task, and so joins the attempt that is running.
            () = shard.draining.cancelled() => return NativeOutcome::Released,
        };
        let Some(finished) = finished else {
            posted.is_withdrawn = true;
            return NativeOutcome::Released;
        };
        metrics::counter!("reprise_step_attempts_total").increment(1);
        if let Err(failure) = &finished.outcome {
            tracing::debug!(error = %failure);
        }
        NativeOutcome::Finished(finished, posted)
    }

    /// Returns nothing if the step is no longer native, and has been withdrawn.
    async fn post_until_finished(&self, engine: &Engine, posted: &Posted) -> Option<Box<Finished>> {
        let Subject { namespace, name } = &posted.component;
        loop {
            let Some(request) = self.request(engine) else {
                // A deploy has moved another component's step into WebAssembly.
                engine
                    .ask_owner(namespace, name, posted.withdrawal(false))
                    .await
                    .ok();
                return None;
            };
            match engine.ask_owner(namespace, name, request).await {
                Ok(Some(finished)) => return Some(finished),
                Ok(None) => {}
                Err(error) => {
                    tracing::debug!(%error, "cannot post a native step");
                    tokio::time::sleep(RETRY_DELAY).await;
                }
            }
        }
    }
}

/// A rollback changes a workflow's current version, and leaves the component's last deploy as it is.
fn current_build<'a>(space: &'a Space, workflow: &Name, component: &Name) -> Option<&'a BuildId> {
    let current = match space.workflows.get(workflow) {
        Some(registered) if registered.current.manifest.name == *component => &registered.current,
        _ => space.components.get(component)?,
    };
    current.manifest.build.as_ref()
}

/// A task that may be on a board. Dropping it removes the task, and tells any worker that still runs it to stop.
pub(crate) struct Posted {
    shard: Arc<Shard>,
    component: Subject,
    task: TaskId,
    is_withdrawn: bool,
}

impl Posted {
    fn withdrawal(&self, only_if_waiting: bool) -> WithdrawTask {
        WithdrawTask {
            component: self.component.clone(),
            task: self.task.clone(),
            only_if_waiting,
        }
    }

    /// Resolves once the task is recalled and no worker has it. It goes on trying, because a worker can be lost.
    async fn take_back_when(&self, recall: &CancellationToken) {
        recall.cancelled().await;
        let Subject { namespace, name } = &self.component;
        while self
            .shard
            .engine
            .ask_owner(namespace, name, self.withdrawal(true))
            .await
            != Ok(true)
        {
            tokio::time::sleep(RETRY_DELAY).await;
        }
    }
}

impl Drop for Posted {
    fn drop(&mut self) {
        if self.is_withdrawn || self.shard.draining.is_cancelled() {
            return;
        }
        let engine = self.shard.engine.clone();
        let request = self.withdrawal(false);
        self.shard.serve(async move {
            let Subject { namespace, name } = request.component.clone();
            // If this is lost, the task's lease on the board runs out instead.
            engine.ask_owner(&namespace, &name, request).await.ok();
        });
    }
}
