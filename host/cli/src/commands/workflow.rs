//! `reprise workflow`, which shows and changes the deployed workflows.

use anyhow::{Result, bail};
use reprise_core::catalog::{BuildView, WorkflowView};
use reprise_core::manifest::HandlerKind;
use reprise_core::{Json, Name};
use serde::Deserialize;
use serde_json::json;

use super::limit::Limit;
use crate::client::{Client, Request};
use crate::output::describe::count;
use crate::output::{self, Line, Table, describe};

#[derive(clap::Subcommand)]
pub enum WorkflowCommand {
    /// List the deployed workflows, or steps
    List(List),
    /// Show a workflow and its versions. For a step, write step:NAME
    Show {
        name: Name,
        /// A number or digest [default: the current version]
        #[arg(long)]
        version: Option<String>,
    },
    /// Make an earlier version the current one
    Rollback {
        name: Name,
        /// The version [default: the one before the current]
        #[arg(long, value_name = "NUMBER|DIGEST")]
        version: Option<String>,
    },
    /// Show or set how many of a workflow's runs may be running and pending
    Limit(Limit),
    /// Refuse new runs of a workflow. Its open runs continue
    Deprecate { name: Name },
    /// Allow new runs of a workflow again
    Undeprecate { name: Name },
}

#[derive(clap::Args)]
pub struct List {
    /// List only names that contain this text
    name: Option<String>,
    /// List steps instead
    #[arg(long)]
    steps: bool,
    /// List only those in this component
    #[arg(long, value_name = "NAME")]
    component: Option<Name>,
    /// List only those that are deprecated
    #[arg(long)]
    deprecated: bool,
}

#[derive(Deserialize)]
struct Listing {
    #[serde(alias = "steps")]
    workflows: Vec<WorkflowView>,
}

impl WorkflowCommand {
    pub async fn run(self, client: &Client) -> Result<()> {
        let request = match self {
            Self::List(command) => return command.run(client).await,
            Self::Limit(command) => return command.run(client).await,
            Self::Show { name, version } => {
                let shown = client
                    .json(Request::get(&["workflows", &name]).query_if("version", version))
                    .await?;
                return output::view(&client.settings, &shown, || Ok(details(&shown.decode()?)));
            }
            Self::Rollback { name, version } => {
                let version = match version {
                    Some(version) => version,
                    None => previous_version(client, &name).await?.to_string(),
                };
                Request::post(&["workflows", &name, "rollback"]).body(&json!({"version": version}))
            }
            Self::Deprecate { name } => Request::post(&["workflows", &name, "deprecate"]),
            Self::Undeprecate { name } => Request::post(&["workflows", &name, "undeprecate"]),
        };
        let changed = client.json(request).await?;
        output::result(&client.settings, &changed, || {
            Ok(table(&[changed.decode()?]))
        })
    }
}

impl List {
    async fn run(self, client: &Client) -> Result<()> {
        let request = Request::get(&[if self.steps { "steps" } else { "workflows" }]);
        let request = request
            .query_if("name", self.name)
            .query_if("component", self.component);
        let listing = client
            .json(request.flag("deprecated", self.deprecated))
            .await?;
        output::view(&client.settings, &listing, || {
            Ok(table(&listing.decode::<Listing>()?.workflows))
        })
    }
}

async fn previous_version(client: &Client, name: &Name) -> Result<u32> {
    let current: WorkflowView = client.decode(Request::get(&["workflows", name])).await?;
    match current.version {
        Some(number) if number > 1 => Ok(number - 1),
        _ => bail!("`{name}` is on its first version; to go forward, give --version"),
    }
}

fn version(workflow: &WorkflowView) -> Line {
    let mut line = workflow.version.map_or("none".into(), Line::from);
    let latest = workflow.versions.len() as u32;
    if workflow.version != Some(latest) {
        line = line.dim(format_args!(" of {latest}"));
    }
    if workflow.deprecated {
        line = line.red(" deprecated");
    }
    line
}

fn table(workflows: &[WorkflowView]) -> Vec<Line> {
    let mut table = Table::with_headings(&["NAME", "VERSION", "COMPONENT", "DESCRIPTION"]);
    for workflow in workflows {
        let is_native = workflow
            .options
            .as_ref()
            .is_some_and(|options| options.native);
        let description = if is_native {
            "native"
        } else {
            let text = workflow.description.as_deref().unwrap_or_default();
            text.lines().next().unwrap_or_default()
        };
        table.row([
            (&workflow.name).into(),
            version(workflow),
            (&workflow.component).into(),
            description.into(),
        ]);
    }
    table.into_lines()
}

fn details(workflow: &WorkflowView) -> Vec<Line> {
    let mut table = Table::default();
    table.field("name", Line::new().bold(&workflow.name));
    if let Some(description) = &workflow.description {
        table.block("description", description.lines().map(Line::from));
    }
    table.field("component", &workflow.component);
    table.field("version", version(workflow));
    table.block(
        "states",
        workflow.states.iter().map(|state| Line::from(&state.name)),
    );
    for (label, kind) in [
        ("updates", HandlerKind::Update),
        ("queries", HandlerKind::Query),
    ] {
        let handlers = workflow
            .handlers
            .iter()
            .filter(|handler| handler.kind == kind);
        table.block(label, handlers.map(|handler| Line::from(&handler.name)));
    }
    table.block(
        "searchable",
        workflow
            .search
            .iter()
            .map(|(key, kind)| Line::from(key).plain("  ").dim(Json::of(kind))),
    );
    table.field_if("form", workflow.form.as_ref().map(describe::value));
    table.field_if("options", workflow.options.as_ref().map(Json::of));
    if let Some(schemas) = &workflow.schemas {
        table.field_if("input schema", schemas.input.as_ref().map(describe::value));
        table.field_if(
            "output schema",
            schemas.output.as_ref().map(describe::value),
        );
    }
    table.field_if("running limit", workflow.limits.max_running);
    table.field_if("limit per key", workflow.limits.max_running_per_key);
    table.field_if("pending limit", workflow.limits.max_pending);
    let versions = workflow.versions.iter().rev().map(|version| {
        let digest = version.digest.short();
        let time = describe::time(version.time);
        let by = version.by.as_deref().unwrap_or_default();
        Line::from(version.number).dim(format_args!("  {digest}  {time}  {by}"))
    });
    table.block("versions", versions);
    if let Some(native) = &workflow.native {
        table.block(
            "builds",
            native
                .builds
                .iter()
                .flat_map(|build| build_lines(build, native.truncated)),
        );
    }
    table.into_lines()
}

fn build_lines(build: &BuildView, is_truncated: bool) -> Vec<Line> {
    let versions = match build.versions.last() {
        Some(number) if build.current => format!("version {number}, current"),
        Some(number) => format!("version {number}"),
        None => "not deployed".into(),
    };
    let mut lines = vec![Line::from(&build.build).dim(format_args!("  {versions}"))];
    if build.workers.is_empty() {
        lines.push(
            Line::indent(1)
                .red("no worker")
                .plain("; start one with: reprise worker FOLDER"),
        );
    } else {
        let names: Vec<_> = build.workers.iter().map(Name::as_str).collect();
        lines.push(Line::indent(1).plain(format_args!(
            "{}: {}",
            count(names.len(), "worker"),
            names.join(", ")
        )));
    }
    if build.open_runs > 0 {
        let mut ids: Vec<_> = build.runs.iter().map(|id| id.as_str()).collect();
        if build.open_runs > ids.len() as u64 {
            ids.push("…");
        }
        let at_least = if is_truncated { "at least " } else { "" };
        let open = count(build.open_runs as usize, "open run");
        let pinned = if build.pinned_runs > 0 {
            format!(", {} pinned", build.pinned_runs)
        } else {
            String::new()
        };
        lines.push(Line::indent(1).plain(format_args!(
            "needed by {at_least}{open}{pinned}: {}",
            ids.join(", ")
        )));
    }
    lines
}
