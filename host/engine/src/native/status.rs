//! The engine's calls for workers, and what it tells people about them.

use std::collections::{BTreeMap, BTreeSet};

use futures::{StreamExt, TryStreamExt, stream};
use reprise_core::catalog::{BuildView, NativeView, Space};
use reprise_core::view::{RunView, WaitView};
use reprise_core::{
    BuildId, Duration, ErrorKind, Name, Namespace, Result, Run, RunId, RunKey, Status,
};
use reprise_sandbox::Printed;

use super::boards::{ListWorkers, PollBoard, ReportTask};
use super::protocol::{Assignments, Roster, TaskResult, WorkerPoll, WorkerReport};
use crate::flow::Subject;
use crate::{Engine, Filter};

/// No index has a run's version, so each open run is loaded.
const MAX_COUNTED_RUNS: usize = 1000;
const MAX_LISTED_RUNS: usize = 20;

impl Engine {
    /// Waits up to `wait` for tasks that a worker should begin or cancel.
    pub async fn poll_native(
        &self,
        namespace: &Namespace,
        poll: WorkerPoll,
        wait: Duration,
    ) -> Result<Assignments> {
        self.catalog().space(namespace)?;
        let name = poll.worker.component.clone();
        let component = Subject {
            namespace: namespace.clone(),
            name: name.clone(),
        };
        self.ask_owner(
            namespace,
            &name,
            PollBoard {
                component,
                poll,
                wait,
            },
        )
        .await
    }

    pub async fn report_native(
        &self,
        namespace: &Namespace,
        mut report: WorkerReport,
    ) -> Result<()> {
        let limits = self.limits();
        if let Some(details) = &report.heartbeat {
            limits
                .check_value(details)
                .map_err(|error| error.about("the heartbeat"))?;
        }
        match &report.result {
            Some(TaskResult::Completed(output)) => {
                limits
                    .check_value(output)
                    .map_err(|error| error.about("the step's output"))?;
            }
            Some(TaskResult::Failed(failure)) => {
                let checked = failure
                    .details
                    .iter()
                    .try_for_each(|details| limits.check_value(details));
                checked.map_err(|error| error.about("the failure's details"))?;
            }
            Some(TaskResult::Unfit(_)) | None => {}
        }
        // A worker's log is cut as a guest's is.
        let printed = Printed::default();
        printed.write(report.log.as_bytes());
        report.log = printed.take();

        let name = report.component.clone();
        let component = Subject {
            namespace: namespace.clone(),
            name: name.clone(),
        };
        self.ask_owner(namespace, &name, ReportTask { component, report })
            .await
    }

    /// A component's workers, with the tasks of one run or of all runs.
    pub async fn roster(
        &self,
        namespace: &Namespace,
        name: &Name,
        run: Option<RunId>,
    ) -> Result<Roster> {
        let component = Subject {
            namespace: namespace.clone(),
            name: name.clone(),
        };
        self.ask_owner(namespace, name, ListWorkers { component, run })
            .await
    }

    /// Adds to each of a run's native steps which worker has it, or that it needs one.
    pub async fn add_workers(&self, run: &mut RunView) {
        let catalog = self.catalog();
        let Some(space) = catalog.namespaces.get(&run.namespace) else {
            return;
        };
        let is_working = matches!(run.status, Status::Running | Status::Halted);
        let mut rosters = BTreeMap::new();
        for thread in &mut run.threads {
            for wait in &mut thread.waits {
                let Some(step) = &wait.step else { continue };
                let Some(owner) = space.owner_of_step(&thread.digest, wait.component.as_ref())
                else {
                    continue;
                };
                wait.build = owner.manifest.build_for(step).cloned();
                if wait.build.is_none() || !is_working {
                    continue;
                }
                let name = &owner.manifest.name;
                if !rosters.contains_key(name) {
                    // The run is still worth showing while the board's partition is unavailable.
                    rosters.insert(
                        name,
                        self.roster(&run.namespace, name, Some(run.id.clone()))
                            .await
                            .ok(),
                    );
                }
                if let Some(Some(roster)) = rosters.get(name) {
                    add_worker(wait, roster);
                }
            }
        }
    }

    /// Which builds of a workflow have workers and open runs. Returns nothing if no version has native steps.
    pub async fn native_view(
        &self,
        namespace: &Namespace,
        workflow: &Name,
    ) -> Result<Option<NativeView>> {
        let catalog = self.catalog();
        let space = catalog.space(namespace)?;
        let registered = space.workflow(workflow)?;
        let mut builds = Builds::default();
        for version in &registered.versions {
            if let Some(build) = &space.file(&version.digest)?.manifest.build {
                builds.entry(build).versions.push(version.number);
            }
        }
        if builds.0.is_empty() {
            return Ok(None);
        }
        let current = &registered.current.manifest;
        if let Some(build) = &current.build {
            builds.entry(build).current = true;
        }
        for worker in self.roster(namespace, &current.name, None).await?.workers {
            builds.entry(&worker.build).workers.push(worker.name);
        }
        let truncated = self
            .count_open_runs(namespace, space, workflow, &mut builds)
            .await?;

        let mut builds: Vec<BuildView> = builds.0.into_values().collect();
        builds.retain(|build| build.current || build.open_runs > 0 || !build.workers.is_empty());
        builds.sort_by_key(|build| std::cmp::Reverse(build.versions.last().copied()));
        Ok(Some(NativeView { builds, truncated }))
    }

    /// Returns whether there are more open runs than were counted.
    async fn count_open_runs(
        &self,
        namespace: &Namespace,
        space: &Space,
        workflow: &Name,
        builds: &mut Builds,
    ) -> Result<bool> {
        let filter = Filter {
            statuses: Status::ALL
                .into_iter()
                .filter(|status| !status.is_closed())
                .collect(),
            query: Some(format!("workflow = '{}'", workflow.replace('\'', "''"))),
        };
        let page = self
            .list(namespace, &filter, None, MAX_COUNTED_RUNS)
            .await?;
        let load = |id: RunId| async move {
            match self
                .load(&RunKey {
                    namespace: namespace.clone(),
                    id,
                })
                .await
            {
                Err(error) if error.kind == ErrorKind::NotFound => Ok(None),
                loaded => loaded.map(Some),
            }
        };
        let ids: Vec<RunId> = page.runs.into_iter().map(|listed| listed.id).collect();
        let mut runs = stream::iter(ids).map(load).buffered(16);
        while let Some(run) = runs.try_next().await? {
            if let Some(run) = run {
                builds.add_run(space, &run);
            }
        }
        Ok(page.next.is_some())
    }
}

fn add_worker(wait: &mut WaitView, roster: &Roster) {
    if let Some(task) = roster
        .tasks
        .iter()
        .find(|task| task.name.as_str() == wait.name)
    {
        wait.needs_worker = task.needs_worker;
        wait.worker = task.worker.as_ref().map(Name::to_string);
        wait.heartbeat = task.heartbeat.clone().or(wait.heartbeat.take());
    } else if wait.queue.is_some() {
        // A worker of any build may take a task from a queue.
        wait.needs_worker = wait.worker.is_none()
            && roster
                .workers
                .iter()
                .all(|worker| worker.only_run.is_some());
    } else if wait.until.is_none() {
        // The task is not on the board yet.
        let mut with_room = roster.workers.iter().filter(|worker| worker.capacity > 0);
        wait.needs_worker = !with_room
            .any(|worker| worker.replaces_older || Some(&worker.build) == wait.build.as_ref());
    }
}

#[derive(Default)]
struct Builds(BTreeMap<BuildId, BuildView>);

impl Builds {
    fn entry(&mut self, build: &BuildId) -> &mut BuildView {
        self.0.entry(build.clone()).or_insert_with(|| BuildView {
            build: build.clone(),
            versions: Vec::new(),
            current: false,
            workers: Vec::new(),
            open_runs: 0,
            pinned_runs: 0,
            runs: Vec::new(),
        })
    }

    /// A run needs the builds of its live threads. A pinned run also needs its version for its later threads.
    fn add_run(&mut self, space: &Space, run: &Run) {
        let pinned = run.start().pinned;
        let mut versions: BTreeSet<_> = run
            .threads()
            .values()
            .map(|thread| &thread.version)
            .collect();
        if pinned {
            versions.insert(run.version());
        }
        let components = versions
            .into_iter()
            .filter_map(|digest| space.files.get(digest));
        let needed: BTreeSet<_> = components
            .filter_map(|component| component.manifest.build.as_ref())
            .collect();
        for build in needed {
            let view = self.entry(build);
            view.open_runs += 1;
            view.pinned_runs += u64::from(pinned);
            if view.runs.len() < MAX_LISTED_RUNS {
                view.runs.push(run.key().id.clone());
            }
        }
    }
}
