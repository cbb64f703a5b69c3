//! A partition that this daemon serves: its database, and the runs that are in memory.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reprise_core::{Error, Result, RunKey};
use reprise_store::Partition;
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::alarms::Alarms;
use crate::cluster::Term;
use crate::export::Cuts;
use crate::flow::Flow;
use crate::native::Boards;
use crate::profile::Profilers;
use crate::resident::{Mail, Resident};
use crate::{Ack, Engine, Envelope};

const MAILBOX: usize = 4096;
/// How long running steps get to finish when a partition is given up.
const DRAIN_GRACE: Duration = Duration::from_secs(3);

pub(crate) struct Shard {
    pub engine: Engine,
    pub number: u32,
    pub partition: Partition,
    pub term: Arc<Term>,
    pub alarms: Alarms,
    pub profilers: Profilers,
    pub flow: Flow,
    pub boards: Boards,
    pub cuts: Cuts,
    pub draining: CancellationToken,
    /// Only a run's resident writes to it, so its turns never overlap.
    residents: Mutex<HashMap<RunKey, mpsc::Sender<Mail>>>,
    tasks: TaskTracker,
    killed: CancellationToken,
}

impl Shard {
    pub async fn open(engine: &Engine, number: u32, term: Arc<Term>) -> Result<Arc<Self>> {
        let partition =
            Partition::open(&engine.store, number, engine.random(), engine.now()).await?;
        // Its runs may be on versions that were deployed through the last owner a moment ago.
        if let Err(error) = engine.refresh_catalog().await {
            partition.close().await.ok();
            return Err(error);
        }
        let shard = Arc::new(Self {
            engine: engine.clone(),
            number,
            partition,
            term,
            alarms: Alarms::default(),
            profilers: Profilers::default(),
            flow: Flow::default(),
            boards: Boards::new(engine.now(), engine.config.worker_grace),
            cuts: Cuts::default(),
            draining: CancellationToken::new(),
            residents: Mutex::default(),
            tasks: TaskTracker::new(),
            killed: engine.killed.child_token(),
        });
        if !engine.config.temporary {
            shard.serve(shard.clone().recover());
            shard.serve(shard.clone().ring_alarms());
            shard.serve(shard.clone().apply_retention());
            shard.serve(shard.clone().sweep());
        }
        shard.serve_flow();
        Ok(shard)
    }

    /// Runs a background service for as long as the partition takes new work.
    pub fn serve(&self, service: impl Future<Output = ()> + Send + 'static) {
        let service = self.draining.clone().run_until_cancelled_owned(service);
        self.tasks
            .spawn(self.killed.clone().run_until_cancelled_owned(service));
    }

    pub async fn drain(&self) {
        self.draining.cancel();
        self.tasks.close();
        tokio::time::timeout(DRAIN_GRACE, self.tasks.wait())
            .await
            .ok();
    }

    pub async fn close(&self) -> Result<()> {
        self.draining.cancel();
        self.killed.cancel();
        self.partition.close().await
    }

    /// Hands an envelope to its run, loading the run if need be.
    pub async fn deliver(self: &Arc<Self>, envelope: Envelope) -> Result<Ack> {
        let (reply, ack) = oneshot::channel();
        self.post(Mail {
            envelope: Box::new(envelope),
            reply,
        })?;
        ack.await.map_err(|_| {
            Error::unavailable("the partition closed before the request was confirmed; try again")
        })?
    }

    fn post(self: &Arc<Self>, mail: Mail) -> Result<()> {
        if self.draining.is_cancelled() {
            return Err(self.changing_hands());
        }
        let mut residents = self.residents.lock();
        let mail = match residents.get(&mail.envelope.key) {
            None => mail,
            Some(mailbox) => match mailbox.try_send(mail) {
                Ok(()) => return Ok(()),
                Err(TrySendError::Full(_)) => {
                    return Err(Error::overloaded(
                        "the run has too many requests; try again",
                    ));
                }
                // Its resident has panicked. What is durable of the run is sound, so begin again from that.
                Err(TrySendError::Closed(mail)) => mail,
            },
        };
        let most = self.engine.config.resident_runs;
        if residents.len() >= most && mail.envelope.is_from_client() {
            return Err(Error::overloaded(format!(
                "{most} runs are at work in this partition; try again later"
            )));
        }
        // Letters get more room, because the runs that fill it may be waiting for just these.
        if residents.len() >= 2 * most {
            return Err(Error::overloaded("the partition is full"));
        }
        let (key, (mailbox, receiver)) = (mail.envelope.key.clone(), mpsc::channel(MAILBOX));
        mailbox.try_send(mail).ok();
        residents.insert(key.clone(), mailbox);
        drop(residents);
        self.tasks.spawn(
            self.killed
                .clone()
                .run_until_cancelled_owned(Box::pin(Resident::live(self.clone(), key, receiver))),
        );
        Ok(())
    }

    pub fn changing_hands(&self) -> Error {
        Error::unavailable(format!(
            "partition {} is changing hands; try again",
            self.number
        ))
    }

    /// Takes a resident off the list, unless it has mail.
    pub fn retire(&self, key: &RunKey, mailbox: &mpsc::Receiver<Mail>) -> bool {
        let mut residents = self.residents.lock();
        mailbox.is_empty() && residents.remove(key).is_some()
    }

    pub fn resident_count(&self) -> usize {
        self.residents.lock().len()
    }

    async fn sweep(self: Arc<Self>) {
        loop {
            tokio::time::sleep(Duration::from_secs(60)).await;
            self.cuts.drop_idle();
            if let Err(error) = self.partition.sweep().await {
                tracing::warn!(partition = self.number, %error, "the sweep failed");
            }
        }
    }
}
