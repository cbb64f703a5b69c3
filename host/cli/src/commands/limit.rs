//! `reprise workflow limit`.

use std::fmt::Display;
use std::str::FromStr;

use anyhow::Result;
use reprise_core::{Name, hint};
use reprise_engine::flow::GateView;

use crate::client::{Client, Request};
use crate::output::{self, Table};

#[derive(clap::Args)]
pub struct Limit {
    /// A deployed workflow
    workflow: Name,
    /// The most runs that hold a slot
    #[arg(long, value_name = "N|none")]
    max_running: Option<Bound<u64>>,
    /// The most runs that wait for a slot. Further starts are refused
    #[arg(long, value_name = "N|none")]
    max_pending: Option<Bound<u64>>,
}

/// A limit's new value, which may be that there is none.
#[derive(Clone, Copy)]
pub struct Bound<T>(pub Option<T>);

impl<T: FromStr<Err: Display>> FromStr for Bound<T> {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let limit = (!text.eq_ignore_ascii_case("none")).then(|| text.parse::<T>()).transpose();
        limit.map(Self).map_err(|error| format!("{}, or `none` for no limit", hint::improve(&error.to_string())))
    }
}

/// A count with its limit, such as `3 of 10`.
pub fn out_of(count: u64, most: Option<u64>) -> String {
    most.map_or(count.to_string(), |most| format!("{count} of {most}"))
}

impl Limit {
    pub async fn run(self, client: &Client) -> Result<()> {
        let path = ["workflows", &self.workflow, "limits"];
        let mut reply = client.json(Request::get(&path)).await?;
        if self.max_running.is_some() || self.max_pending.is_some() {
            let mut limits = reply.decode::<GateView>()?.limits;
            limits.max_running = self.max_running.map_or(limits.max_running, |bound| bound.0);
            let kept = limits.max_running.and(limits.max_pending);
            limits.max_pending = self.max_pending.map_or(kept, |bound| bound.0);
            reply = client.json(Request::put(&path).body(&limits)).await?;
        }
        output::view(&client.settings, &reply, || {
            let GateView { limits, running, pending, .. } = reply.decode()?;
            let mut table = Table::default();
            table.field("running", out_of(running, limits.max_running));
            table.field("pending", out_of(pending, limits.max_pending));
            Ok(table.into_lines())
        })
    }
}
