//! Takes, keeps and gives up partitions, so that the live daemons share them evenly.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reprise_core::{Error, ErrorKind, Result};
use reprise_store::Holder;
use serde::Serialize;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use utoipa::ToSchema;

use crate::Engine;
use crate::shard::Shard;

/// What this daemon knows of who serves a partition.
#[derive(Clone)]
pub(crate) enum Seat {
    /// Nobody does. The error is why this daemon's last look or attempt failed.
    Vacant(Option<Error>),
    Opening,
    Local(Arc<Shard>),
    Closing,
    Remote(Holder),
}

/// Until when this daemon may answer for a partition. On a folder there is no end.
pub(crate) struct Term(Mutex<Option<Instant>>);

impl Term {
    pub fn is_over(&self) -> bool {
        self.0.lock().is_some_and(|end| end <= Instant::now())
    }
}

#[derive(Serialize, ToSchema)]
pub struct Cluster {
    #[schema(value_type = Vec<Object>)]
    pub daemons: Vec<Holder>,
    pub partitions: Vec<Lease>,
}

#[derive(Serialize, ToSchema)]
pub struct Lease {
    pub partition: u32,
    /// Null while nobody serves it.
    pub daemon: Option<String>,
}

/// How the partitions are shared, as one daemon sees it.
struct Shares {
    mine: usize,
    /// What every daemon should have at least, and at most.
    least: usize,
    most: usize,
    other_lacks: bool,
    any_vacant: bool,
}

impl Engine {
    pub fn cluster(&self) -> Cluster {
        let mut daemons = self.daemons.borrow().clone().unwrap_or_default();
        daemons.extend(self.me.temporary.then(|| self.me.clone()));
        let leases = (0..).zip(&self.seats).map(|(partition, seat)| Lease {
            partition,
            daemon: self.owner(&seat.borrow()),
        });
        Cluster {
            daemons,
            partitions: leases.collect(),
        }
    }

    /// Whether every partition is served, here or by a peer.
    pub fn health(&self) -> Result<()> {
        (0..)
            .zip(&self.seats)
            .try_for_each(|(partition, seat)| match &*seat.borrow() {
                Seat::Local(shard) if !shard.term.is_over() => Ok(()),
                Seat::Remote(holder) if !self.me.temporary && !holder.temporary => Ok(()),
                other => Err(other.why_unserved(partition)),
            })
    }

    /// Resolves once requests can be served, or it is plain that they must fail.
    pub async fn ready(&self) {
        let is_damaged = |error: Error| error.kind == ErrorKind::Corrupt;
        while self.health().is_err_and(|error| !is_damaged(error)) {
            let mut seats: Vec<_> = self.seats.iter().map(|seat| seat.subscribe()).collect();
            let changed =
                futures::future::select_all(seats.iter_mut().map(|seat| Box::pin(seat.changed())));
            timeout(Duration::from_millis(20), changed).await.ok();
        }
    }

    pub(crate) fn join_cluster(&self) {
        let engine = self.clone();
        let keepers = (0..self.store.partitions()).map(|partition| {
            let engine = self.clone();
            tokio::spawn(
                self.killed
                    .clone()
                    .run_until_cancelled_owned(async move { engine.keep(partition).await }),
            )
        });
        let keepers = futures::future::join_all(keepers);
        self.tasks
            .spawn(self.killed.clone().run_until_cancelled_owned(async move {
                engine
                    .stopping
                    .run_until_cancelled(engine.call_the_roll())
                    .await;
                // Peers take over sooner if they no longer count this daemon.
                timeout(engine.config.lease, engine.leases.leave())
                    .await
                    .ok();
                keepers.await;
            }));
        self.tasks.close();
    }

    fn tick(&self) -> Duration {
        if self.leases.expire() {
            self.config.lease / 4
        } else {
            Duration::from_millis(100)
        }
    }

    async fn call_the_roll(&self) {
        loop {
            let round = async {
                Ok::<_, Error>(
                    (
                        self.leases.roll_call().await?,
                        self.refresh_catalog().await?,
                    )
                        .0,
                )
            };
            match timeout(self.config.lease, round).await {
                Ok(Ok(daemons)) => {
                    let is_serving = matches!(*self.seats[0].borrow(), Seat::Local(_));
                    if self.me.temporary && is_serving && !daemons.is_empty() {
                        self.stopping.cancel();
                    }
                    self.daemons.send_replace(Some(daemons));
                }
                // With an old catalog it would start old versions, and delete by a retention that has been lifted.
                Ok(Err(error)) if error.kind == ErrorKind::Corrupt => {
                    self.fault.set(error).ok();
                    self.stopping.cancel();
                }
                Ok(Err(error)) => tracing::warn!(%error, "the roll call failed"),
                Err(_) => tracing::warn!("the roll call timed out"),
            }
            sleep(self.tick()).await;
        }
    }

    /// Watches one partition, and serves it whenever that falls to this daemon.
    async fn keep(&self, partition: u32) {
        let seat = &self.seats[partition as usize];
        let mut vacant_since = None;
        while !self.stopping.is_cancelled() {
            let look = timeout(self.config.lease, self.leases.holder(partition));
            let Some(holder) = self.stopping.run_until_cancelled(look).await else {
                break;
            };
            match holder.unwrap_or_else(|_| Err(Error::unavailable("the store does not answer"))) {
                Err(error) => drop(seat.send_replace(Seat::Vacant(Some(error)))),
                Ok(Some(holder)) if holder != self.me => {
                    vacant_since = None;
                    seat.send_replace(Seat::Remote(holder));
                }
                Ok(_)
                    if self
                        .claim(
                            partition,
                            vacant_since.get_or_insert_with(Instant::now).elapsed(),
                        )
                        .await =>
                {
                    let fault = self.serve(partition).await.err();
                    fault.iter().for_each(
                        |error| tracing::warn!(partition, %error, "stopped serving a partition"),
                    );
                    let is_damaged = fault
                        .as_ref()
                        .is_some_and(|error| error.kind == ErrorKind::Corrupt);
                    seat.send_replace(Seat::Vacant(fault));
                    vacant_since = None;
                    // Damage does not mend itself, and each opening writes to the partition.
                    if is_damaged {
                        self.stopping
                            .run_until_cancelled(sleep(6 * self.config.lease))
                            .await;
                    }
                }
                Ok(_) => drop(seat.send_if_modified(|seat| {
                    matches!(seat, Seat::Remote(_))
                        .then(|| *seat = Seat::Vacant(None))
                        .is_some()
                })),
            }
            // A partition that nobody serves may fall to this daemon at any roll call.
            let pause = if vacant_since.is_some() {
                self.tick() / 4
            } else {
                self.tick()
            };
            self.stopping.run_until_cancelled(sleep(pause)).await;
        }
    }

    /// Decides whether to take a vacant partition, and if so marks its seat.
    async fn claim(&self, partition: u32, vacant_for: Duration) -> bool {
        let (mut daemons, mut first) = (self.daemons.subscribe(), self.seats[0].subscribe());
        timeout(self.tick(), daemons.wait_for(Option::is_some))
            .await
            .ok();
        let follows = self.me.temporary && partition > 0;
        if follows {
            timeout(
                self.tick(),
                first.wait_for(|seat| matches!(seat, Seat::Local(_))),
            )
            .await
            .ok();
        }
        let _balancing = self.balancing.lock();
        let shares = self.shares();
        let takes = match &*daemons.borrow() {
            None => false,
            // Of two commands, the one that gets the first partition gets them all.
            Some(daemons) if self.me.temporary => {
                daemons.is_empty() && (!follows || shares.mine > 0)
            }
            Some(_) => {
                let is_due = shares.mine < shares.least
                    || (shares.mine < shares.most && !shares.other_lacks);
                is_due || vacant_for > 2 * self.tick()
            }
        };
        takes
            && self.seats[partition as usize].send_if_modified(|seat| {
                *seat = Seat::Opening;
                true
            })
    }

    fn shares(&self) -> Shares {
        let owners: Vec<Option<String>> = self
            .seats
            .iter()
            .map(|seat| self.owner(&seat.borrow()))
            .collect();
        let held_by = |id: &str| {
            owners
                .iter()
                .filter(|owner| owner.as_deref() == Some(id))
                .count()
        };
        let daemons = self.daemons.borrow();
        let others: Vec<&Holder> = daemons
            .iter()
            .flatten()
            .filter(|daemon| **daemon != self.me)
            .collect();
        let (least, most) = (
            owners.len() / (others.len() + 1),
            owners.len().div_ceil(others.len() + 1),
        );
        let other_lacks = others.iter().any(|daemon| held_by(&daemon.id) < least);
        Shares {
            mine: held_by(&self.me.id),
            least,
            most,
            other_lacks,
            any_vacant: owners.contains(&None),
        }
    }

    fn owner(&self, seat: &Seat) -> Option<String> {
        match seat {
            Seat::Opening | Seat::Local(_) => Some(self.me.id.clone()),
            Seat::Remote(holder) => Some(holder.id.clone()),
            Seat::Vacant(_) | Seat::Closing => None,
        }
    }

    /// Serves a partition until it fails, its lease is lost, or it is given up.
    async fn serve(&self, partition: u32) -> Result<()> {
        let term = Arc::new(Term(Mutex::new(None)));
        let served = async {
            if !self
                .renew(partition, &term, Instant::now() + self.config.lease)
                .await?
            {
                return Ok(());
            }
            let shard = tokio::select! {
                biased;
                lost = self.keep_renewing(partition, &term) => return Err(lost),
                shard = Shard::open(self, partition, term.clone()) => shard?,
            };
            self.seats[partition as usize].send_replace(Seat::Local(shard.clone()));
            tracing::debug!(partition, "serving a partition");
            let fault = tokio::select! {
                biased;
                fault = shard.partition.failed() => Some(fault),
                lost = self.keep_renewing(partition, &term) => Some(lost),
                () = self.serve_until_relieved(&shard) => None,
            };
            self.seats[partition as usize].send_replace(Seat::Vacant(fault.clone()));
            let closed = shard.close().await;
            fault.map_or(closed, Err)
        };
        let served = served.await;
        timeout(self.config.lease, self.leases.release(partition))
            .await
            .ok();
        served
    }

    async fn serve_until_relieved(&self, shard: &Shard) {
        let seat = &self.seats[shard.number as usize];
        while self
            .stopping
            .run_until_cancelled(sleep(self.tick()))
            .await
            .is_some()
        {
            let _balancing = self.balancing.lock();
            let Shares {
                mine,
                least,
                most,
                other_lacks,
                any_vacant,
            } = self.shares();
            if !self.me.temporary && (mine > most || (mine > least && other_lacks && !any_vacant)) {
                seat.send_replace(Seat::Closing);
                break;
            }
        }
        seat.send_replace(Seat::Closing);
        shard.drain().await;
    }

    /// Returns only when the lease is lost.
    async fn keep_renewing(&self, partition: u32, term: &Term) -> Error {
        loop {
            let Some(end) = *term.0.lock() else {
                return std::future::pending().await;
            };
            tokio::time::sleep_until((end - self.term_length()) + self.tick()).await;
            // A request that stalls is raced by a second.
            let halfway = Instant::now() + end.saturating_duration_since(Instant::now()) / 2;
            let second = async {
                tokio::time::sleep_until(halfway).await;
                self.renew(partition, term, end).await
            };
            let renewed = tokio::select! {
                biased;
                first = self.renew(partition, term, end) => first,
                Ok(true) = second => Ok(true),
            };
            match renewed {
                Ok(true) => {}
                Ok(false) => return Error::unavailable("another daemon has taken the lease"),
                Err(error) if term.is_over() => return error,
                Err(_) => sleep(self.tick() / 4).await,
            }
        }
    }

    async fn renew(&self, partition: u32, term: &Term, deadline: Instant) -> Result<bool> {
        let asked = Instant::now();
        let timed_out = |_| Error::unavailable("the store did not renew the lease in time");
        let is_held = timeout_at(deadline, self.leases.hold(partition))
            .await
            .map_err(timed_out)??;
        if is_held && self.leases.expire() {
            *term.0.lock() = Some(asked + self.term_length());
        }
        Ok(is_held)
    }

    /// A little less than peers wait, since no two clocks run at quite the same rate.
    fn term_length(&self) -> Duration {
        self.config.lease * 9 / 10
    }
}

impl Seat {
    pub fn why_unserved(&self, partition: u32) -> Error {
        match self {
            Self::Vacant(Some(error)) => error.clone(),
            _ => Error::unavailable(format!(
                "partition {partition} is changing hands; try again"
            )),
        }
    }
}
