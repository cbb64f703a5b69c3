//! Submits commands for senders that have no token. Such a sender may never try again, or may do so
//! with no key, so the daemon itself finds out whether a command has taken effect.

use std::time::Duration;

use reprise_core::command::Command;
use reprise_core::options::StartOptions;
use reprise_core::{Digest, ErrorKind, Namespace, Result, RunKey};
use tokio::time::Instant;

use super::base::Client;
use crate::protocol::{Ack, ClientInfo, Envelope};

/// This is longer than a takeover with the default lease.
const RETRY_PERIOD: Duration = Duration::from_secs(15);
const RETRY_DELAY: Duration = Duration::from_millis(250);

impl ClientInfo {
    /// `delivery` is a text that the sender's repeats share, and no other request to the run.
    pub(super) fn of_delivery(name: String, delivery: Option<String>) -> Self {
        Self {
            name: Some(name),
            is_delivery: delivery.is_some(),
            idempotency_key: delivery.map(|text| Digest::of(text.as_bytes()).to_string()),
            groups: Vec::new(),
        }
    }
}

impl Client {
    /// The command's receipt makes the retries safe, also for a URL that the first attempt used up.
    pub(super) async fn submit_with_retries(
        &self,
        run: RunKey,
        command: Command,
        sender: ClientInfo,
    ) -> Result<Ack> {
        let envelope = Envelope::new(run, command).from(self.with_idempotency_key(sender));
        with_retries(|| self.submit(envelope.clone())).await
    }

    pub(super) async fn join_burst_with_retries(
        &self,
        namespace: &Namespace,
        options: &StartOptions,
        sender: ClientInfo,
    ) -> Result<RunKey> {
        let sender = self.with_idempotency_key(sender);
        with_retries(|| self.join_burst(namespace, Box::new(options.clone()), sender.clone())).await
    }

    fn with_idempotency_key(&self, mut sender: ClientInfo) -> ClientInfo {
        if sender.idempotency_key.is_none() {
            let key: u128 = self.services().random.generate();
            sender.idempotency_key = Some(key.to_string());
        }
        sender
    }
}

async fn with_retries<T, F: Future<Output = Result<T>>>(attempt: impl Fn() -> F) -> Result<T> {
    let began = Instant::now();
    loop {
        match attempt().await {
            Err(error)
                if error.kind == ErrorKind::Unavailable && began.elapsed() < RETRY_PERIOD =>
            {
                tokio::time::sleep(RETRY_DELAY).await;
            }
            result => return result,
        }
    }
}
