//! A run while it is in memory: the one task that changes it.
//!
//! Its loop takes mail and finished jobs, lets threads take their turns, and commits. One commit is in flight at a
//! time, and changes gather behind it. Whatever would leave the host waits with its commit until that is durable.

mod commands;
mod jobs;
mod turns;
mod waiters;

use std::collections::BTreeMap;
use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use reprise_core::event::Event;
use reprise_core::run::Alarm;
use reprise_core::{Error, Result, Run, RunKey, Time};
use reprise_store::{Commit, Durable, Ledger, ReceiptKey};
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

use self::jobs::{Jobs, Orders};
use self::turns::Guests;
use self::waiters::{Reply, Waiters};
use crate::envelope::Receipt;
use crate::shard::Shard;
use crate::{Ack, Committed, Envelope};

/// How long an open run with nothing to do stays in memory, in case more comes.
const LINGER: Duration = Duration::from_secs(1);
/// An instance is dropped after this long in a wait. A run that is due sooner than this stays in memory.
const LONG_WAIT: Duration = Duration::from_secs(3);
/// Beyond this many uncommitted events, a run waits for the store.
const MOST_UNCOMMITTED: usize = 2048;

pub(crate) struct Mail {
    pub envelope: Box<Envelope>,
    pub reply: oneshot::Sender<Result<Ack>>,
}

pub(crate) struct Resident {
    shard: Arc<Shard>,
    key: RunKey,
    run: Option<Box<Run>>,
    ledger: Ledger,
    /// Whether it takes turns and does work. If not, it only records commands.
    driven: bool,
    guests: Guests,
    jobs: Jobs,
    waiters: Waiters,
    /// Receipts that no commit has yet.
    receipts: BTreeMap<ReceiptKey, Receipt>,
    in_flight: Option<InFlight>,
    last_change: Instant,
}

/// A commit, and all that waits for it.
struct InFlight {
    durable: Durable,
    receipts: BTreeMap<ReceiptKey, Receipt>,
    effects: Effects,
}

#[derive(Default)]
struct Effects {
    orders: Orders,
    replies: Vec<Reply>,
    moves_a_line: bool,
    news: Option<Committed>,
}

impl Resident {
    pub async fn live(shard: Arc<Shard>, key: RunKey, mut mailbox: mpsc::Receiver<Mail>) {
        let mut driven = !shard.engine.config.temporary;
        // After a fault, begin again from what is durable.
        while let Err(error) = Self::load_and_work(&shard, &key, &mut mailbox, &mut driven).await {
            tracing::warn!(run = %key, %error, "a run cannot go on");
            loop {
                while let Ok(mail) = mailbox.try_recv() {
                    mail.reply.send(Err(error.clone())).ok();
                }
                if error.is_passing() && !shard.draining.is_cancelled() {
                    break tokio::time::sleep(Duration::from_secs(1)).await;
                }
                if shard.retire(&key, &mailbox) {
                    return;
                }
            }
        }
    }

    async fn load_and_work(
        shard: &Arc<Shard>,
        key: &RunKey,
        mailbox: &mut mpsc::Receiver<Mail>,
        driven: &mut bool,
    ) -> Result<()> {
        let (run, ledger) = shard.partition.reader().load(key).await?.unzip();
        let mut resident = Self {
            shard: shard.clone(),
            key: key.clone(),
            run: run.map(Box::new),
            ledger: ledger.unwrap_or_default(),
            driven: *driven,
            guests: Guests::default(),
            jobs: Jobs::default(),
            waiters: Waiters::default(),
            receipts: BTreeMap::new(),
            in_flight: None,
            last_change: Instant::now(),
        };
        let worked = resident.work(mailbox).await;
        if let Err(error) = &worked {
            resident.land().await.ok();
            resident.waiters.fail_all(error);
            *driven = resident.driven;
        }
        worked
    }

    async fn work(&mut self, mailbox: &mut mpsc::Receiver<Mail>) -> Result<()> {
        let shard = self.shard.clone();
        loop {
            while self.has_room()
                && let Some(done) = self.jobs.try_next()
            {
                self.record(done);
            }
            for _ in 0..mailbox.len() {
                match self.has_room().then(|| mailbox.try_recv().ok()).flatten() {
                    Some(mail) => self.open_mail(mail).await?,
                    None => break,
                }
            }
            let has_more_turns = self.take_turns().await?;
            if self.in_flight.is_none() {
                self.commit().await?;
            }
            if self.may_leave() && shard.retire(&self.key, mailbox) {
                self.hand_over_alarm();
                return Ok(());
            }

            let (has_room, is_idle) = (self.has_room(), self.in_flight.is_none());
            let (deadline, check) = (self.deadline().filter(|_| is_idle), self.next_check());
            tokio::select! {
                biased;
                landed = landed(&mut self.in_flight) => landed.map(|()| self.release())?,
                done = self.jobs.next(), if has_room => self.record(done),
                Some(mail) = mailbox.recv(), if has_room => self.open_mail(mail).await?,
                () = tokio::task::yield_now(), if has_more_turns && has_room => {}
                () = sleep_until(&shard, deadline) => {}
                () = tokio::time::sleep_until(check), if is_idle => self.tidy(),
                () = shard.draining.cancelled(), if is_idle && !shard.draining.is_cancelled() => {}
            }
        }
    }

    fn has_room(&self) -> bool {
        self.waiters.has_room()
            && self
                .run
                .as_ref()
                .is_none_or(|run| run.uncommitted().len() < MOST_UNCOMMITTED)
    }

    /// Whether it takes turns, keeps time and begins jobs.
    fn is_working(&self) -> bool {
        self.driven && !self.shard.draining.is_cancelled()
    }

    fn deadline(&self) -> Option<Time> {
        self.run
            .as_ref()
            .filter(|_| self.is_working())?
            .next_deadline()
    }

    fn next_check(&self) -> Instant {
        let now = Instant::now();
        let idle = [LINGER, LONG_WAIT]
            .into_iter()
            .map(|wait| self.last_change + wait)
            .find(|&time| time > now);
        self.waiters
            .next_deadline()
            .into_iter()
            .fold(idle.unwrap_or(now + LONG_WAIT), Instant::min)
    }

    fn tidy(&mut self) {
        if self.last_change.elapsed() >= LONG_WAIT {
            self.guests.clear();
        }
    }

    fn may_leave(&mut self) -> bool {
        if self.in_flight.is_some() || !self.waiters.is_empty() {
            return false;
        }
        let (is_working, engine) = (self.is_working(), &self.shard.engine);
        let Some(run) = self.run.as_mut().filter(|_| is_working) else {
            return !self.jobs.has_attempts();
        };
        // A temporary engine has no alarms to bring the run back.
        let has_lingered = !engine.config.temporary && self.last_change.elapsed() >= LINGER;
        let is_crowded = || self.shard.resident_count() > engine.config.resident_runs / 8;
        let may_rest =
            run.is_closed() || has_lingered || (!engine.config.temporary && is_crowded());
        !self.jobs.has_attempts()
            && may_rest
            && match run.alarm() {
                Alarm::Busy => false,
                Alarm::At(time) => time > engine.now() + LONG_WAIT.into(),
                Alarm::Never => true,
            }
    }

    fn hand_over_alarm(&self) {
        if let Some(time) = self.run.as_ref().and_then(|run| run.next_deadline()) {
            self.shard.alarms.set(time);
        }
    }

    /// Submits all that has changed. With nothing to write, its effects are released at once.
    async fn commit(&mut self) -> Result<()> {
        let (mut commit, mut effects) = (Commit::default(), Effects::default());
        let changes = self
            .run
            .as_mut()
            .map(|run| run.take_changes())
            .unwrap_or_default();
        if let Some(run) = &mut self.run {
            commit = self
                .ledger
                .record(&self.shard.partition, run, &changes)
                .await?;
            effects.orders = self.jobs.plan(run, &changes);
            effects.moves_a_line = commit.moves_a_line() || (run.start().gated && run.is_closed());
        }
        changes
            .events
            .iter()
            .for_each(|recorded| count(&recorded.event));
        effects.news = self.shard.engine.feed.prepare(&self.key, &changes.events);
        effects.replies = self
            .waiters
            .settle(&self.shard, self.run.as_deref(), &changes.events);
        self.submit(commit, effects).await;
        Ok(())
    }

    async fn submit(&mut self, mut commit: Commit, effects: Effects) {
        let receipts = std::mem::take(&mut self.receipts);
        receipts
            .iter()
            .for_each(|(key, receipt)| commit.add_receipt(&self.key, key, receipt));
        if commit.is_empty() {
            return self.carry_out(effects);
        }
        self.last_change = Instant::now();
        self.in_flight = Some(InFlight {
            durable: self.shard.partition.submit(commit).await,
            receipts,
            effects,
        });
    }

    /// Waits for the commit in flight.
    async fn land(&mut self) -> Result<()> {
        if self.in_flight.is_some() {
            landed(&mut self.in_flight).await?;
            self.release();
        }
        Ok(())
    }

    /// Makes everything so far durable.
    async fn flush(&mut self) -> Result<()> {
        self.land().await?;
        self.commit().await?;
        self.land().await
    }

    fn release(&mut self) {
        if let Some(in_flight) = self.in_flight.take() {
            self.carry_out(in_flight.effects);
        }
    }

    fn carry_out(
        &mut self,
        Effects {
            orders,
            replies,
            moves_a_line,
            news,
        }: Effects,
    ) {
        if let Some(run) = self.run.as_deref().filter(|_| self.driven) {
            self.jobs.carry_out(&self.shard, run, orders);
        }
        if moves_a_line {
            self.shard.engine.lines_moved.notify_waiters();
        }
        news.into_iter()
            .for_each(|committed| self.shard.engine.feed.publish(committed));
        replies.into_iter().for_each(Reply::send);
    }

    fn record(&mut self, done: jobs::Done) {
        if let Some(run) = &mut self.run {
            self.jobs.record(run, self.shard.engine.now(), done);
        }
    }
}

/// Resolves when the commit in flight is durable. If it fails, all that waited for it is dropped.
async fn landed(in_flight: &mut Option<InFlight>) -> Result<(), Error> {
    let Some(InFlight { durable, .. }) = in_flight else {
        return pending().await;
    };
    durable.wait().await.inspect_err(|_| *in_flight = None)
}

async fn sleep_until(shard: &Shard, deadline: Option<Time>) {
    match deadline {
        Some(time) => shard.engine.clock.sleep_until(time).await,
        None => pending().await,
    }
}

fn count(event: &Event) {
    match event {
        Event::Started(_) => metrics::counter!("reprise_runs_started_total").increment(1),
        Event::Closed { status, .. } => {
            metrics::counter!("reprise_runs_closed_total", "status" => status.as_str()).increment(1)
        }
        _ => {}
    }
}
