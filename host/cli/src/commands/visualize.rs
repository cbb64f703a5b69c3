//! `reprise graph` and `reprise timeline`.

use anyhow::Result;
use reprise_core::{Name, RunId};

use crate::client::{Client, Request};
use crate::output;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("subject").required(true).args(["id", "workflow"]))]
pub struct Graph {
    /// The run to draw
    id: Option<RunId>,
    /// Draw this workflow instead
    #[arg(long, value_name = "NAME")]
    workflow: Option<Name>,
    /// The workflow's version [default: the current one]
    #[arg(long, conflicts_with = "id")]
    version: Option<String>,
    #[arg(long, default_value = "svg", value_parser = ["svg", "dot", "mermaid"])]
    format: String,
    /// Draw from left to right (lr), or from top to bottom (tb)
    #[arg(long, default_value = "lr", value_parser = ["lr", "tb"])]
    direction: String,
}

impl Graph {
    pub async fn run(self, client: &Client) -> Result<()> {
        let file = format!("graph.{}", self.format.replace("mermaid", "mmd"));
        let request = match &self.workflow {
            Some(workflow) => {
                Request::get(&["workflows", workflow, &file]).query_if("version", self.version)
            }
            None => Request::get(&["runs", self.id.as_deref().unwrap_or_default(), &file]),
        };
        let reply = client
            .send(&request.query("direction", self.direction))
            .await?;
        output::raw(reply.body)
    }
}

#[derive(clap::Args)]
pub struct Timeline {
    id: RunId,
}

impl Timeline {
    pub async fn run(self, client: &Client) -> Result<()> {
        let timeline = client
            .json(Request::get(&["runs", &self.id, "timeline"]))
            .await?;
        output::json(&timeline)
    }
}
