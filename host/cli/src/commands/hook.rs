//! `reprise hook`.

use std::env;
use std::path::PathBuf;

use anyhow::{Context as _, Result, ensure};
use reprise_core::hook::{HookInput, HookSettings, Scheme, Secrets};
use reprise_core::options::StartOptions;
use reprise_core::{Duration, Json, Name};
use reprise_engine::HookView;
use reqwest::StatusCode;

use crate::client::{Client, PagedDocument, Pages, Problem, Request};
use crate::input::{self, Bound, JsonArgument, choice};
use crate::output::describe::{count, value};
use crate::output::{self, Line, Table};

#[derive(clap::Subcommand)]
pub enum Hook {
    /// List hooks
    List,
    /// Show a hook's URL and settings
    Show { name: Name },
    /// Create a hook, or change the settings that you give
    Set(Box<Set>),
    /// Delete a hook, and keep its runs
    Delete { name: Name },
}

#[derive(clap::Args)]
pub struct Set {
    name: Name,
    /// The deployed workflow to start. With --channel, it starts only if the run does not exist
    workflow: Option<Name>,
    /// Send each request to this channel of the run that --id names
    #[arg(long, value_name = "NAME|none")]
    channel: Option<Bound<Name>>,
    /// The run's id, such as 'order-{payload.order.id}' or '{headers.x-request-id}'
    #[arg(long, value_name = "TEMPLATE|none")]
    id: Option<Bound<String>>,
    /// What a redelivery has in common with the first request [default: the provider's id for it]
    #[arg(long, value_name = "TEMPLATE|none")]
    delivery_id: Option<Bound<String>>,
    /// What the run gets: the whole `request`, as in a new hook, or only its `payload`
    #[arg(long, value_name = "PART", value_parser = choice::<HookInput>)]
    input: Option<HookInput>,
    /// Whose signatures to require: standard, github, stripe or none
    #[arg(long, value_name = "SCHEME", value_parser = scheme)]
    verify: Option<Bound<Scheme>>,
    /// Read a secret from this variable. Give two secrets during a rotation
    #[arg(long, value_name = "VARIABLE")]
    secret_env: Vec<String>,
    /// Read a secret from this file, or from stdin for -
    #[arg(long, value_name = "FILE")]
    secret_file: Vec<PathBuf>,
    /// How far a signed timestamp may be from the daemon's clock [default: 5m]
    #[arg(long, value_name = "DURATION|none")]
    tolerance: Option<Bound<Duration>>,
    /// Options for the runs that the hook starts, such as '{"timeout": "1h"}'
    #[arg(long, value_name = "JSON|@FILE", value_parser = JsonArgument)]
    start: Option<Json>,
}

fn scheme(text: &str) -> Result<Bound<Scheme>, String> {
    if text == "none" {
        return Ok(Bound(None));
    }
    Ok(Bound(Some(choice(text)?)))
}

impl Hook {
    pub async fn run(self, client: &Client) -> Result<()> {
        let print = if matches!(self, Self::Set(_)) {
            output::result
        } else {
            output::view
        };
        let request = match self {
            Self::List => return list(client).await,
            Self::Show { name } => Request::get(&["hooks", &name]),
            Self::Set(set) => set.request(client).await?,
            Self::Delete { name } => return delete(client, &name).await,
        };
        let hook = client.json(request).await?;
        print(&client.settings, &hook, || Ok(describe(hook.decode()?)))?;
        for warning in hook.decode::<HookView>()?.warnings {
            output::warning(warning);
        }
        let note = "a hook takes requests only under `reprise serve`, and its URL begins with \
                    that daemon's public address";
        client.note_if_temporary(note).await;
        Ok(())
    }
}

impl Set {
    async fn request(self, client: &Client) -> Result<Request> {
        // Otherwise a hook could be left unsigned, by somebody who thinks that it has a secret.
        ensure!(
            client.settings.flag_grants.is_empty(),
            "--secret and the other grants are for steps; give --secret-env or --secret-file"
        );
        let secrets = self.read_secrets().await?;
        let path = ["hooks", &self.name];
        let old = match client.decode::<HookView>(Request::get(&path)).await {
            Err(error) if Problem::is(&error, &[StatusCode::NOT_FOUND]) => HookSettings::default(),
            old => old?.settings,
        };
        let start = match self.start {
            Some(start) => start.decode().context("--start")?,
            None => old.start,
        };
        let settings = HookSettings {
            workflow: self.workflow.or(old.workflow),
            channel: self.channel.map_or(old.channel, |bound| bound.0),
            id: self.id.map_or(old.id, |bound| bound.0),
            delivery_id: self.delivery_id.map_or(old.delivery_id, |bound| bound.0),
            input: self.input.unwrap_or(old.input),
            verify: self.verify.map_or(old.verify, |bound| bound.0),
            secrets,
            tolerance: self.tolerance.map_or(old.tolerance, |bound| bound.0),
            start,
        };
        Ok(Request::put(&path).body(&settings))
    }

    /// No error repeats an argument, because somebody may have given the secret itself.
    async fn read_secrets(&self) -> Result<Secrets> {
        let mut secrets = Vec::new();
        for variable in &self.secret_env {
            let secret = env::var(variable).ok();
            secrets.push(secret.context("--secret-env takes the name of a variable that is set")?);
        }
        for file in &self.secret_file {
            let text = input::unblocked(file, input::read_text).await.ok();
            let text = text.context("--secret-file takes a text file that can be read, or -")?;
            secrets.push(text.trim_end_matches(['\r', '\n']).into());
        }
        Ok(Secrets(secrets))
    }
}

async fn delete(client: &Client, name: &Name) -> Result<()> {
    // Deleting a missing hook succeeds, because the API treats that as a retry. Here the name is
    // probably mistyped, so get the hook first.
    let hook = client.json(Request::get(&["hooks", name])).await?;
    client.send(&Request::delete(&["hooks", name])).await?;
    output::result(&client.settings, &hook, || {
        Ok(vec![Line::from("deleted ").bold(name)])
    })
}

async fn list(client: &Client) -> Result<()> {
    let pages = Pages::new("hooks");
    let request = || Request::get(&["hooks"]);
    if client.settings.json {
        return PagedDocument::new("hooks")
            .print_pages(client, pages, request)
            .await;
    }
    let mut table = Table::with_headings(&["HOOK", "WORKFLOW", "CHANNEL", "VERIFY", "URL"]);
    for HookView {
        name,
        url,
        settings,
        ..
    } in pages.all(client, request).await?
    {
        table.row([
            Line::new().bold(name),
            settings.workflow.as_deref().unwrap_or_default().into(),
            settings.channel.as_deref().unwrap_or_default().into(),
            settings.verify.map_or("none".into(), word).into(),
            url.unwrap_or_default().into(),
        ]);
    }
    output::lines(table.into_lines())
}

fn word(choice: impl serde::Serialize) -> String {
    Json::of(&choice).decode().unwrap_or_default()
}

fn describe(hook: HookView) -> Vec<Line> {
    let settings = hook.settings;
    let verify = match settings.verify {
        Some(scheme) => format!(
            "{}, with {}",
            word(scheme),
            count(hook.secret_count, "secret")
        ),
        None => "none, so keep the URL secret".into(),
    };
    let mut table = Table::default();
    table.field("hook", Line::new().bold(hook.name));
    table.field_if("url", hook.url);
    table.field_if("workflow", settings.workflow.as_ref());
    table.field_if("channel", settings.channel.as_ref());
    table.field_if("id", settings.id);
    table.field_if("delivery id", settings.delivery_id);
    table.field("input", word(settings.input));
    table.field("verify", verify);
    table.field_if("tolerance", settings.tolerance);
    if settings.start != StartOptions::default() {
        table.field("start", value(&Json::of(&settings.start)));
    }
    table.into_lines()
}
