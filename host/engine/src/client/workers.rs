//! The calls that the workers of native steps make, and the calls that show those workers.

use std::collections::{BTreeMap, BTreeSet};

use futures::{StreamExt, TryStreamExt, stream};
use reprise_core::catalog::{BuildView, NamespaceCatalog, NativeView};
use reprise_core::view::{RunView, WaitView};
use reprise_core::{
    BuildId, Duration, ErrorKind, Limits, Name, Namespace, Result, RunId, RunKey, Status,
};

use super::base::Client;
use super::listing::Filter;
use super::queues::truncate_log;
use crate::protocol::{
    Assignments, ListWorkers, PollBoard, ReadVersions, ReportTask, ResourceKey, Roster,
    RunVersions, TaskResult, WorkerPoll, WorkerReport,
};

/// No index has a run's version, so each open run must be loaded to be counted.
const MAX_COUNTED_RUNS: usize = 1000;
const MAX_LISTED_RUNS: usize = 20;
const MAX_CONCURRENT_LOADS: usize = 16;

#[derive(Clone)]
pub struct WorkerClient {
    client: Client,
}

impl WorkerClient {
    pub(crate) fn new(client: Client) -> Self {
        Self { client }
    }

    /// Waits at most `wait` for tasks that a worker should begin or cancel.
    pub async fn poll(
        &self,
        namespace: &Namespace,
        poll: WorkerPoll,
        wait: Duration,
    ) -> Result<Assignments> {
        self.client.catalog().namespace(namespace)?;
        let component = ResourceKey {
            namespace: namespace.clone(),
            name: poll.worker.component.clone(),
        };
        let request = PollBoard {
            component: component.clone(),
            poll,
            wait,
        };
        self.client
            .router()
            .send_to_resource(&component, request)
            .await
    }

    /// Delivers a task's heartbeat or result.
    pub async fn report(&self, namespace: &Namespace, mut report: WorkerReport) -> Result<()> {
        check_sizes(&report, self.client.services().limits())?;
        report.log = truncate_log(&report.log);
        if let Some(TaskResult::Failed(failure)) = &mut report.result {
            self.client.services().peers.prepare_to_forward(failure);
        }
        let component = ResourceKey {
            namespace: namespace.clone(),
            name: report.component.clone(),
        };
        let request = ReportTask {
            component: component.clone(),
            report,
        };
        self.client
            .router()
            .send_to_resource(&component, request)
            .await
    }

    /// Returns a component's workers, with the tasks of one run or of all runs.
    pub async fn roster(
        &self,
        namespace: &Namespace,
        component: &Name,
        run: Option<RunId>,
    ) -> Result<Roster> {
        let component = ResourceKey {
            namespace: namespace.clone(),
            name: component.clone(),
        };
        let request = ListWorkers {
            component: component.clone(),
            run,
        };
        self.client
            .router()
            .send_to_resource(&component, request)
            .await
    }

    /// Adds to each of a run's native steps which worker has it, or that it needs a worker.
    pub async fn add_to_view(&self, run: &mut RunView) {
        let catalog = self.client.catalog();
        let Some(catalog) = catalog.namespaces.get(&run.namespace) else {
            return;
        };
        let is_working = matches!(run.status, Status::Running | Status::Halted);
        let mut rosters = BTreeMap::new();
        for thread in &mut run.threads {
            for wait in &mut thread.waits {
                let Some(step) = &wait.step else { continue };
                let Some(owner) = catalog.owner_of_step(&thread.digest, wait.component.as_ref())
                else {
                    continue;
                };
                wait.build = owner.manifest.build_for(step).cloned();
                if wait.build.is_none() || !is_working {
                    continue;
                }
                let component = &owner.manifest.name;
                if !rosters.contains_key(component) {
                    // The run is still worth showing while the board's partition is unavailable.
                    let roster = self
                        .roster(&run.namespace, component, Some(run.id.clone()))
                        .await;
                    rosters.insert(component, roster.ok());
                }
                if let Some(Some(roster)) = rosters.get(component) {
                    add_worker(wait, roster);
                }
            }
        }
    }

    /// Returns which builds of a workflow have workers and open runs. Returns `None` if no version
    /// of the workflow has native steps.
    pub async fn builds(
        &self,
        namespace: &Namespace,
        workflow: &Name,
    ) -> Result<Option<NativeView>> {
        let catalog = self.client.catalog();
        let catalog = catalog.namespace(namespace)?;
        let registered = catalog.workflow(workflow)?;
        let mut builds = Builds::default();
        for version in &registered.versions {
            if let Some(build) = &catalog.file(&version.digest)?.manifest.build {
                builds.entry(build).versions.push(version.number);
            }
        }
        if builds.views.is_empty() {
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
            .count_open_runs(namespace, catalog, workflow, &mut builds)
            .await?;

        let mut builds: Vec<BuildView> = builds.views.into_values().collect();
        builds.retain(|build| build.current || build.open_runs > 0 || !build.workers.is_empty());
        builds.sort_by_key(|build| std::cmp::Reverse(build.versions.last().copied()));
        Ok(Some(NativeView { builds, truncated }))
    }

    /// Returns whether there are more open runs than were counted.
    async fn count_open_runs(
        &self,
        namespace: &Namespace,
        catalog: &NamespaceCatalog,
        workflow: &Name,
        builds: &mut Builds,
    ) -> Result<bool> {
        let query = format!("workflow = '{}'", workflow.replace('\'', "''"));
        let filter = Filter::open_runs(Some(query));
        let page = self
            .client
            .list(namespace, &filter, None, MAX_COUNTED_RUNS)
            .await?;
        let load = |id: RunId| async move {
            let key = RunKey {
                namespace: namespace.clone(),
                id: id.clone(),
            };
            match self.client.read_part(ReadVersions { key }).await {
                Ok(versions) => Ok(Some((id, versions))),
                Err(error) if error.kind == ErrorKind::NotFound => Ok(None),
                Err(error) => Err(error),
            }
        };
        let ids: Vec<RunId> = page.runs.into_iter().map(|listed| listed.id).collect();
        let mut runs = stream::iter(ids).map(load).buffered(MAX_CONCURRENT_LOADS);
        while let Some(run) = runs.try_next().await? {
            if let Some((id, versions)) = run {
                builds.add_run(catalog, &id, &versions);
            }
        }
        Ok(page.next.is_some())
    }
}

fn check_sizes(report: &WorkerReport, limits: &Limits) -> Result<()> {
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
            if let Some(details) = &failure.details {
                limits
                    .check_value(details)
                    .map_err(|error| error.about("the failure's details"))?;
            }
        }
        Some(TaskResult::Unfit(_)) | None => {}
    }
    Ok(())
}

fn add_worker(wait: &mut WaitView, roster: &Roster) {
    if let Some(task) = roster
        .tasks
        .iter()
        .find(|task| task.name.as_str() == wait.name)
    {
        wait.needs_worker = task.needs_worker;
        wait.worker = task.worker.as_ref().map(Name::to_string);
        if task.heartbeat.is_some() {
            wait.heartbeat = task.heartbeat.clone();
        }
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
struct Builds {
    views: BTreeMap<BuildId, BuildView>,
}

impl Builds {
    fn entry(&mut self, build: &BuildId) -> &mut BuildView {
        self.views
            .entry(build.clone())
            .or_insert_with(|| BuildView {
                build: build.clone(),
                versions: Vec::new(),
                current: false,
                workers: Vec::new(),
                open_runs: 0,
                pinned_runs: 0,
                runs: Vec::new(),
            })
    }

    fn add_run(&mut self, catalog: &NamespaceCatalog, id: &RunId, run: &RunVersions) {
        let versions = run.versions.iter();
        let components = versions.filter_map(|digest| catalog.files.get(digest));
        let needed: BTreeSet<_> = components
            .filter_map(|component| component.manifest.build.as_ref())
            .collect();
        for build in needed {
            let view = self.entry(build);
            view.open_runs += 1;
            if run.pinned {
                view.pinned_runs += 1;
            }
            if view.runs.len() < MAX_LISTED_RUNS {
                view.runs.push(id.clone());
            }
        }
    }
}
