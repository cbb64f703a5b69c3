//! `reprise failure-hook`.

use std::collections::BTreeMap;

use anyhow::Result;
use reprise_core::Name;
use serde::Deserialize;
use serde_json::json;

use crate::client::{Client, Request};
use crate::output::{self, Line, Table};

const PATH: [&str; 1] = ["failure-hooks"];

#[derive(clap::Subcommand)]
pub enum FailureHookCommand {
    /// List the hooks of the namespace and its workflows
    List,
    /// Start a workflow each time a run fails or becomes resumable
    Set {
        /// The workflow to start
        hook: Name,
        /// Only for this workflow's runs [default: all in the namespace]
        #[arg(long, value_name = "NAME")]
        workflow: Option<Name>,
    },
    /// Give a workflow no hook, not even the namespace's
    Off {
        /// The workflow whose failures start nothing
        #[arg(long, value_name = "NAME")]
        workflow: Name,
    },
    /// Remove the namespace's hook, or a workflow's own setting
    Delete {
        /// This workflow gets the namespace's hook again
        #[arg(long, value_name = "NAME")]
        workflow: Option<Name>,
    },
}

#[derive(Deserialize)]
struct Listing {
    default: Option<Name>,
    workflows: BTreeMap<Name, Option<Name>>,
    #[serde(default)]
    warnings: Vec<String>,
}

impl FailureHookCommand {
    pub async fn run(self, client: &Client) -> Result<()> {
        let set = |workflow: Option<Name>, hook: Option<Name>| {
            let request = Request::put(&PATH).query_if("workflow", workflow);
            request.body(&json!({"hook": hook}))
        };
        let request = match self {
            Self::List => {
                let reply = client.json(Request::get(&PATH)).await?;
                return output::view(&client.settings, &reply, || Ok(table(reply.decode()?)));
            }
            Self::Set { hook, workflow } => set(workflow, Some(hook)),
            Self::Off { workflow } => set(Some(workflow), None),
            Self::Delete { workflow } => Request::delete(&PATH).query_if("workflow", workflow),
        };
        let reply = client.json(request).await?;
        for warning in reply.decode::<Listing>()?.warnings {
            output::warning(warning);
        }
        output::result(&client.settings, &reply, || Ok(table(reply.decode()?)))
    }
}

fn table(listing: Listing) -> Vec<Line> {
    let hook_cell = |hook: Option<Name>| hook.map_or("(none)".into(), Line::from);
    let mut table = Table::with_headings(&["WORKFLOW", "HOOK"]);
    table.row(["(default)".into(), hook_cell(listing.default)]);
    for (workflow, hook) in listing.workflows {
        table.row([workflow.into(), hook_cell(hook)]);
    }
    table.into_lines()
}
