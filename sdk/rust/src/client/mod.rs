//! Starts runs and talks to them from any program, through the HTTP API. It needs the feature
//! `native`.
//!
//! It takes what calling a workflow or handler gives, so the compiler checks inputs and outputs.
//!
//! ```no_run
//! # #[reprise::workflow]
//! # fn checkout(cents: u64) -> String { format!("paid {cents}") }
//! # async fn order() -> Result<(), reprise::client::Error> {
//! let client = reprise::client::Client::from_env()?;
//! let run = client.start(checkout(500).id("order-7")).await?;
//! let receipt: String = run.output().await?;
//! # Ok(())
//! # }
//! ```

mod connection;
mod error;
mod run;
mod stream;

use std::env;
use std::sync::Arc;
use std::time::Duration;

use reqwest::Method;

use self::connection::{Connection, Request};
pub use self::error::Error;
pub use self::run::{Details, LiveCallback, OpenAsk, RunHandle, Status};
pub use self::stream::{StreamEvent, StreamReader};
use crate::{Child, Json};

/// Where the daemon is. [`Config::default`] reads `REPRISE_SERVER`, `REPRISE_TOKEN` and
/// `REPRISE_NAMESPACE`.
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// Without the variable, `http://127.0.0.1:7420`.
    pub server: String,
    /// A bearer token.
    pub token: Option<String>,
    /// Without the variable, `default`.
    pub namespace: String,
    /// How long a busy or absent daemon is tried. The default is 30 s.
    pub retry_for: Duration,
}

impl Default for Config {
    fn default() -> Self {
        let variable = |name| env::var(name).ok().filter(|value| !value.is_empty());
        Self {
            server: variable("REPRISE_SERVER").unwrap_or_else(|| "http://127.0.0.1:7420".into()),
            token: variable("REPRISE_TOKEN"),
            namespace: variable("REPRISE_NAMESPACE").unwrap_or_else(|| "default".into()),
            retry_for: Duration::from_secs(30),
        }
    }
}

/// Moves a test server's clock until a run has stopped or is over, or says why it never will.
/// With `idle`, it leaves the clock alone, and waits until no run has work to do.
pub(crate) type SkipTime = dyn Fn(&str, &'static str) -> Result<(), String> + Send + Sync;

/// Talks to one namespace of a daemon or cluster. Clones share its connections.
///
/// Each write has an idempotency key, so it takes effect once however often it is sent.
#[derive(Clone)]
pub struct Client {
    connection: Arc<Connection>,
    pub(crate) skip_time: Option<Arc<SkipTime>>,
}

impl Client {
    /// A client with the default [`Config`].
    pub fn from_env() -> Result<Self, Error> {
        Self::new(Config::default())
    }

    /// Checks the settings. It makes no connection.
    pub fn new(config: Config) -> Result<Self, Error> {
        Ok(Self {
            connection: Arc::new(Connection::new(config)?),
            skip_time: None,
        })
    }

    /// Starts a run: `client.start(checkout(order).id("order-7"))`, or by name with [`Child::new`].
    pub async fn start<T>(&self, start: Child<T>) -> Result<RunHandle<T>, Error> {
        let mut body = start.into_options();
        let request = match body.take("id") {
            Some(id) => Request::new(
                Method::PUT,
                ["runs", &id.decode::<String>().map_err(Error::invalid)?],
            ),
            None => Request::new(Method::POST, ["runs"]),
        };
        let started: Details = self
            .connection
            .send(request.body(Json::new(&body)))
            .await?
            .decode("the reply")?;
        Ok(self.run(started.id))
    }

    /// Refers to a run whose output is a `T`. It does not ask whether the run exists.
    pub fn run<T>(&self, id: impl Into<String>) -> RunHandle<T> {
        RunHandle::new(self.clone(), id.into(), Vec::new())
    }

    /// Refers to the run with this id. A send or call starts it like this if it does not exist,
    /// or replaces it as [`Child::if_exists`] says.
    pub fn run_or_create<T>(
        &self,
        id: impl Into<String>,
        start: Child<T>,
    ) -> Result<RunHandle<T>, Error> {
        let mut options = start.into_options();
        let workflow = options.take("workflow").unwrap_or_default();
        let input = options.take("input").unwrap_or_default().into_text();
        // An older daemon takes only a workflow's name.
        let create = if options.is_empty() {
            workflow.decode().map_err(Error::invalid)?
        } else {
            options.with("workflow", workflow).text()
        };
        Ok(RunHandle::new(
            self.clone(),
            id.into(),
            vec![("create", create), ("create_input", input)],
        ))
    }

    /// Calls [`SkipTime`], if this is a test server's client.
    async fn skip(&self, run: &str, until: &'static str) -> Result<(), Error> {
        let Some(skip_time) = self.skip_time.clone() else {
            return Ok(());
        };
        let run = run.to_owned();
        let skipped = tokio::task::spawn_blocking(move || skip_time(&run, until)).await;
        skipped
            .unwrap_or_else(|error| Err(error.to_string()))
            .map_err(|detail| Error::Problem {
                status: 409,
                detail,
            })
    }
}
