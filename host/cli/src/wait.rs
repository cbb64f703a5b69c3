//! Waits for a run, or for a part of a run, with no time limit.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Result, bail};
use reprise_core::spans::Span;
use reprise_core::view::RunView;
use reprise_core::{Json, Name, RunId, Status};
use reqwest::StatusCode;

use crate::client::{Client, Problem, Request};
use crate::exit::Exit;
use crate::output::describe::{self, shell_word};
use crate::output::{self, Spinner};

/// How long one request waits. This is short enough for proxies that close idle connections.
pub const LONG_POLL_WAIT: Duration = Duration::from_secs(30);

const MAX_WORKER_CHECK_DELAY: Duration = Duration::from_secs(10);

/// A step, state or update of a run.
pub struct Part {
    /// `step`, `state` or `update`.
    pub kind: &'static str,
    pub name: Name,
}

impl Part {
    pub fn request(&self, id: &RunId) -> Request {
        Request::get(&["runs", id, &format!("{}s", self.kind), &self.name])
    }
}

/// Returns whether the run will make no more progress unless an operator acts.
pub fn is_over(status: Status) -> bool {
    status.is_closed() || status == Status::Resumable
}

/// Waits until the run has closed, or is `HALTED` or `RESUMABLE`.
pub async fn until_stopped(client: &Client, id: &RunId) -> Result<RunView> {
    loop {
        let run: RunView = client
            .decode(Request::get(&["runs", id]).wait(LONG_POLL_WAIT))
            .await?;
        if is_over(run.status) || run.status == Status::Halted {
            return Ok(run);
        }
    }
}

/// Waits until the run has closed or is `RESUMABLE`. Whenever the run halts, this prints how to
/// answer its ask.
pub async fn until_over(client: &Client, id: &RunId) -> Result<RunView> {
    let _spinner = Spinner::new(format!("waiting for run {id}"));
    tokio::select! {
        biased;
        run = until_over_announcing_asks(client, id) => run,
        never = announce_missing_workers(client, id) => never,
    }
}

/// Never returns. This polls the run, because a missing worker changes nothing in the run, so a
/// long poll would not show it.
async fn announce_missing_workers<T>(client: &Client, id: &RunId) -> T {
    let mut announced = BTreeSet::new();
    let mut delay = Duration::from_secs(1);
    loop {
        tokio::time::sleep(delay).await;
        delay = (delay * 2).min(MAX_WORKER_CHECK_DELAY);
        let Ok(run) = client.decode::<RunView>(Request::get(&["runs", id])).await else {
            continue;
        };
        let waits = run.threads.iter().flat_map(|thread| &thread.waits);
        let mut missing = BTreeSet::new();
        for wait in waits {
            let Some(note) = describe::missing_worker_of(wait) else {
                continue;
            };
            let is_first_of_build = missing.insert(wait.build.clone());
            if is_first_of_build && !announced.contains(&wait.build) {
                output::note(note);
            }
        }
        announced = missing;
    }
}

async fn until_over_announcing_asks(client: &Client, id: &RunId) -> Result<RunView> {
    let mut announced = BTreeSet::new();
    let mut run = until_stopped(client, id).await?;
    while !is_over(run.status) {
        for ask in run.asks.iter().filter(|ask| !announced.contains(&ask.name)) {
            let question = ask.message.as_deref().unwrap_or(&ask.action);
            let command = format!(
                "reprise answer {} {} JSON",
                shell_word(id),
                shell_word(&ask.name)
            );
            output::note(format_args!(
                "the run waits for a person: {question}\nanswer with: {command}"
            ));
        }
        announced = run.asks.into_iter().map(|ask| ask.name).collect();
        run = if run.status == Status::Halted {
            let request = Request::get(&["runs", id])
                .query("until", "changed")
                .query("events", run.events);
            client.decode(request.wait(LONG_POLL_WAIT)).await?
        } else {
            until_stopped(client, id).await?
        };
    }
    Ok(run)
}

/// Returns the output of a run that is over. If the run did not succeed, this prints why.
pub fn output_of(run: RunView) -> Result<Json> {
    if run.status == Status::Successful {
        return Ok(run.output.unwrap_or_default());
    }
    output::failure(
        format_args!("run {} is {}", run.id, run.status),
        run.failure.as_ref(),
    );
    if run.status == Status::Resumable {
        output::note(format_args!(
            "nothing is lost; continue with: reprise resume {}",
            shell_word(&run.id)
        ));
    }
    Err(Exit::FAILURE.into())
}

/// Waits for a step, state or update, which may not have begun yet, and returns its output.
pub async fn output_of_part(client: &Client, id: &RunId, part: &Part) -> Result<Json> {
    let Part { kind, name } = part;
    let _spinner = Spinner::new(format!("waiting for {kind} {name}"));
    // This is set once the run is over. One more request then shows whether the part ended just
    // before the run did.
    let mut final_status = None;
    loop {
        match client
            .decode::<Span>(part.request(id).wait(LONG_POLL_WAIT))
            .await
        {
            Ok(span) if span.status == Status::Successful => {
                return Ok(span.output.unwrap_or_default());
            }
            Ok(span) if span.status.is_closed() => {
                output::failure(
                    format_args!("{kind} {name} is {}", span.status),
                    span.failure.as_ref(),
                );
                return Err(Exit::FAILURE.into());
            }
            Err(error)
                if final_status.is_some() || !Problem::is(&error, &[StatusCode::NOT_FOUND]) =>
            {
                return Err(error);
            }
            // The part is still running, or has not begun.
            Ok(_) | Err(_) => {}
        }
        if let Some(status) = final_status {
            bail!("{kind} {name} has not ended, and run {id} is {status}");
        }
        let run: RunView = client.decode(Request::get(&["runs", id])).await?;
        if is_over(run.status) {
            final_status = Some(run.status);
        }
    }
}
