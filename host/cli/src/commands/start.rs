//! `reprise start` and `reprise run`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use reprise_core::catalog::WorkflowView;
use reprise_core::manifest::STANDALONE_STEP_PREFIX;
use reprise_core::options::{IfExists, NumberOrText, StartOptions, TrueByDefault};
use reprise_core::view::RunView;
use reprise_core::{BuildId, Duration, Json, Name, RunId, Time};

use super::run_status::change_run;
use super::{deploy, logs};
use crate::client::{Client, Request};
use crate::input::{JsonArgument, assignment, choice};
use crate::output::{self, Line};
use crate::steps::{
    Environment, Launcher, Pool, Queues, Supervisor, WorkerOptions, project_of_build,
};
use crate::wait;

const DRAIN_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Start {
    /// A deployed workflow
    #[arg(required_unless_present = "step", conflicts_with = "step")]
    workflow: Option<Name>,
    #[command(flatten)]
    options: StartFlags,
}

#[derive(clap::Args)]
#[command(override_usage = "reprise run [OPTIONS] [FILE] <WORKFLOW>\n       \
                      reprise run [OPTIONS] [FILE] --step <NAME>")]
pub struct Run {
    /// A component to run without deploying it. Leave it out to run a deployed workflow
    #[arg(required_unless_present = "step")]
    file: Option<PathBuf>,
    /// The workflow. Leave it out if the file has only one
    #[arg(conflicts_with = "step")]
    workflow: Option<Name>,
    /// The project that has the native steps [default: the enclosing project, if it is the same
    /// build]
    #[arg(long, value_name = "FOLDER")]
    worker: Option<PathBuf>,
    #[command(flatten)]
    options: StartFlags,
}

#[derive(clap::Args)]
struct StartFlags {
    /// The workflow's input [default: null]
    #[arg(long, value_name = "JSON|@FILE|-")]
    #[arg(value_parser = JsonArgument, allow_hyphen_values = true)]
    input: Option<Json>,
    /// The run's id [default: a new one]
    #[arg(long)]
    id: Option<RunId>,
    /// Run only this step, instead of a workflow
    #[arg(long, value_name = "NAME")]
    step: Option<Name>,
    /// A JSON object to keep with the run
    #[arg(long, value_name = "JSON", value_parser = JsonArgument)]
    metadata: Option<Json>,
    /// An initial attribute; repeat it for more
    #[arg(long, value_name = "KEY=JSON", value_parser = assignment)]
    attribute: Vec<(Name, Json)>,
    /// Begin after this long, such as 90s, 1h30m or 2d
    #[arg(long, value_name = "DURATION", conflicts_with = "start_at")]
    delay: Option<Duration>,
    /// Begin at this time, such as 2030-01-31T09:00:00Z
    #[arg(long, value_name = "TIME")]
    start_at: Option<Time>,
    /// Fail the run if it takes longer than this
    #[arg(long, value_name = "DURATION")]
    timeout: Option<Duration>,
    /// How many times a failed run starts again. It then repeats every step, payments included
    #[arg(long, value_name = "N", default_value_t = 0)]
    retries: u32,
    /// Whether --retries also applies after a final failure, which is one that is not retryable
    #[arg(long, value_name = "true|false", default_value_t = true, action = clap::ArgAction::Set)]
    retry_final: bool,
    /// Pin the run to this version
    #[arg(long, value_name = "NUMBER|DIGEST")]
    version: Option<String>,
    /// Keep the run on the version that it begins on
    #[arg(long)]
    pinned: bool,
    /// Pending runs with a higher priority begin first
    #[arg(
        long,
        value_name = "N",
        default_value_t = 0,
        allow_negative_numbers = true
    )]
    priority: i32,
    /// The tenant or customer. Keys take turns in queues and for slots, and may have limits
    #[arg(long, value_name = "TEXT")]
    key: Option<Name>,
    /// Begin once no further start with this id, or else this key, has come for this long
    #[arg(long, value_name = "DURATION", conflicts_with_all = ["delay", "start_at"])]
    debounce: Option<Duration>,
    /// Begin no later than this after the first such start [default: 10 times --debounce]
    #[arg(long, value_name = "DURATION", requires = "debounce")]
    debounce_max_wait: Option<Duration>,
    /// What to do if the id is in use: return, reject, replace_closed, replace_unsuccessful or
    /// cancel_and_replace
    #[arg(long, value_name = "POLICY", default_value = "return", value_parser = choice::<IfExists>)]
    if_exists: IfExists,
}

impl StartFlags {
    fn standalone_step(&self) -> Result<Option<Name>> {
        let Some(step) = &self.step else {
            return Ok(None);
        };
        Ok(Some(format!("{STANDALONE_STEP_PREFIX}{step}").parse()?))
    }

    fn request(self, workflow: Option<Name>) -> Request {
        let request = match &self.id {
            Some(id) => Request::put(&["runs", id]),
            None => Request::post(&["runs"]),
        };
        request.body(&StartOptions {
            workflow,
            input: self.input.unwrap_or_default(),
            metadata: self.metadata,
            attributes: self.attribute.into_iter().collect(),
            delay: self.delay,
            start_at: self.start_at,
            timeout: self.timeout,
            retries: self.retries,
            retry_final: TrueByDefault(self.retry_final),
            version: self.version.map(NumberOrText::Text),
            pinned: self.pinned,
            priority: self.priority,
            key: self.key,
            debounce: self.debounce,
            debounce_max_wait: self.debounce_max_wait,
            if_exists: self.if_exists,
            ..StartOptions::default()
        })
    }
}

impl Start {
    pub async fn run(self, client: &Client) -> Result<()> {
        let workflow = self.workflow.or(self.options.standalone_step()?);
        change_run(client, self.options.request(workflow), "started").await
    }
}

impl Run {
    /// Returns whether the command is `run FILE`.
    pub fn creates_store(&self) -> bool {
        let names_workflow = self.workflow.is_some() || self.options.step.is_some();
        let is_file = |argument: &PathBuf| names_workflow || is_component(argument);
        self.file.as_ref().is_some_and(is_file)
    }

    pub async fn run(mut self, client: &Client) -> Result<()> {
        let mut file = self.file;
        let mut workflow = self.workflow.or(self.options.standalone_step()?);
        // A single argument that is not a component's file is the name of a workflow.
        if workflow.is_none()
            && let Some(argument) = &file
            && !is_component(argument)
        {
            workflow = Some(argument.to_string_lossy().parse()?);
            file = None;
        }
        let mut build = None;
        if let Some(file) = &file {
            ensure!(
                self.options.version.is_none(),
                "give a file or --version, not both"
            );
            let deployment = deploy::upload_only(client, file).await?;
            build = deployment.build.clone();
            if workflow.is_none() {
                workflow = Some(deployment.only_workflow()?);
            }
            self.options.version = Some(deployment.digest.to_string());
        } else if let Some(workflow) = &workflow {
            build = deployed_build(
                client,
                workflow,
                self.options.version.as_deref(),
                self.worker.is_some(),
            )
            .await?;
        }
        // The steps load before the run starts, so that no run is left behind if they fail to load.
        let pool = match &build {
            Some(build) => {
                start_steps(client, build, self.worker.as_deref(), file.as_deref()).await?
            }
            None => None,
        };
        let RunView { id, .. } = client.decode(self.options.request(workflow)).await?;
        output::progress(Line::new().dim(format_args!("run {id}")));

        let mut supervisor =
            Supervisor::new(Arc::new(client.clone()), worker_options(client, &id).await?);
        if let Some(pool) = pool {
            supervisor.serve_pool(pool)?;
        }
        let run = tokio::select! {
            run = logs::echo_during(client, &id, wait::until_over(client, &id)) => run?,
            refusal = supervisor.keep_serving() => return Err(refusal),
        };
        // Draining tells the daemon that the worker is leaving. The wait is short, because a step
        // that is still running belongs to no run that this command waits for.
        tokio::time::timeout(DRAIN_TIMEOUT, supervisor.drain())
            .await
            .ok();
        output::json(&wait::output_of(run)?)
    }
}

/// Returns the build of a deployed workflow, if this command should run its native steps. It does
/// so only on request or with a temporary daemon, because a permanent daemon has its own workers.
async fn deployed_build(
    client: &Client,
    name: &Name,
    version: Option<&str>,
    has_worker_flag: bool,
) -> Result<Option<BuildId>> {
    if !has_worker_flag && !client.finds_temporary_daemon().await? {
        return Ok(None);
    }
    let request = Request::get(&["workflows", name]).query_if("version", version);
    // If there is no such workflow, the start request reports that.
    Ok(client
        .decode::<WorkflowView>(request)
        .await
        .ok()
        .and_then(|workflow| workflow.build))
}

/// Starts the step process if the sources of this build can be found.
async fn start_steps(
    client: &Client,
    build: &BuildId,
    folder: Option<&Path>,
    file: Option<&Path>,
) -> Result<Option<Pool>> {
    let places = match file {
        Some(file) => vec![file, Path::new(".")],
        None => vec![Path::new(".")],
    };
    let project = match project_of_build(build, folder, &places).await {
        Ok(project) => project,
        Err(error) if folder.is_some() => return Err(error),
        Err(error) => {
            // A worker may be connected already, or may be started later.
            output::note(format_args!("this command runs no native steps: {error:#}"));
            return Ok(None);
        }
    };
    let launcher = Launcher::prepare(&project, &Environment::new(&client.settings)?).await?;
    Ok(Some(Pool::start(launcher).await?))
}

async fn worker_options(client: &Client, run: &RunId) -> Result<WorkerOptions> {
    let mut options = WorkerOptions::new("run")?;
    // On a permanent daemon, other people's runs must not get this machine's environment.
    if !client.is_temporary().await {
        options.only_run = Some(run.clone());
        options.queues = Queues::None;
    }
    Ok(options)
}

/// Returns whether an argument is a component's file, and not the name of a workflow.
fn is_component(argument: &Path) -> bool {
    crate::input::has_extension(argument, &["wasm", "yaml", "yml"])
}
