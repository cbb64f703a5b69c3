//! The HTTP client. At its first request it finds the store's daemon, or starts a temporary one. It
//! does so again if that daemon stops.

mod document;
mod endpoint;
mod events;
mod finder;
mod pages;
mod reply;
mod request;
mod retry;
mod temporary;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use reprise_core::Json;
use serde::de::DeserializeOwned;
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep};

pub use self::document::PagedDocument;
pub use self::events::{Event, Events};
use self::finder::{DaemonFinder, IfNoDaemon};
pub use self::pages::Pages;
pub use self::reply::{Problem, Reply};
pub use self::request::Request;
use self::retry::Retry;
use crate::config::Settings;
use crate::output;

#[derive(Clone)]
pub struct Client {
    pub settings: Arc<Settings>,
    finder: Arc<Mutex<DaemonFinder>>,
}

impl Client {
    pub fn new(settings: Settings) -> Self {
        Self::with_finder(settings, IfNoDaemon::StartTemporary)
    }

    /// Creates a client that never starts a temporary daemon. It waits for a daemon that is
    /// restarting.
    pub fn of_running_daemon(settings: Settings) -> Self {
        Self::with_finder(settings, IfNoDaemon::Wait)
    }

    fn with_finder(settings: Settings, if_no_daemon: IfNoDaemon) -> Self {
        let settings = Arc::new(settings);
        Self {
            finder: Arc::new(Mutex::new(DaemonFinder::new(
                settings.clone(),
                if_no_daemon,
            ))),
            settings,
        }
    }

    /// Sends a request, and returns the exact JSON text of the reply.
    pub async fn json(&self, request: Request) -> Result<Json> {
        self.send(&request).await?.json()
    }

    pub async fn decode<T: DeserializeOwned>(&self, request: Request) -> Result<T> {
        self.send(&request).await?.decode()
    }

    /// Sends a request, and retries temporary failures for a limited time. If the daemon refuses
    /// the request, the error is a [`Problem`].
    pub async fn send(&self, request: &Request) -> Result<Reply> {
        let mut first_failure = None;
        let mut backoff = Duration::from_millis(20);
        loop {
            let endpoint = self
                .finder
                .lock()
                .await
                .locate(request.creates_store)
                .await?;
            let retry = match endpoint.send(request, &self.settings).await {
                Ok(reply) if reply.status.is_success() => return Ok(reply),
                Ok(reply) => Retry::after_reply(&reply, &endpoint)?,
                Err(error) => Retry::after_error(error, &endpoint)?,
            };
            let jittered = backoff.mul_f64(rand::random_range(0.5..1.0));
            let delay = retry.min_delay.max(jittered);
            let failing_for = first_failure.get_or_insert_with(Instant::now).elapsed();
            if failing_for.saturating_add(delay) > retry.timeout {
                return Err(retry.error);
            }
            sleep(delay).await;
            backoff = (backoff * 2).min(Duration::from_secs(1));
            self.finder.lock().await.invalidate(&endpoint);
        }
    }

    /// Prints a note if the daemon is temporary. Call this when a command leaves work unfinished,
    /// because a temporary daemon advances only the runs that a request waits for.
    pub async fn note_if_temporary(&self, hint: &str) {
        let mut finder = self.finder.lock().await;
        if !finder.is_temporary() {
            return;
        }
        let exception = if finder.is_hosting() {
            ""
        } else {
            ", except commands that wait"
        };
        if !finder.is_taken_over().await {
            output::note(format_args!(
                "nothing is driving the store{exception}; {hint}"
            ));
        }
    }

    /// Returns whether the last request went to a temporary daemon.
    pub async fn is_temporary(&self) -> bool {
        self.finder.lock().await.is_temporary()
    }

    /// Finds the daemon, and returns whether it is temporary. This works before the first request.
    pub async fn finds_temporary_daemon(&self) -> Result<bool> {
        Ok(self.finder.lock().await.locate(false).await?.temporary)
    }

    /// Stops this process's temporary daemon, if it has one, which releases the store.
    pub async fn close(&self) {
        self.finder.lock().await.stop_own_daemon().await;
    }
}
