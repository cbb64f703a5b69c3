//! Reports a run's status after a command has changed the run.

use anyhow::Result;
use reprise_core::Json;
use reprise_core::view::RunView;

use crate::client::{Client, Request};
use crate::output::describe::shell_word;
use crate::output::{self, Line};
use crate::wait;

/// Sends a request whose reply is the run, and reports the run's status. `done` says what the
/// request did, such as "resumed".
pub async fn change_run(client: &Client, request: Request, done: &str) -> Result<()> {
    report_run(client, &client.json(request).await?, done).await
}

pub async fn report_run(client: &Client, reply: &Json, done: &str) -> Result<()> {
    let run: RunView = reply.decode()?;
    let summary = Line::from(done)
        .plain(" ")
        .bold(&run.id)
        .plain("  ")
        .status(run.status);
    output::result(&client.settings, reply, || Ok(vec![summary]))?;
    for warning in &run.warnings {
        output::warning(warning);
    }
    if !wait::is_over(run.status) {
        let hint = format!(
            "use `reprise serve`, or `reprise output {}`",
            shell_word(&run.id)
        );
        client.note_if_temporary(&hint).await;
    }
    Ok(())
}
