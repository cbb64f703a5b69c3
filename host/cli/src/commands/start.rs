//! `reprise start` and `reprise run`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use reprise_core::manifest::LONE_STEP;
use reprise_core::options::{IfExists, NumberOrText, StartOptions};
use reprise_core::view::RunView;
use reprise_core::{Duration, Json, Name, RunId, Time};

use super::{change_run, deploy, logs};
use crate::client::{Client, Request};
use crate::input::{JsonArgument, assignment, choice};
use crate::output::{self, Line};
use crate::wait;

#[derive(clap::Args)]
pub struct Start {
    /// A deployed workflow
    #[arg(required_unless_present = "step", conflicts_with = "step")]
    workflow: Option<Name>,
    #[command(flatten)]
    options: StartFlags,
}

#[derive(clap::Args)]
#[command(
    override_usage = "reprise run [OPTIONS] [FILE] <WORKFLOW>\n       reprise run [OPTIONS] [FILE] --step <NAME>"
)]
pub struct Run {
    /// A component to pin the run to, with no deploy. Leave it out to run a deployed workflow
    #[arg(required_unless_present = "step")]
    file: Option<PathBuf>,
    /// The workflow. Leave it out if the file has only one
    #[arg(conflicts_with = "step")]
    workflow: Option<Name>,
    #[command(flatten)]
    options: StartFlags,
}

#[derive(clap::Args)]
struct StartFlags {
    /// The workflow's input [default: null]
    #[arg(long, value_name = "JSON|@FILE|-", value_parser = JsonArgument, allow_hyphen_values = true)]
    input: Option<Json>,
    /// The run's id [default: a new one]
    #[arg(long)]
    id: Option<RunId>,
    /// Run this step alone, in place of a workflow
    #[arg(long, value_name = "NAME")]
    step: Option<Name>,
    /// A JSON object to keep with the run
    #[arg(long, value_name = "JSON", value_parser = JsonArgument)]
    metadata: Option<Json>,
    /// An attribute to begin with; repeat it for more
    #[arg(long, value_name = "KEY=JSON", value_parser = assignment)]
    attribute: Vec<(Name, Json)>,
    /// Begin after this long, such as 90s, 1h30m or 2d
    #[arg(long, value_name = "DURATION", conflicts_with = "start_at")]
    delay: Option<Duration>,
    /// Begin at this time, such as 2030-01-31T09:00:00Z
    #[arg(long, value_name = "TIME")]
    start_at: Option<Time>,
    /// Fail the run if it takes longer
    #[arg(long, value_name = "DURATION")]
    timeout: Option<Duration>,
    /// How often a failed run starts over
    #[arg(long, value_name = "N", default_value_t = 0)]
    retries: u32,
    /// Pin the run to this version
    #[arg(long, value_name = "NUMBER|DIGEST")]
    version: Option<String>,
    /// Keep the run on the version that it begins on
    #[arg(long)]
    pinned: bool,
    /// Among pending runs, higher goes first
    #[arg(long, value_name = "N", default_value_t = 0, allow_negative_numbers = true)]
    priority: i32,
    /// If the id is taken: return, reject, replace_closed, replace_unsuccessful or cancel_and_replace
    #[arg(long, value_name = "POLICY", default_value = "return", value_parser = choice::<IfExists>)]
    if_exists: IfExists,
}

impl StartFlags {
    fn lone_step(&self) -> Result<Option<Name>> {
        Ok(self.step.as_ref().map(|step| format!("{LONE_STEP}{step}").parse()).transpose()?)
    }

    fn request(self, workflow: Option<Name>) -> Request {
        let request = self.id.map_or_else(|| Request::post(&["runs"]), |id| Request::put(&["runs", &id]));
        request.body(&StartOptions {
            workflow,
            input: self.input.unwrap_or_default(),
            metadata: self.metadata,
            attributes: self.attribute.into_iter().collect(),
            delay: self.delay,
            start_at: self.start_at,
            timeout: self.timeout,
            retries: self.retries,
            version: self.version.map(NumberOrText::Text),
            pinned: self.pinned,
            priority: self.priority,
            if_exists: self.if_exists,
            ..StartOptions::default()
        })
    }
}

impl Start {
    pub async fn run(self, client: &Client) -> Result<()> {
        let workflow = self.workflow.or(self.options.lone_step()?);
        change_run(client, self.options.request(workflow), "started").await
    }
}

impl Run {
    pub async fn run(mut self, client: &Client) -> Result<()> {
        let (file, mut workflow) = match (self.file, self.workflow.or(self.options.lone_step()?)) {
            (Some(word), None) if !is_component(&word) => (None, Some(word.to_string_lossy().parse()?)),
            both => both,
        };
        if let Some(file) = file {
            ensure!(self.options.version.is_none(), "give a file or --version, not both");
            let deployment = deploy::upload_only(client, &file).await?;
            workflow = Some(workflow.map_or_else(|| deployment.only_workflow(), Ok)?);
            self.options.version = Some(deployment.digest.to_string());
        }
        let RunView { id, .. } = client.decode(self.options.request(workflow)).await?;
        output::progress(Line::new().dim(format_args!("run {id}")));

        let run = logs::echo_during(client, &id, wait::until_over(client, &id)).await?;
        output::json(&wait::output_of(run)?)
    }
}

/// Tells a file from a workflow's name, where the argument could be either.
fn is_component(word: &Path) -> bool {
    crate::input::has_extension(word, &["wasm", "yaml", "yml"])
}
