//! `reprise attributes`.

use std::collections::BTreeMap;

use anyhow::Result;
use reprise_core::{Json, Name, RunId};

use crate::client::{Client, Request};
use crate::output::{self, Table, describe};

#[derive(clap::Args)]
pub struct Attributes {
    /// The run
    id: RunId,
    /// Print only this attribute's value, in full
    key: Option<Name>,
}

impl Attributes {
    pub async fn run(self, client: &Client) -> Result<()> {
        if let Some(key) = &self.key {
            let request = Request::get(&["runs", &self.id, "attributes", key]);
            return output::json(&client.json(request).await?);
        }
        let attributes = client
            .json(Request::get(&["runs", &self.id, "attributes"]))
            .await?;
        output::view(&client.settings, &attributes, || {
            let mut table = Table::default();
            for (key, value) in attributes.decode::<BTreeMap<Name, Json>>()? {
                table.field(&key, describe::value(&value));
            }
            Ok(table.into_lines())
        })
    }
}
