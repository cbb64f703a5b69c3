//! `reprise worker`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use async_trait::async_trait;
use reprise_core::command::Report;
use reprise_core::{Digest, Error, Failure, Json, Name, Outcome};
use reprise_engine::flow::{Dispatcher, Task, TaskToken, Worker};
use reprise_engine::sandbox::{Attempt, Program};
use reqwest::StatusCode;
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use crate::client::{Client, Problem, Request};
use crate::config::{Flags, Settings};
use crate::signals::Signals;
use crate::{host, input, output, telemetry};

const POLL_WAIT: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct Work {
    /// The component that has the steps
    file: PathBuf,
    /// The queue to take tasks from
    #[arg(long, value_name = "NAME")]
    queue: Name,
    /// The most steps to run at once
    #[arg(long, value_name = "N", default_value_t = 16, value_parser = clap::value_parser!(u32).range(1..))]
    concurrency: u32,
    /// What runs' histories call this worker [default: worker-PID]
    #[arg(long)]
    name: Option<Name>,
}

impl Work {
    pub async fn run(self, flags: Flags) -> Result<()> {
        let client = Arc::new(Client::new(Settings::load(flags)?));
        telemetry::log_warnings(client.settings.log_format)?;
        let mut signals = Signals::catch()?;
        let worked = async {
            let worker = signals.interrupt(self.prepare(client.clone())).await??;
            let stop = CancellationToken::new();
            let mut working = std::pin::pin!(worker.run(&stop));
            if let Ok(ended) = signals.interrupt(&mut working).await {
                return Ok(ended?);
            }
            output::progress("finishing the tasks in hand; signal again to drop them".into());
            stop.cancel();
            Ok(signals.interrupt(working).await??)
        };
        let worked = worked.await;
        client.close().await;
        worked
    }

    async fn prepare(self, client: Arc<Client>) -> Result<Worker> {
        let most = client.settings.instances / 4;
        ensure!(self.concurrency <= most, "--concurrency is at most {most}, a quarter of the setting `instances`");
        let file = input::unblocked(&self.file, input::read).await?;
        let loaded = host::loader(&client.settings)?.load(&Digest::of(&file), file.into()).await;
        let program = loaded.with_context(|| input::source(&self.file))?;
        program.describe().await.with_context(|| input::source(&self.file))?;
        // A wrong address should fail now. Once it has answered, the worker sits out any outage.
        client.send(&Request::get(&["whoami"])).await?;
        ensure!(!client.is_undriven().await, "no daemon serves the store; start `reprise serve`, or give --server");

        let name = self.name.map_or_else(|| format!("worker-{}", std::process::id()), |name| name.to_string());
        output::progress(format!("{name} is serving queue {}", self.queue).into());
        Ok(Worker::new(Remote { client, queue: self.queue, name, program }, self.concurrency as usize))
    }
}

/// Speaks the protocol for outside workers.
struct Remote {
    client: Arc<Client>,
    queue: Name,
    name: String,
    program: Arc<dyn Program>,
}

/// The body of any request about a task.
#[derive(Serialize)]
struct About<'a> {
    token: &'a TaskToken,
    #[serde(flatten)]
    news: News<'a>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum News<'a> {
    Heartbeat { details: Option<Json> },
    Completed { output: Json, log: &'a str },
    Failed { failure: Failure, log: &'a str },
    Canceled {},
}

#[async_trait]
impl Dispatcher for Remote {
    async fn poll(&self) -> Result<Option<Task>, Error> {
        let body = serde_json::json!({"worker": self.name, "lease": Worker::LEASE});
        let request = Request::post(&["queues", &self.queue, "poll"]).wait(POLL_WAIT).body(&body);
        let reply = self.client.send(&request).await.map_err(classify)?;
        (reply.status != StatusCode::NO_CONTENT).then(|| reply.decode().map_err(classify)).transpose()
    }

    async fn heartbeat(&self, token: &TaskToken, details: Option<Json>) -> Result<bool, Error> {
        #[derive(Deserialize)]
        struct Reply {
            cancel: bool,
        }
        let request = Request::post(&["tasks", "heartbeat"]).body(&About { token, news: News::Heartbeat { details } });
        Ok(self.client.decode::<Reply>(request).await.map_err(classify)?.cancel)
    }

    async fn report(&self, token: &TaskToken, report: Report, log: &str) -> Result<(), Error> {
        let (verb, news) = match report {
            Report::Completed(output) => ("complete", News::Completed { output, log }),
            Report::Failed(failure) => ("fail", News::Failed { failure, log }),
            Report::Canceled => ("confirm-cancel", News::Canceled {}),
        };
        self.client
            .send(&Request::post(&["tasks", verb]).body(&About { token, news }))
            .await
            .map(drop)
            .map_err(classify)
    }

    async fn run_step(&self, _: &Task, attempt: Arc<Attempt>) -> Outcome {
        self.program.run_step(attempt).await
    }
}

/// Tells the worker what to do about a request that failed.
fn classify(error: anyhow::Error) -> Error {
    let message = format!("{error:#}");
    match error.downcast_ref::<Problem>().map(|problem| problem.status) {
        Some(StatusCode::BAD_REQUEST | StatusCode::PAYLOAD_TOO_LARGE) => Error::invalid(message),
        Some(StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) => Error::forbidden(message),
        Some(StatusCode::NOT_FOUND) => Error::not_found(message),
        Some(StatusCode::CONFLICT) => Error::conflict(message),
        _ => Error::unavailable(message),
    }
}
