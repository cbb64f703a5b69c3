//! `reprise verify`.

use std::time::Duration;

use anyhow::{Result, ensure};
use reprise_engine::{Fault, Verification};

use crate::client::{Client, Request};
use crate::output::describe::count;
use crate::output::{self, Line, Spinner};

/// This is long, because the daemon reads the whole store.
const TIMEOUT: Duration = Duration::from_secs(24 * 3600);

pub async fn run(client: &Client) -> Result<()> {
    let spinner = Spinner::new("checking the store");
    let reply = client
        .json(Request::post(&["verify"]).timeout(TIMEOUT))
        .await?;
    drop(spinner);
    let Verification {
        runs,
        index_keys,
        components,
        faults,
    } = reply.decode()?;
    output::view(&client.settings, &reply, || {
        let runs = count(runs as usize, "run");
        let components = count(components as usize, "component");
        let mut total = Line::from(format!(
            "checked {runs}, {components} and {index_keys} index keys"
        ));
        if faults.is_empty() {
            total = total.bold(": the store has no faults");
        }
        Ok(faults.iter().map(fault_line).chain([total]).collect())
    })?;
    ensure!(
        faults.is_empty(),
        "the store has {}",
        count(faults.len(), "fault")
    );
    Ok(())
}

fn fault_line(fault: &Fault) -> Line {
    let place = if let (Some(namespace), Some(run)) = (&fault.namespace, &fault.run) {
        format!("run {namespace}/{run}")
    } else if let Some(partition) = fault.partition {
        format!("partition {partition}")
    } else {
        "store".into()
    };
    Line::new().red(place).plain("  ").plain(&fault.message)
}
