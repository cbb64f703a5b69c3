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
use reprise_core::{Duration, Error, ErrorKind, Result, RunId, RunKey, Time, reason};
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
    since: Time,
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
            if self.deliver(&request, &earlier).await? {
                return Ok(owner.sibling(&earlier));
            }
            begun = Some(earlier);
        }
        for _ in 0..MAX_TRIES {
            let run = self.current_run(&request, begun.as_ref()).await?;
            if let Some(key) = &receipt_key {
                self.store(&owner, key, &run).await?;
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
        if let Some(burst) = current
            && Some(&burst.run) != begun
            && !self.was_deleted(&owner, &burst).await?
        {
            return Ok(burst.run);
        }
        let services = self.client.services();
        let source = services.random.generate::<u128>().to_string();
        let burst = Burst {
            run: RunId::derived(&workflow.name, &source),
            since: services.now(),
        };
        self.store(&owner, &key, &burst).await?;
        Ok(burst.run)
    }

    async fn was_deleted(&self, owner: &RunKey, burst: &Burst) -> Result<bool> {
        if self.client.services().now() < burst.since + CREATION_TIMEOUT {
            return Ok(false);
        }
        match self.client.extent(&owner.sibling(&burst.run)).await {
            Ok(_) => Ok(false),
            Err(error) if error.kind == ErrorKind::NotFound => Ok(true),
            Err(error) => Err(error),
        }
    }

    /// Returns false if the run has begun without this start.
    async fn deliver(&self, request: &JoinBurst, run: &RunId) -> Result<bool> {
        let key = request.workflow.receipt_owner().sibling(run);
        let start = Command::Start(request.options.clone());
        let envelope = Envelope::new(key, start).from(request.sender.clone());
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

fn is_refused_by_run(error: &Error) -> bool {
    let reason = error.reason.as_ref();
    reason.is_some_and(|reason| reason.name == reason::RUN_EXISTS)
}
