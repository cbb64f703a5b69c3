//! `reprise deploy`.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use reprise_core::{BuildId, Digest, Json, Name, RunId, text};
use reqwest::StatusCode;
use serde::Deserialize;

use crate::client::{Client, Problem, Request};
use crate::input;
use crate::output::describe::count;
use crate::output::{self, Line, Spinner, Table};

#[derive(clap::Args)]
pub struct Deploy {
    /// The component
    file: PathBuf,
    /// Take over workflows that another component deployed
    #[arg(long)]
    replace: bool,
    /// Do not deploy. Replay the open runs on this code, and fail if any would differ
    #[arg(long)]
    check: bool,
}

#[derive(Deserialize)]
pub struct Deployment {
    name: Name,
    pub digest: Digest,
    pub build: Option<BuildId>,
    workflows: Vec<Workflow>,
    check: Option<Check>,
}

#[derive(Deserialize)]
struct Workflow {
    name: Name,
    version: Option<u32>,
}

#[derive(Deserialize)]
struct Check {
    changes: Vec<String>,
    replayed: usize,
    differing: Vec<Difference>,
}

#[derive(Deserialize)]
struct Difference {
    run: RunId,
    message: String,
}

impl Deploy {
    pub fn creates_store(&self) -> bool {
        !self.check
    }

    pub async fn run(self, client: &Client) -> Result<()> {
        let request = Request::post(&["components"])
            .flag("replace", self.replace)
            .flag("check", self.check);
        // A check does not create the store. With a mistyped path, it would find no runs and pass.
        let request = if self.check {
            request
        } else {
            request.creating_store()
        };
        let reply = upload(client, request, &self.file).await?;
        let deployment: Deployment = reply.decode()?;
        output::result(&client.settings, &reply, || Ok(deployment.summary()))?;
        if deployment.check.is_none()
            && let Some(build) = &deployment.build
        {
            output::note(format_args!(
                "its native steps run on a worker of build {build}: reprise worker FOLDER"
            ));
        }
        match deployment.check.map_or(0, |check| check.differing.len()) {
            0 => Ok(()),
            differing => bail!("{} would differ on this code", count(differing, "open run")),
        }
    }
}

/// Stores a file for runs that name its digest, and changes no workflow's version.
pub async fn upload_only(client: &Client, file: &Path) -> Result<Deployment> {
    let request = Request::post(&["components"])
        .flag("upload_only", true)
        .creating_store();
    Ok(upload(client, request, file).await?.decode()?)
}

async fn upload(client: &Client, request: Request, file: &Path) -> Result<Json> {
    let bytes = input::unblocked(file, input::read).await?;
    let suspect = find_invisible_layout(file, &bytes);
    let request = request.upload(bytes);
    let _spinner = Spinner::compiling(file);
    match client.json(request).await {
        Err(error) if Problem::is(&error, &[StatusCode::BAD_REQUEST]) => {
            // New projects set this option, and an old daemon takes it for a typing mistake.
            if format!("{error:#}").contains("unknown option `retry_jitter`") {
                output::note(
                    "`retry_jitter` is an option of a step. If it is on one, the daemon is too old \
                     for it: upgrade the daemon, or remove the option",
                );
            }
            Err(error.context(input::source(file)))
        }
        Err(error) => Err(error),
        Ok(reply) => {
            if let Some(suspect) = suspect {
                output::warning(format_args!(
                    "{} has {suspect}, unless you mean it as text",
                    input::source(file)
                ));
            }
            Ok(reply)
        }
    }
}

/// With a no-break space after its colon, `a: 1` is still valid YAML, but it is one string.
fn find_invisible_layout(file: &Path, bytes: &[u8]) -> Option<String> {
    if !input::has_extension(file, &["yaml", "yml"]) {
        return None;
    }
    text::pasted::find_in_yaml_layout(&text::decode(bytes).ok()?)
}

impl Deployment {
    pub fn only_workflow(&self) -> Result<Name> {
        let names: Vec<_> = self
            .workflows
            .iter()
            .map(|workflow| workflow.name.as_str())
            .collect();
        match names[..] {
            [name] => Ok(name.parse()?),
            [] => bail!(
                "`{}` has no workflow; run one of its steps with --step NAME",
                self.name
            ),
            _ => bail!("say which workflow to run: {}", names.join(", ")),
        }
    }

    pub fn summary(&self) -> Vec<Line> {
        let done = if self.check.is_some() {
            "checked "
        } else {
            "deployed "
        };
        let heading = Line::from(done)
            .bold(&self.name)
            .plain("  ")
            .dim(self.digest.short());
        let body = match &self.check {
            Some(check) => check.summary(),
            None => self.versions(),
        };
        [heading]
            .into_iter()
            .chain(body.into_iter().map(|line| Line::indent(1).append(line)))
            .collect()
    }

    fn versions(&self) -> Vec<Line> {
        let mut table = Table::default();
        for Workflow { name, version } in &self.workflows {
            let mut row = vec![Line::from(name)];
            if let Some(number) = version {
                row.push(Line::new().dim(format!("version {number}")));
            }
            table.row(row);
        }
        table.into_lines()
    }
}

impl Check {
    fn summary(&self) -> Vec<Line> {
        let mut lines: Vec<_> = self.changes.iter().map(Line::from).collect();
        lines.push(format!("replayed {}", count(self.replayed, "open run")).into());
        lines.extend(
            self.differing
                .iter()
                .map(|Difference { run, message }| Line::new().red(run).plain(": ").plain(message)),
        );
        lines
    }
}
