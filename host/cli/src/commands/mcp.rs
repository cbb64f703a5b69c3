//! `reprise mcp`, which chooses the workflows that agents can call as tools.

use anyhow::{Result, bail};
use reprise_core::catalog::McpToolSettings;
use reprise_core::{Duration, Name};
use serde::Deserialize;

use crate::client::{Client, Request};
use crate::output::{self, Line, Table};

#[derive(clap::Subcommand)]
pub enum McpCommand {
    /// List the tools
    List,
    /// Offer a workflow as a tool, or replace the tool of that name
    Add(Add),
    /// Stop offering a tool. Its runs continue
    Remove { name: Name },
}

#[derive(clap::Args)]
pub struct Add {
    /// A deployed workflow. For a step, write step:NAME
    workflow: Name,
    /// The tool's name [default: the workflow's]
    #[arg(long)]
    name: Option<Name>,
    /// What the model reads about the tool [default: the workflow's description]
    #[arg(long, value_name = "TEXT")]
    description: Option<String>,
    /// How long a call waits before it returns the run's id to come back with [default: 25s]
    #[arg(long, value_name = "DURATION")]
    wait: Option<Duration>,
}

#[derive(Deserialize)]
struct Listing {
    tools: Vec<Tool>,
}

#[derive(Deserialize)]
struct Tool {
    name: Name,
    workflow: Name,
    description: Option<String>,
    wait: Duration,
}

impl McpCommand {
    pub async fn run(self, client: &Client) -> Result<()> {
        match self {
            Self::List => {
                let reply = client.json(Request::get(&["mcp", "tools"])).await?;
                output::view(&client.settings, &reply, || {
                    Ok(table(reply.decode::<Listing>()?.tools))
                })
            }
            Self::Add(command) => command.run(client).await,
            Self::Remove { name } => remove(client, &name).await,
        }
    }
}

impl Add {
    async fn run(self, client: &Client) -> Result<()> {
        let name = match self.name {
            Some(name) => name.to_string(),
            None => {
                let is_refused = |character| !McpToolSettings::is_allowed_in_name(character);
                self.workflow.replace(is_refused, "_")
            }
        };
        let settings = McpToolSettings {
            workflow: self.workflow,
            description: self.description,
            wait: self.wait,
        };
        let request = Request::put(&["mcp", "tools", &name]).body(&settings);
        let reply = client.json(request).await?;
        output::result(&client.settings, &reply, || Ok(table([reply.decode()?])))
    }
}

/// The route succeeds for any name, so that it can be repeated. But after a typing mistake, the
/// user would believe that a tool is gone.
async fn remove(client: &Client, name: &Name) -> Result<()> {
    let listing: Listing = client.decode(Request::get(&["mcp", "tools"])).await?;
    if !listing.tools.iter().any(|tool| tool.name == *name) {
        bail!("there is no tool `{name}`; `reprise mcp list` shows the tools");
    }
    let request = Request::delete(&["mcp", "tools", name]);
    client.send(&request).await?;
    output::note(format_args!("removed the tool {name}"));
    Ok(())
}

fn table(tools: impl IntoIterator<Item = Tool>) -> Vec<Line> {
    let mut table = Table::with_headings(&["TOOL", "WORKFLOW", "WAIT", "DESCRIPTION"]);
    for tool in tools {
        table.row([
            tool.name.into(),
            tool.workflow.into(),
            tool.wait.into(),
            tool.description.unwrap_or_default().into(),
        ]);
    }
    table.into_lines()
}
