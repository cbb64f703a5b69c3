//! Decides when work may begin: gates for runs, queues for steps, and schedules.
//!
//! Each of these is a [`Subject`], and belongs to the partition that its name hashes to. That partition's daemon makes
//! its decisions one at a time, from the indexes of all partitions. So a gate or queue stores nothing of its own, and
//! has nothing to repair after a crash.

mod gate;
mod hosted;
mod queue;
mod rate;
mod schedule;
mod task;
mod ticker;
mod worker;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reprise_core::catalog::Space;
use reprise_core::{Name, Namespace, Result, partition_of};
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;
use tokio_util::sync::{CancellationToken, DropGuard};

pub(crate) use self::gate::Enter;
pub use self::gate::GateView;
pub use self::queue::QueueView;
pub(crate) use self::queue::{ListQueues, Poll};
pub(crate) use self::schedule::ReadCursor;
pub use self::schedule::{ScheduleView, Tick, TickOutcome};
pub use self::task::{Task, TaskToken};
pub use self::worker::{Dispatcher, Worker};
use crate::Engine;
use crate::shard::Shard;

/// How often to look for what has changed in other daemons' partitions.
const POLL: Duration = Duration::from_millis(250);

/// A workflow's gate, a queue or a schedule.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Subject {
    pub namespace: Namespace,
    pub name: Name,
}

/// What a partition's daemon has in memory for its subjects.
#[derive(Default)]
pub(crate) struct Flow {
    gates: Mutex<BTreeMap<Subject, Arc<gate::Gate>>>,
    queues: Mutex<BTreeMap<Subject, Arc<queue::Queue>>>,
}

impl Shard {
    pub fn serve_flow(self: &Arc<Self>) {
        self.serve(self.clone().supervise(gate::in_use, Self::admit_runs));
        if !self.engine.config.temporary {
            self.serve(self.clone().supervise(hosted::in_use, Self::host_queue));
            self.serve(self.clone().supervise(ticker::in_use, Self::keep_schedule));
        }
    }

    /// Keeps a service going for each subject of this partition that is `wanted`. When the catalog has another
    /// setting for it, or none, the service is told to stop.
    async fn supervise<
        Setting: Clone + PartialEq,
        Service: Future<Output = ()> + Send + 'static,
    >(
        self: Arc<Self>,
        wanted: fn(&Space) -> Vec<(Name, Setting)>,
        service: fn(Arc<Self>, Subject, Setting, CancellationToken) -> Service,
    ) {
        let mut catalogs = self.engine.registry.catalog.subscribe();
        let mut running: BTreeMap<Subject, (Setting, DropGuard)> = BTreeMap::new();
        loop {
            let catalog = catalogs.borrow_and_update().clone();
            let mut before = std::mem::take(&mut running);
            for (namespace, space) in &catalog.namespaces {
                for (name, setting) in wanted(space)
                    .into_iter()
                    .filter(|(name, _)| self.owns(namespace, name))
                {
                    let subject = Subject {
                        namespace: namespace.clone(),
                        name,
                    };
                    let kept = before.remove(&subject).filter(|(old, _)| *old == setting);
                    let entry = kept.unwrap_or_else(|| {
                        let stop = CancellationToken::new();
                        self.serve(service(
                            self.clone(),
                            subject.clone(),
                            setting.clone(),
                            stop.clone(),
                        ));
                        (setting, stop.drop_guard())
                    });
                    running.insert(subject, entry);
                }
            }
            drop(before);
            catalogs.changed().await.ok();
        }
    }

    fn owns(&self, namespace: &Namespace, name: &str) -> bool {
        partition_of(namespace, name, self.engine.store.partitions()) == self.number
    }

    /// Finishes the work even if whoever asked for it goes away.
    async fn see_through<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let (reply, done) = oneshot::channel();
        self.serve(async move { drop(reply.send(work.await)) });
        done.await.unwrap_or_else(|_| Err(self.changing_hands()))
    }
}

impl Engine {
    /// Resolves when a gate or queue may have changed since this call.
    fn next_move(&self) -> impl Future<Output = ()> {
        let moved = self.lines_moved.notified();
        async { tokio::time::timeout(POLL, moved).await.unwrap_or_default() }
    }
}

/// Tries until there is an answer that says whether the request took effect.
pub(crate) async fn until_answered<T, F: Future<Output = Result<T>>>(
    attempt: impl Fn() -> F,
) -> Result<T> {
    loop {
        match attempt().await {
            Err(error) if error.is_passing() => tokio::time::sleep(POLL).await,
            answer => return answer,
        }
    }
}
