//! Takes a question to the daemon that serves its partition, this one or a peer.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures::future::try_join_all;
use reprise_core::{Error, Namespace, Result, partition_of};
use reprise_store::Holder;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, timeout};

use crate::Engine;
use crate::cluster::Seat;
use crate::shard::Shard;

/// How long a question waits for its partition to get an owner.
const HANDOVER_PATIENCE: Duration = Duration::from_secs(5);
/// How long an answer may take, beyond any wait that was asked for.
const ANSWER_PATIENCE: Duration = Duration::from_secs(30);

/// Carries bytes to a peer's [`Engine::answer_peer`], and its reply back.
#[async_trait]
pub trait Transport: Send + Sync {
    /// Nothing, if the message surely did not arrive. After an error it may have.
    async fn call(&self, peer: &Holder, message: Bytes) -> Result<Option<Bytes>>;
}

/// Something that only a partition's owner can answer.
#[async_trait]
pub(crate) trait Question: Serialize + DeserializeOwned + Send + Sync + 'static {
    const NAME: &'static str;
    type Answer: Serialize + DeserializeOwned + Send;

    /// How long it may hold its answer on purpose.
    fn wait(&self) -> Duration {
        Duration::ZERO
    }

    async fn answer(self, shard: &Arc<Shard>) -> Result<Self::Answer>;
}

#[derive(Serialize, Deserialize)]
struct Message {
    /// The peer catches up with the sender's catalog first.
    revision: u64,
    question: Option<(u32, String, Bytes)>,
}

fn encode(value: &impl Serialize) -> Bytes {
    rmp_serde::to_vec_named(value)
        .expect("messages have a MessagePack form")
        .into()
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let garbled = |error| {
        Error::unavailable(format!(
            "a peer's message cannot be read; is it another version? {error}"
        ))
    };
    rmp_serde::from_slice(bytes).map_err(garbled)
}

impl Engine {
    /// Asks the partition that owns this run, queue, schedule or limit.
    pub(crate) async fn ask_owner<Q: Question>(
        &self,
        namespace: &Namespace,
        name: &str,
        question: Q,
    ) -> Result<Q::Answer> {
        self.ask(
            partition_of(namespace, name, self.store.partitions()),
            question,
        )
        .await
    }

    /// The answers are in order of partition.
    pub(crate) async fn ask_all<Q: Question + Clone>(&self, question: Q) -> Result<Vec<Q::Answer>> {
        try_join_all(
            (0..self.store.partitions()).map(|partition| self.ask(partition, question.clone())),
        )
        .await
    }

    pub(crate) async fn ask<Q: Question>(&self, partition: u32, question: Q) -> Result<Q::Answer> {
        let (seat, began) = (&self.seats[partition as usize], Instant::now());
        loop {
            let now = seat.borrow().clone();
            match &now {
                Seat::Local(shard) => return shard.answer(question).await,
                Seat::Remote(peer) => {
                    if let Some(answer) = self.ask_peer(peer, partition, &question).await? {
                        return answer;
                    }
                }
                _ => {}
            }
            if began.elapsed() > HANDOVER_PATIENCE || self.stopping.is_cancelled() {
                return Err(now.why_unserved(partition));
            }
            timeout(Duration::from_millis(50), seat.subscribe().changed())
                .await
                .ok();
        }
    }

    /// Nothing, if the peer surely did not act on the question.
    async fn ask_peer<Q: Question>(
        &self,
        peer: &Holder,
        partition: u32,
        question: &Q,
    ) -> Result<Option<Result<Q::Answer>>> {
        let message = Message {
            revision: self.catalog().revision,
            question: Some((partition, Q::NAME.into(), encode(question))),
        };
        let mut seat = self.seats[partition as usize].subscribe();
        let replaced = seat.wait_for(|seat| match seat {
            Seat::Remote(holder) => holder != peer,
            other => matches!(other, Seat::Local(_)),
        });
        let silent = || {
            Error::unavailable(format!(
                "the daemon at {} did not answer; try again",
                peer.address
            ))
        };
        let reply = tokio::select! {
            biased;
            reply = timeout(question.wait() + ANSWER_PATIENCE, self.transport.call(peer, encode(&message))) => {
                reply.map_err(|_| silent())??
            }
            () = async { drop(replaced.await) } => return Err(silent()),
        };
        reply
            .filter(|reply| !reply.is_empty())
            .map(|reply| decode(&reply))
            .transpose()
    }

    /// Has the other daemons read the catalog now. Any that misses this reads it within a tick.
    pub(crate) async fn announce_catalog(&self) {
        let message = encode(&Message {
            revision: self.catalog().revision,
            question: None,
        });
        let peers = self.daemons.borrow().clone().unwrap_or_default();
        let calls = peers
            .iter()
            .filter(|peer| **peer != self.me)
            .map(|peer| self.transport.call(peer, message.clone()));
        timeout(Duration::from_secs(1), futures::future::join_all(calls))
            .await
            .ok();
    }

    /// The reply is empty if this daemon does not serve the question's partition.
    pub async fn answer_peer(&self, message: &[u8]) -> Result<Bytes> {
        let Message { revision, question } = decode(message)?;
        if revision > self.catalog().revision {
            self.refresh_catalog().await?;
        }
        let Some((partition, name, body)) = question else {
            return Ok(Bytes::new());
        };
        let Some(Seat::Local(shard)) = self
            .seats
            .get(partition as usize)
            .map(|seat| seat.borrow().clone())
        else {
            return Ok(Bytes::new());
        };
        macro_rules! dispatch {
            ($($question:ty,)*) => {
                match name.as_str() {
                    $(<$question>::NAME => Ok(encode(&shard.answer(decode::<$question>(&body)?).await)),)*
                    _ => Err(Error::unavailable(format!("this daemon is too old to answer `{name}`"))),
                }
            };
        }
        dispatch!(
            crate::Envelope,
            crate::export::Exporting,
            crate::flow::Enter,
            crate::flow::ListQueues,
            crate::flow::Poll,
            crate::flow::ReadCursor,
            crate::listing::Count,
            crate::listing::Scan,
            crate::native::ListWorkers,
            crate::native::PollBoard,
            crate::native::PostTask,
            crate::native::ReportTask,
            crate::native::WithdrawTask,
            crate::reads::LoadRun,
            crate::reads::ReadHistory,
            crate::profile::ProfileStep,
            crate::search::Search,
            crate::verify::Verify,
        )
    }
}

impl Shard {
    async fn answer<Q: Question>(self: &Arc<Self>, question: Q) -> Result<Q::Answer> {
        let slow = |_| Error::unavailable("the store or the run did not answer in time; try again");
        let lapsed = || {
            Error::unavailable(format!(
                "the lease on partition {} has run out; try again",
                self.number
            ))
        };
        if self.term.is_over() {
            return Err(lapsed());
        }
        let answer = timeout(question.wait() + ANSWER_PATIENCE, question.answer(self))
            .await
            .map_err(slow)?;
        // After a pause the answer may be stale, because another daemon has written since.
        if self.term.is_over() {
            Err(lapsed())
        } else {
            answer
        }
    }
}
