//! `reprise cluster`.

use anyhow::Result;
use serde::Deserialize;

use crate::client::{Client, Request};
use crate::output::{self, Line, Table};

#[derive(Deserialize)]
struct Cluster {
    daemons: Vec<Daemon>,
    partitions: Vec<Partition>,
}

#[derive(Deserialize)]
struct Daemon {
    id: String,
    address: String,
    temporary: bool,
}

#[derive(Deserialize)]
struct Partition {
    partition: u32,
    daemon: Option<String>,
}

pub async fn run(client: &Client) -> Result<()> {
    let cluster = client.json(Request::get(&["cluster"])).await?;
    output::view(&client.settings, &cluster, || {
        Ok(cluster.decode::<Cluster>()?.table())
    })?;
    client.note_if_temporary("start `reprise serve`").await;
    Ok(())
}

impl Cluster {
    fn table(&self) -> Vec<Line> {
        let mut table = Table::with_headings(&["DAEMON", "ADDRESS", "PARTITIONS"]);
        for Daemon {
            id,
            address,
            temporary,
        } in &self.daemons
        {
            let name = Line::from(id).dim(if *temporary { " (temporary)" } else { "" });
            table.row([name, address.into(), self.partitions_of(Some(id)).into()]);
        }
        let unserved = self.partitions_of(None);
        if !unserved.is_empty() {
            table.row([Line::new().red("none"), Line::new(), unserved.into()]);
        }
        table.into_lines()
    }

    fn partitions_of(&self, daemon: Option<&String>) -> String {
        let held = self
            .partitions
            .iter()
            .filter(|partition| partition.daemon.as_ref() == daemon);
        held.map(|held| held.partition.to_string())
            .collect::<Vec<_>>()
            .join(", ")
    }
}
