//! `reprise namespace` and `reprise whoami`.

use anyhow::Result;
use reprise_core::catalog::NamespaceSettings;
use reprise_core::{Duration, Namespace};
use reqwest::StatusCode;
use serde::Deserialize;

use crate::client::{Client, Problem, Request};
use crate::input::Bound;
use crate::output::{self, Line, Table};

#[derive(clap::Subcommand)]
pub enum NamespaceCommand {
    /// List the namespaces that your token can access
    List,
    /// Show a namespace
    Show { name: Namespace },
    /// Create a namespace, or change the settings that you give
    Set(Set),
}

#[derive(clap::Args)]
pub struct Set {
    name: Namespace,
    /// What the namespace is for
    #[arg(long, value_name = "TEXT")]
    description: Option<String>,
    /// Delete closed runs, and the history of open ones, once they are this old
    #[arg(long, value_name = "DURATION|none")]
    retention: Option<Bound<Duration>>,
}

#[derive(Deserialize)]
struct Listing {
    namespaces: Vec<NamespaceView>,
}

#[derive(Deserialize)]
struct NamespaceView {
    name: Namespace,
    settings: NamespaceSettings,
}

#[derive(Deserialize)]
struct Identity {
    name: String,
    role: String,
    namespaces: Vec<String>,
}

impl NamespaceCommand {
    pub async fn run(self, client: &Client) -> Result<()> {
        match self {
            Self::List => {
                let listing = client.json(Request::get(&["namespaces"])).await?;
                output::view(&client.settings, &listing, || {
                    Ok(table(listing.decode::<Listing>()?.namespaces))
                })
            }
            Self::Show { name } => {
                let shown = client.json(Request::get(&["namespaces", &name])).await?;
                output::view(&client.settings, &shown, || Ok(table([shown.decode()?])))
            }
            Self::Set(command) => command.run(client).await,
        }
    }
}

impl Set {
    async fn run(self, client: &Client) -> Result<()> {
        let path = ["namespaces", &self.name];
        let old = match client
            .decode::<NamespaceView>(Request::get(&path).creating_store())
            .await
        {
            Err(error) if Problem::is(&error, &[StatusCode::NOT_FOUND]) => {
                NamespaceSettings::default()
            }
            old => old?.settings,
        };
        let settings = NamespaceSettings {
            description: self.description.or(old.description),
            retention: self.retention.map_or(old.retention, |bound| bound.0),
        };
        let shown = client.json(Request::put(&path).body(&settings)).await?;
        output::result(&client.settings, &shown, || Ok(table([shown.decode()?])))
    }
}

fn table(namespaces: impl IntoIterator<Item = NamespaceView>) -> Vec<Line> {
    let mut table = Table::with_headings(&["NAME", "RETENTION", "DESCRIPTION"]);
    for NamespaceView { name, settings } in namespaces {
        table.row([
            name.into(),
            settings.retention.map_or("forever".into(), Line::from),
            settings.description.unwrap_or_default().into(),
        ]);
    }
    table.into_lines()
}

pub async fn whoami(client: &Client) -> Result<()> {
    let identity = client.json(Request::get(&["whoami"])).await?;
    output::view(&client.settings, &identity, || {
        let Identity {
            name,
            role,
            namespaces,
        } = identity.decode()?;
        let mut table = Table::default();
        table.field("name", name);
        table.field("role", role);
        table.field("namespaces", namespaces.join(", "));
        Ok(table.into_lines())
    })
}
