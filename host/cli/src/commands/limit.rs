//! `reprise workflow limit`.

use anyhow::Result;
use reprise_core::Name;
use reprise_engine::GateView;

use crate::client::{Client, Request};
use crate::input::Bound;
use crate::output::describe::out_of;
use crate::output::{self, Table};

#[derive(clap::Args)]
pub struct Limit {
    /// A deployed workflow
    workflow: Name,
    /// The maximum number of runs that hold a slot
    #[arg(long, value_name = "N|none")]
    max_running: Option<Bound<u64>>,
    /// The maximum number of runs with one key that hold a slot
    #[arg(long, value_name = "N|none")]
    max_running_per_key: Option<Bound<u64>>,
    /// The maximum number of runs that wait for a slot. Further starts are refused
    #[arg(long, value_name = "N|none")]
    max_pending: Option<Bound<u64>>,
}

impl Limit {
    pub async fn run(self, client: &Client) -> Result<()> {
        let path = ["workflows", &self.workflow, "limits"];
        let mut reply = client.json(Request::get(&path)).await?;
        let changes = self.max_running.is_some()
            || self.max_running_per_key.is_some()
            || self.max_pending.is_some();
        if changes {
            let mut limits = reply.decode::<GateView>()?.limits;
            limits.max_running = self.max_running.map_or(limits.max_running, |bound| bound.0);
            limits.max_running_per_key = self
                .max_running_per_key
                .map_or(limits.max_running_per_key, |bound| bound.0);
            // Removing the last running limit also removes the old pending limit.
            if !limits.has_slots() {
                limits.max_pending = None;
            }
            limits.max_pending = self.max_pending.map_or(limits.max_pending, |bound| bound.0);
            reply = client.json(Request::put(&path).body(&limits)).await?;
        }
        let print = if changes {
            output::result
        } else {
            output::view
        };
        print(&client.settings, &reply, || {
            let GateView {
                limits,
                running,
                pending,
                ..
            } = reply.decode()?;
            let mut table = Table::default();
            table.field("running", out_of(running, limits.max_running));
            table.field("pending", out_of(pending, limits.max_pending));
            let per_key = limits
                .max_running_per_key
                .map(|max| format!("{max} at once"));
            table.field_if("per key", per_key);
            Ok(table.into_lines())
        })
    }
}
