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
            ..Self::default()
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
        let submit = |sender| self.submit(Envelope::new(run.clone(), command.clone()).from(sender));
        with_keyed_retries(sender, self.services().random.generate(), submit).await
    }

    pub(super) async fn join_burst_with_retries(
        &self,
        namespace: &Namespace,
        options: &StartOptions,
        sender: ClientInfo,
    ) -> Result<RunKey> {
        let join = |sender| self.join_burst(namespace, Box::new(options.clone()), sender);
        with_keyed_retries(sender, self.services().random.generate(), join).await
    }
}

/// All attempts have one idempotency key. It is `spare_key` if the sender has none.
async fn with_keyed_retries<T, F: Future<Output = Result<T>>>(
    mut sender: ClientInfo,
    spare_key: u128,
    attempt: impl Fn(ClientInfo) -> F,
) -> Result<T> {
    sender
        .idempotency_key
        .get_or_insert_with(|| spare_key.to_string());
    with_retries(|| attempt(sender.clone())).await
}

pub(super) async fn with_retries<T, F: Future<Output = Result<T>>>(
    attempt: impl Fn() -> F,
) -> Result<T> {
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

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use reprise_core::Error;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_retry_after_a_lost_reply_has_the_key_of_the_first_attempt() {
        for delivery in [None, Some("delivery".to_owned())] {
            let sender = ClientInfo::of_delivery("callback".into(), delivery);
            let expected = sender.idempotency_key.clone().unwrap_or("7".into());
            let keys = RefCell::new(Vec::new());
            let lose_first_reply = |sender: ClientInfo| {
                let mut keys = keys.borrow_mut();
                keys.push(sender.idempotency_key);
                std::future::ready(match keys.len() {
                    1 => Err(Error::unavailable("the reply was lost")),
                    _ => Ok(()),
                })
            };
            with_keyed_retries(sender, 7, lose_first_reply)
                .await
                .unwrap();
            assert_eq!(keys.into_inner(), vec![Some(expected); 2]);
        }
    }
}
