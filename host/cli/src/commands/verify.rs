//! `reprise verify`.

use std::time::Duration;

use anyhow::{Result, ensure};
use reprise_engine::{Fault, Verification};

use crate::client::{Client, Request};
use crate::output::describe::count;
use crate::output::{self, Line, Spinner};

/// It reads the whole store.
const PATIENCE: Duration = Duration::from_secs(24 * 3600);

pub async fn run(client: &Client) -> Result<()> {
    let spinner = Spinner::new("checking the store");
    let reply = client
        .json(Request::post(&["verify"]).taking_up_to(PATIENCE))
        .await?;
    drop(spinner);
    let Verification {
        runs,
        index_keys,
        components,
        faults,
    } = reply.decode()?;
    output::view(&client.settings, &reply, || {
        let (runs, components) = (
            count(runs as usize, "run"),
            count(components as usize, "component"),
        );
        let checked = format!("checked {runs}, {components} and {index_keys} index keys");
        let total = Line::from(checked).bold(if faults.is_empty() {
            ": the store is sound"
        } else {
            ""
        });
        Ok(faults.iter().map(line).chain([total]).collect())
    })?;
    ensure!(
        faults.is_empty(),
        "the store has {}",
        count(faults.len(), "fault")
    );
    Ok(())
}

fn line(
    Fault {
        partition,
        namespace,
        run,
        message,
    }: &Fault,
) -> Line {
    let place = match (namespace.as_ref().zip(run.as_ref()), partition) {
        (Some((namespace, run)), _) => format!("run {namespace}/{run}"),
        (None, Some(partition)) => format!("partition {partition}"),
        (None, None) => "store".into(),
    };
    Line::new().red(place).plain("  ").plain(message)
}
