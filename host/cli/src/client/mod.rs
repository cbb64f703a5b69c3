//! The HTTP client. It finds or becomes the store's daemon at its first request, and again if that one goes away.

mod endpoint;
mod locator;
mod pages;
mod reply;
mod request;
mod temporary;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use reprise_core::Json;
use reqwest::StatusCode;
use serde::de::DeserializeOwned;
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep};

use self::endpoint::Untrusted;
use self::locator::{IfNoDaemon, Locator};
pub use self::pages::Pages;
pub use self::reply::{Problem, Reply};
pub use self::request::Request;
use crate::config::Settings;
use crate::output;

/// For how long a request is tried again: long enough for a daemon to restart or for another to take over.
const OUTAGE_PATIENCE: Duration = Duration::from_secs(30);
const OVERLOAD_PATIENCE: Duration = Duration::from_secs(5);
/// For a server that has never answered, whose address is most likely wrong.
const STRANGER_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Client {
    pub settings: Arc<Settings>,
    locator: Arc<Mutex<Locator>>,
}

impl Client {
    pub fn new(settings: Settings) -> Self {
        Self::with_locator(settings, IfNoDaemon::Become)
    }

    /// A client that never takes the store itself, so it waits for a daemon that is restarting.
    pub fn of_running_daemon(settings: Settings) -> Self {
        Self::with_locator(settings, IfNoDaemon::Wait)
    }

    fn with_locator(settings: Settings, if_no_daemon: IfNoDaemon) -> Self {
        let settings = Arc::new(settings);
        Self {
            locator: Arc::new(Mutex::new(Locator::new(settings.clone(), if_no_daemon))),
            settings,
        }
    }

    /// The reply's JSON, with its exact text.
    pub async fn json(&self, request: Request) -> Result<Json> {
        self.send(&request).await?.json()
    }

    pub async fn decode<T: DeserializeOwned>(&self, request: Request) -> Result<T> {
        self.send(&request).await?.decode()
    }

    /// Sends a request until it has an answer or patience runs out. A refusal is a [`Problem`].
    pub async fn send(&self, request: &Request) -> Result<Reply> {
        let mut first_failure = None;
        let mut backoff = Duration::from_millis(20);
        loop {
            let endpoint = self
                .locator
                .lock()
                .await
                .locate(request.creates_store)
                .await?;
            let (error, patience, pause) = match endpoint.send(request, &self.settings).await {
                Ok(reply) if reply.status.is_success() => return Ok(reply),
                Ok(reply) => match reply.status {
                    StatusCode::TOO_MANY_REQUESTS => {
                        (reply.problem().into(), OVERLOAD_PATIENCE, reply.retry_after)
                    }
                    StatusCode::BAD_GATEWAY
                    | StatusCode::SERVICE_UNAVAILABLE
                    | StatusCode::GATEWAY_TIMEOUT => {
                        // A temporary daemon that cannot serve is leaving, so there is no point in waiting for it.
                        (
                            reply.problem().into(),
                            OUTAGE_PATIENCE,
                            reply.retry_after.filter(|_| !endpoint.temporary),
                        )
                    }
                    _ => return Err(reply.problem().into()),
                },
                Err(error) if error.is::<Untrusted>() => return Err(error),
                Err(error) if endpoint.has_answered() => (error, OUTAGE_PATIENCE, None),
                Err(error) => (
                    anyhow!("{error}; check the address, or start `reprise serve`"),
                    STRANGER_PATIENCE,
                    None,
                ),
            };
            let pause = pause
                .unwrap_or_default()
                .max(backoff.mul_f64(rand::random_range(0.5..1.0)));
            if first_failure
                .get_or_insert_with(Instant::now)
                .elapsed()
                .saturating_add(pause)
                > patience
            {
                return Err(error);
            }
            sleep(pause).await;
            backoff = (backoff * 2).min(Duration::from_secs(1));
            self.locator.lock().await.doubt(&endpoint);
        }
    }

    /// For a command that leaves work behind: a temporary daemon drives only the runs that are waited for.
    pub async fn note_if_undriven(&self, remedy: &str) {
        let locator = self.locator.lock().await;
        if locator.is_temporary() {
            let exception = if locator.is_hosting() {
                ""
            } else {
                " but commands that wait"
            };
            output::note(format_args!(
                "nothing is driving the store{exception}; {remedy}"
            ));
        }
    }

    /// Whether only commands, and no daemon, serve the store.
    pub async fn is_undriven(&self) -> bool {
        self.locator.lock().await.is_temporary()
    }

    /// The same, before the first request.
    pub async fn finds_no_daemon(&self) -> Result<bool> {
        Ok(self.locator.lock().await.locate(false).await?.temporary)
    }

    /// Gives up the store, if this process has taken it.
    pub async fn close(&self) {
        self.locator.lock().await.stop_own_daemon().await;
    }
}
