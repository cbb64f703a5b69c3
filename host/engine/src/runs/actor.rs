//! The task that owns a run while it is in memory.
//!
//! The actor's loop records finished work, applies commands, runs turns, and commits. It has one
//! commit in progress at a time, and further changes gather for the next. Everything that others
//! could see, such as a step or a response, waits until its commit is durable.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use reprise_core::command::Command;
use reprise_core::event::Event;
use reprise_core::run::Changes;
use reprise_core::{Result, Run, RunKey, Time};
use reprise_store::{Commit, CommitHandle, StoredRun};
use tokio::time::Instant;

use super::commands::CommandHandler;
use super::context::RunContext;
use super::eviction::{IdleRun, LINGER, LONG_WAIT};
use super::mailbox::{Mailbox, QueuedCommand};
use super::outbox::{Delivered, OutboxPlan, OutboxSender};
use super::receipts::{Receipts, command_id, is_repeat, receipt_key, value_id};
use super::steps::{EndedAttempt, StepPlan, StepRunner};
use super::turns::{Guests, MAX_UNCOMMITTED_EVENTS};
use super::waiters::{Waiter, Waiters};
use crate::protocol::{Ack, AckBody, Envelope, Origin, Receipt, Until};
use crate::services::{Clock, Committed};

const RELOAD_DELAY: Duration = Duration::from_secs(1);

pub(super) struct RunActor {
    context: Arc<RunContext>,
    key: RunKey,
    /// This is `None` before the run is started, and after it is deleted.
    run: Option<Box<Run>>,
    stored_run: StoredRun,
    /// Whether the actor runs turns and steps. A temporary engine may only record commands.
    is_driven: bool,
    guests: Guests,
    steps: StepRunner,
    outbox: OutboxSender,
    waiters: Waiters,
    receipts: Receipts,
    pending_commit: Option<PendingCommit>,
    last_commit: Instant,
}

struct PendingCommit {
    handle: CommitHandle,
    effects: Effects,
}

/// What happens when a commit is durable.
#[derive(Default)]
struct Effects {
    steps: StepPlan,
    outbox: OutboxPlan,
    ready_waiters: Vec<Waiter>,
    affects_queue_or_gate: bool,
    for_feed: Option<Committed>,
}

impl RunActor {
    /// Serves a run until it leaves memory. After a transient error, it loads the run again.
    pub async fn run(context: Arc<RunContext>, mut mailbox: Mailbox) {
        let mut is_driven = !context.services().config.temporary;
        while let Err(error) = Self::load_and_serve(&context, &mut mailbox, &mut is_driven).await {
            tracing::warn!(run = %mailbox.key, %error, "a run cannot continue");
            loop {
                while let Ok(command) = mailbox.commands.try_recv() {
                    command.respond_to.send(Err(error.clone())).ok();
                }
                if error.is_transient() && !context.scope.is_draining() {
                    break;
                }
                if context.mailboxes.remove_if_empty(&mailbox) {
                    return;
                }
            }
            tokio::time::sleep(RELOAD_DELAY).await;
        }
    }

    async fn load_and_serve(
        context: &Arc<RunContext>,
        mailbox: &mut Mailbox,
        is_driven: &mut bool,
    ) -> Result<()> {
        let (run, stored_run) = match context.partition.reader().load(&mailbox.key).await? {
            Some(loaded) => (Some(Box::new(loaded.run)), loaded.stored_run),
            None => (None, StoredRun::default()),
        };
        let mut actor = Self {
            context: context.clone(),
            key: mailbox.key.clone(),
            run,
            stored_run,
            is_driven: *is_driven,
            guests: Guests::default(),
            steps: StepRunner::default(),
            outbox: OutboxSender::default(),
            waiters: Waiters::default(),
            receipts: Receipts::default(),
            pending_commit: None,
            last_commit: Instant::now(),
        };
        let result = actor.serve(mailbox).await;
        if let Err(error) = &result {
            actor.finish_pending_commit().await.ok();
            actor.waiters.fail_all(error);
            *is_driven = actor.is_driven;
        }
        result
    }

    async fn serve(&mut self, mailbox: &mut Mailbox) -> Result<()> {
        let context = self.context.clone();
        loop {
            // Do all that can be done without waiting, so that it shares one commit.
            self.record_finished_work();
            for _ in 0..mailbox.commands.len() {
                if !self.has_room() {
                    break;
                }
                let Ok(command) = mailbox.commands.try_recv() else {
                    break;
                };
                self.receive(command).await?;
            }
            let has_more_turns = self.take_turns().await?;
            if self.pending_commit.is_none() {
                self.commit().await?;
            }
            if self.may_evict() && context.mailboxes.remove_if_empty(mailbox) {
                if let Some(time) = self.run.as_ref().and_then(|run| run.next_deadline()) {
                    context.alarms.set(time);
                }
                return Ok(());
            }

            // Then wait for something to happen.
            let has_room = self.has_room();
            let is_idle = self.pending_commit.is_none();
            let next_timer = self.next_timer();
            let next_check = self.next_check();
            tokio::select! {
                biased;
                result = wait_until_durable(&mut self.pending_commit) => {
                    self.apply_effects(result?);
                }
                ended = self.steps.next(), if has_room => self.record_attempt(ended),
                delivered = self.outbox.next(), if has_room => self.record_delivery(delivered),
                Some(command) = mailbox.commands.recv(), if has_room => {
                    self.receive(command).await?;
                }
                () = tokio::task::yield_now(), if has_more_turns && has_room => {}
                () = sleep_until(&*context.services().clock, next_timer), if is_idle => {}
                () = tokio::time::sleep_until(next_check), if is_idle => self.drop_idle_guests(),
                () = context.scope.draining(), if is_idle && !context.scope.is_draining() => {}
            }
        }
    }

    /// Returns whether the actor may take more input, or must first wait for the store.
    fn has_room(&self) -> bool {
        let uncommitted = self.run.as_ref().map_or(0, |run| run.uncommitted().len());
        self.waiters.has_room() && uncommitted < MAX_UNCOMMITTED_EVENTS
    }

    /// Returns whether the actor runs turns, fires timers and begins steps.
    fn is_working(&self) -> bool {
        self.is_driven && !self.context.scope.is_draining()
    }

    fn record_finished_work(&mut self) {
        while self.has_room() {
            if let Some(ended) = self.steps.try_next() {
                self.record_attempt(ended);
            } else if let Some(delivered) = self.outbox.try_next() {
                self.record_delivery(delivered);
            } else {
                break;
            }
        }
    }

    fn record_attempt(&mut self, ended: EndedAttempt) {
        if let Some(run) = &mut self.run {
            self.steps.record(run, self.context.services().now(), ended);
        }
    }

    fn record_delivery(&mut self, delivered: Delivered) {
        if let Some(run) = &mut self.run {
            self.outbox
                .record(run, self.context.services().now(), delivered);
        }
    }

    /// Returns whether there are more turns to take.
    async fn take_turns(&mut self) -> Result<bool> {
        if !self.is_working() {
            return Ok(false);
        }
        let Some(run) = self.run.as_deref_mut() else {
            return Ok(false);
        };
        run.set_old_readers(!self.context.services().peers.are_upgraded());
        let earlier_events = run.uncommitted().len();
        self.guests.take_turns(self.context.services(), run).await?;
        self.steps
            .begin_eager(&self.context, run, &run.uncommitted()[earlier_events..]);
        if run.is_closed() {
            self.guests.clear();
        }
        Ok(run.ready_thread().is_some())
    }
}

/// Commands.
impl RunActor {
    async fn receive(&mut self, command: QueuedCommand) -> Result<()> {
        let QueuedCommand {
            envelope,
            respond_to,
        } = command;
        let until = envelope.until;
        let deadline = Instant::now() + envelope.wait.into();
        if !self.is_driven && needs_driving(&envelope) {
            self.begin_driving().await?;
        }
        // Only durable events can be read, and a delete must be alone in its commit.
        if envelope.command.deletes() || envelope.command.reads_history() {
            self.flush().await?;
        }
        let ack = self.apply_once(*envelope).await;
        if until == Until::Loaded {
            respond_to.send(ack).ok();
        } else {
            self.waiters.add(Waiter {
                respond_to,
                ack,
                until,
                deadline,
            });
        }
        Ok(())
    }

    /// A temporary engine drives a run when somebody waits for it. It must then also drive the runs
    /// that this run waits for.
    async fn begin_driving(&mut self) -> Result<()> {
        self.flush().await?;
        self.is_driven = true;
        let Some(run) = &mut self.run else {
            return Ok(());
        };
        run.mark_loaded();
        for id in run.awaited_runs() {
            let wake = Envelope::wake(self.key.sibling(id));
            let client = self.context.client.clone();
            self.context.scope.spawn_background(async move {
                client.submit(wake).await.ok();
            });
        }
        Ok(())
    }

    /// Applies a command, unless a receipt shows that it has already been applied.
    async fn apply_once(&mut self, envelope: Envelope) -> Result<Ack> {
        let Envelope {
            command,
            origin,
            must_not_start,
            ..
        } = envelope;
        let command_id = command_id(&origin, &command);
        let value_id = value_id(&origin, &command);
        if let Some(key) = receipt_key(&origin, self.run.as_deref())
            && let Some(receipt) = self
                .receipts
                .find(&self.context.partition, &self.key, &key)
                .await?
            && is_repeat(&origin, command_id, value_id, &receipt)?
        {
            return Ok(Ack {
                receipt,
                body: AckBody::Nothing,
            });
        }

        let seq = self
            .run
            .as_ref()
            .map(|run| run.next_seq())
            .unwrap_or_default();
        let mut ack = Ack {
            receipt: Receipt {
                command_id,
                value_id,
                seq,
                ..Receipt::default()
            },
            body: AckBody::Nothing,
        };
        let deletes_run = command.deletes();
        let services = self.context.services();
        let catalog = services.catalog.get();
        let mut handler = CommandHandler {
            services,
            catalog: catalog.namespace(&self.key.namespace)?,
            partition: &self.context.partition,
            key: &self.key,
            run: &mut self.run,
            stored_run: &mut self.stored_run,
            guests: &mut self.guests,
            origin: &origin,
            must_not_start,
        };
        handler.handle(command, &mut ack).await?;

        // The key is computed again, because the command may have created the run.
        if let Some(key) = receipt_key(&origin, self.run.as_deref()) {
            self.receipts.insert(key, ack.receipt.clone());
        }
        if deletes_run {
            self.delete_run().await;
        }
        Ok(ack)
    }

    async fn delete_run(&mut self) {
        let Some(run) = self.run.take() else { return };
        let commit = std::mem::take(&mut self.stored_run).delete(&run);
        self.steps = StepRunner::default();
        self.outbox = OutboxSender::default();
        self.submit(commit, Effects::default()).await;
    }
}

/// Commits.
impl RunActor {
    /// Submits all that has changed. If there is nothing to write, the effects happen at once.
    async fn commit(&mut self) -> Result<()> {
        let mut commit = Commit::default();
        let mut effects = Effects::default();
        let mut changes = Changes::default();
        if let Some(run) = &mut self.run {
            changes = run.take_changes();
            commit = self
                .stored_run
                .record(&self.context.partition, run, &changes)
                .await?;
            effects.steps = self.steps.plan(run, &changes);
            effects.outbox = self.outbox.plan(&changes);
            let frees_slot = run.start().gated && run.is_closed();
            effects.affects_queue_or_gate = commit.affects_queue_or_gate() || frees_slot;
        }
        for recorded in &changes.events {
            count_in_metrics(&recorded.event);
        }
        let services = self.context.services();
        let is_draining = self.context.scope.is_draining();
        effects.for_feed = services.feed.prepare(&self.key, &changes.events);
        effects.ready_waiters = self.waiters.take_ready(
            self.run.as_deref(),
            &changes.events,
            &services.catalog,
            is_draining,
        );
        self.submit(commit, effects).await;
        Ok(())
    }

    async fn submit(&mut self, mut commit: Commit, effects: Effects) {
        debug_assert!(
            self.pending_commit.is_none(),
            "a run has only one commit in progress"
        );
        self.receipts.add_to_commit(&self.key, &mut commit);
        if commit.is_empty() {
            self.apply_effects(effects);
            return;
        }
        self.last_commit = Instant::now();
        let handle = self.context.partition.submit(commit).await;
        self.pending_commit = Some(PendingCommit { handle, effects });
    }

    async fn finish_pending_commit(&mut self) -> Result<()> {
        if self.pending_commit.is_some() {
            let effects = wait_until_durable(&mut self.pending_commit).await?;
            self.apply_effects(effects);
        }
        Ok(())
    }

    /// Makes all changes so far durable.
    async fn flush(&mut self) -> Result<()> {
        self.finish_pending_commit().await?;
        self.commit().await?;
        self.finish_pending_commit().await
    }

    fn apply_effects(&mut self, effects: Effects) {
        self.receipts.committed();
        if self.is_driven
            && let Some(run) = self.run.as_deref()
        {
            self.steps.apply_plan(&self.context, run, effects.steps);
            self.outbox
                .apply_plan(&self.context.client, run, effects.outbox);
        }
        let services = self.context.services();
        if effects.affects_queue_or_gate {
            services.flow_changed.notify_waiters();
        }
        if let Some(committed) = effects.for_feed {
            services.feed.publish(committed);
        }
        for waiter in effects.ready_waiters {
            waiter.respond();
        }
    }
}

/// Timers and eviction.
impl RunActor {
    fn next_timer(&self) -> Option<Time> {
        if !self.is_working() {
            return None;
        }
        self.run.as_ref()?.next_deadline()
    }

    /// Returns when the actor must next check for expired waits, idle guests, or eviction.
    fn next_check(&self) -> Instant {
        let now = Instant::now();
        let idle_check = if now < self.last_commit + LINGER {
            self.last_commit + LINGER
        } else if now < self.last_commit + LONG_WAIT {
            self.last_commit + LONG_WAIT
        } else {
            now + LONG_WAIT
        };
        match self.waiters.next_deadline() {
            Some(deadline) => deadline.min(idle_check),
            None => idle_check,
        }
    }

    fn drop_idle_guests(&mut self) {
        if self.last_commit.elapsed() >= LONG_WAIT {
            self.guests.clear();
        }
    }

    fn may_evict(&mut self) -> bool {
        if self.pending_commit.is_some() || !self.waiters.is_empty() || self.steps.has_attempts() {
            return false;
        }
        if !self.is_working() {
            return true;
        }
        let Some(run) = &mut self.run else {
            return true;
        };
        let idle = IdleRun {
            is_closed: run.is_closed(),
            idle_for: self.last_commit.elapsed(),
            alarm: run.alarm(),
        };
        let services = self.context.services();
        idle.may_evict(services.now(), services.config.temporary, || {
            self.context.mailboxes.is_crowded()
        })
    }
}

/// Returns the effects of the pending commit when it is durable. If the commit fails, its effects
/// are dropped. With no pending commit, this never resolves.
async fn wait_until_durable(pending_commit: &mut Option<PendingCommit>) -> Result<Effects> {
    let Some(commit) = pending_commit else {
        return pending().await;
    };
    let result = commit.handle.wait().await;
    let effects = std::mem::take(&mut commit.effects);
    *pending_commit = None;
    result?;
    Ok(effects)
}

async fn sleep_until(clock: &dyn Clock, time: Option<Time>) {
    match time {
        Some(time) => clock.sleep_until(time).await,
        None => pending().await,
    }
}

/// Returns whether a temporary engine must drive the run that receives this envelope.
fn needs_driving(envelope: &Envelope) -> bool {
    match envelope.origin {
        // The sender of a reply or a message does not wait for this run to do anything.
        Origin::Run { .. } => !matches!(
            envelope.command,
            Command::Reply { .. } | Command::Send { .. }
        ),
        Origin::Client(_) | Origin::Host => {
            envelope.wait > reprise_core::Duration::ZERO || envelope.until == Until::Loaded
        }
    }
}

fn count_in_metrics(event: &Event) {
    if let Event::Started(_) = event {
        metrics::counter!("reprise_runs_started_total").increment(1);
    } else if let Event::Closed { status, .. } = event {
        metrics::counter!("reprise_runs_closed_total", "status" => status.as_str()).increment(1);
    }
}
