//! Finds the run for a start that has `debounce` and no id.
//!
//! The workflow's owner stores which run each key's starts go to. Only that run knows whether it
//! has begun. If it has, it refuses the start, and the owner moves the key on to a new id.
//!
//! Both of the owner's records are written before the start is delivered, and they expire.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use reprise_core::command::Command;
use reprise_core::options::IfExists;
use reprise_core::{Duration, Error, ErrorKind, Name, Result, RunId, RunKey, Time, reason};
use reprise_store::{Commit, Partition, ReceiptKey};
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, MutexGuard};

use crate::client::Client;
use crate::protocol::{Envelope, JoinBurst, ResourceKey, unquote_key};

const LOCKS: usize = 1024;
/// A start that finds this many runs in a row already begun is refused as an overload.
const MAX_TRIES: usize = 16;
/// After this long, a burst's run that does not exist is taken to have been deleted. Until then,
/// its first start may still be on its way.
const CREATION_TIMEOUT: Duration = Duration::from_secs(60);
/// A start that is sent to a run that does not exist yet has at least this long to create it.
const MIN_TIME_TO_CREATE: Duration = Duration::from_secs(30);
/// A start renews a burst's record that is this old, so that it lasts a day from the last start.
const RENEWAL_AGE: Duration = Duration::from_secs(3600);

pub(crate) struct Bursts {
    client: Client,
    partition: Arc<Partition>,
    /// Held while a key's burst is read and moved on.
    key_locks: Locks,
    /// Held for a whole request, so that its repeat cannot go to another run.
    request_locks: Locks,
}

#[derive(Serialize, Deserialize)]
struct Burst {
    run: RunId,
    /// When this record was written.
    since: Time,
}

/// Where a start with an idempotency key was sent. That run may have refused it.
#[derive(Serialize, Deserialize)]
struct Sent {
    run: RunId,
    key: Option<Name>,
}

enum Delivery {
    Accepted,
    /// The run has begun without this start.
    TooLate,
    /// The run does not exist, and has never had this start.
    NoRun,
}

/// A fixed number of locks, which all names share.
struct Locks(Vec<Mutex<()>>);

impl Locks {
    fn new() -> Self {
        Self((0..LOCKS).map(|_| Mutex::default()).collect())
    }

    async fn lock(&self, workflow: &ResourceKey, name: impl Hash) -> MutexGuard<'_, ()> {
        let mut hasher = DefaultHasher::new();
        (&workflow.namespace, &workflow.name, name).hash(&mut hasher);
        self.0[hasher.finish() as usize % LOCKS].lock().await
    }
}

impl Bursts {
    pub fn new(client: Client, partition: Arc<Partition>) -> Self {
        Self {
            client,
            partition,
            key_locks: Locks::new(),
            request_locks: Locks::new(),
        }
    }

    pub async fn join(self: Arc<Self>, mut request: JoinBurst) -> Result<RunKey> {
        // A run that has begun must refuse the start, and never be replaced by it.
        request.options.if_exists = IfExists::Reject;
        let workflow = &request.workflow;
        let owner = workflow.receipt_owner();
        let mut receipt_key = None;
        let mut _request_lock = None;
        if let Some(text) = &request.sender.idempotency_key {
            let text = unquote_key(text).unwrap_or_else(|| text.clone());
            _request_lock = Some(self.request_locks.lock(workflow, &text).await);
            receipt_key = Some(ReceiptKey::BurstOfClient(text));
        }

        let mut begun = None;
        if let Some(key) = &receipt_key
            && let Some(earlier) = self.partition.reader().receipt(&owner, key).await?
        {
            let Sent { run, key } = earlier;
            if key != request.options.key {
                return Err(Error::conflict(
                    "this Idempotency-Key or delivery id was used with another `key`; use a new one",
                )
                .because(reason::KEY_REUSED));
            }
            match self.deliver_again(&request, &run).await? {
                Delivery::Accepted => return Ok(owner.sibling(&run)),
                Delivery::TooLate => begun = Some(run),
                Delivery::NoRun => {}
            }
        }
        for _ in 0..MAX_TRIES {
            let run = self.current_run(&request, begun.as_ref()).await?;
            if let Some(key) = &receipt_key {
                let sent = Sent {
                    run: run.clone(),
                    key: request.options.key.clone(),
                };
                self.store(&owner, key, &sent).await?;
            }
            if self.deliver(&request, &run).await? {
                return Ok(owner.sibling(&run));
            }
            begun = Some(run);
        }
        Err(Error::overloaded(
            "each run began before this start could join it; try again, or use a longer `debounce`",
        ))
    }

    /// Returns the run of the key's burst. If that is the run that has `begun`, a new burst begins.
    async fn current_run(&self, request: &JoinBurst, begun: Option<&RunId>) -> Result<RunId> {
        let workflow = &request.workflow;
        let _key_lock = self.key_locks.lock(workflow, &request.options.key).await;
        let owner = workflow.receipt_owner();
        let key = ReceiptKey::Burst(request.options.key.clone());
        let current: Option<Burst> = self.partition.reader().receipt(&owner, &key).await?;
        let services = self.client.services();
        let now = services.now();
        if let Some(mut burst) = current
            && Some(&burst.run) != begun
        {
            if now + MIN_TIME_TO_CREATE < burst.since + CREATION_TIMEOUT {
                return Ok(burst.run);
            }
            let exists = self.exists(&owner.sibling(&burst.run)).await?;
            if exists || now < burst.since + CREATION_TIMEOUT {
                if !exists || now >= burst.since + RENEWAL_AGE {
                    burst.since = now;
                    self.store(&owner, &key, &burst).await?;
                }
                return Ok(burst.run);
            }
        }
        let source = services.random.generate::<u128>().to_string();
        let burst = Burst {
            run: RunId::derived(&workflow.name, &source),
            since: now,
        };
        self.store(&owner, &key, &burst).await?;
        Ok(burst.run)
    }

    async fn exists(&self, run: &RunKey) -> Result<bool> {
        match self.client.extent(run).await {
            Ok(_) => Ok(true),
            Err(error) if error.kind == ErrorKind::NotFound => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Repeats a start, but never creates its run, because the key may have moved on to another.
    async fn deliver_again(&self, request: &JoinBurst, run: &RunId) -> Result<Delivery> {
        let mut envelope = start_envelope(request, run);
        envelope.must_not_start = true;
        let exists = self.exists(&envelope.key).await?;
        // Even a run that has been deleted still has the receipt for a start that it accepted.
        match self.client.deliver(envelope).await {
            Ok(_) => Ok(Delivery::Accepted),
            Err(error) if is_refused_by_run(&error) => Ok(Delivery::TooLate),
            Err(error) if error.kind == ErrorKind::Overloaded && !exists => Ok(Delivery::NoRun),
            Err(error) => Err(error),
        }
    }

    /// Returns false if the run has begun without this start.
    async fn deliver(&self, request: &JoinBurst, run: &RunId) -> Result<bool> {
        let envelope = start_envelope(request, run);
        match self.client.submit(envelope).await {
            Ok(_) => Ok(true),
            Err(error) if is_refused_by_run(&error) => Ok(false),
            Err(error) => Err(error),
        }
    }

    async fn store(&self, owner: &RunKey, key: &ReceiptKey, value: &impl Serialize) -> Result<()> {
        let mut commit = Commit::default();
        commit.add_receipt(owner, key, value);
        self.partition.commit(commit).await
    }
}

fn start_envelope(request: &JoinBurst, run: &RunId) -> Envelope {
    let key = request.workflow.receipt_owner().sibling(run);
    Envelope::new(key, Command::Start(request.options.clone())).from(request.sender.clone())
}

fn is_refused_by_run(error: &Error) -> bool {
    let reason = error.reason.as_ref();
    reason.is_some_and(|reason| reason.name == reason::RUN_EXISTS)
}

#[cfg(test)]
mod tests {
    use reprise_core::{Namespace, json};

    use super::*;
    use crate::protocol::ClientInfo;
    use crate::testing::{resource, run_key, serve_partition, start};

    async fn join(client: &Client, key: &str, idempotency_key: &str) -> Result<RunKey> {
        let options = format!(r#"{{"workflow": "waits", "key": "{key}", "debounce": "1h"}}"#);
        let options = json::decode(&options).unwrap();
        let sender = ClientInfo {
            idempotency_key: Some(idempotency_key.into()),
            ..ClientInfo::default()
        };
        client
            .join_burst(&Namespace::default(), options, sender)
            .await
    }

    /// Returns a client whose start with the key `a` and the idempotency key `refused` got 429.
    async fn after_a_refusal() -> Client {
        let client = serve_partition().await;
        let workflow = resource("waits");
        let limit = |limits| client.set_limits(&workflow, json::decode(limits).unwrap(), None);
        limit(r#"{"max_running": 0, "max_pending": 0}"#)
            .await
            .unwrap();
        let refusal = join(&client, "a", "refused").await.unwrap_err();
        assert_eq!(refusal.kind, ErrorKind::Overloaded);
        limit("{}").await.unwrap();
        client
    }

    #[tokio::test(start_paused = true)]
    async fn an_idempotency_key_does_not_lead_into_the_burst_of_another_key() {
        let client = after_a_refusal().await;
        let run = join(&client, "a", "accepted").await.unwrap();
        let error = join(&client, "b", "refused").await.unwrap_err();
        assert_eq!(error.reason.unwrap().name, reason::KEY_REUSED);
        assert_eq!(join(&client, "a", "refused").await.unwrap(), run);
    }

    #[tokio::test(start_paused = true)]
    async fn the_next_incarnation_of_a_parent_brings_a_new_input_to_its_childs_burst() {
        let client = serve_partition().await;
        for input in ["1", "2"] {
            let options = format!(
                r#"{{"workflow": "waits", "if_exists": "cancel_and_replace",
                    "input": {{"children": [[{{"id": "child", "debounce": "1h"}}, {input}]]}}}}"#
            );
            client.submit(start("parent", &options)).await.unwrap();
            tokio::time::sleep(std::time::Duration::from_secs(1)).await;
            let child = client.load(&run_key("child")).await.unwrap();
            assert_eq!(child.start().input.to_string(), input);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_late_retry_of_a_refused_start_joins_the_current_burst() {
        let client = after_a_refusal().await;
        tokio::time::sleep(std::time::Duration::from_secs(61)).await;
        let run = join(&client, "a", "accepted").await.unwrap();
        assert_eq!(join(&client, "a", "refused").await.unwrap(), run);
    }
}
