//! The task that owns a run while it is in memory.
//!
//! The actor's loop records finished work, applies commands, runs turns, and commits. It has one
//! commit in progress at a time, and further changes gather for the next. Everything that others
//! could see, such as a step or a response, waits until its commit is durable.
//!
//! `receive.rs` has the actor's methods for commands, and `residence.rs` those for leaving memory.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use reprise_core::event::Event;
use reprise_core::run::Changes;
use reprise_core::{Result, Run, RunKey, Time};
use reprise_store::{Commit, CommitHandle, StoredRun};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::Instant;

use super::context::RunContext;
use super::delivery::SentEntry;
use super::failure_hook;
use super::mailbox::Mailbox;
use super::outbox::{OutboxPlan, OutboxSender};
use super::prioritize::prioritize_if_needed;
use super::receipts::Receipts;
use super::steps::{EndedAttempt, StepPlan, StepRunner};
use super::turns::{Guests, MAX_UNCOMMITTED_EVENTS};
use super::waiters::{Waiter, Waiters};
use crate::services::{Clock, Committed, Services};

const RELOAD_DELAY: Duration = Duration::from_secs(1);

pub(super) struct RunActor {
    pub context: Arc<RunContext>,
    pub key: RunKey,
    /// This is `None` before the run is started, and after it is deleted.
    pub run: Option<Box<Run>>,
    pub stored_run: StoredRun,
    /// Whether the actor runs turns and steps. A temporary engine may only record commands.
    pub is_driven: bool,
    pub guests: Guests,
    pub steps: StepRunner,
    pub outbox: OutboxSender,
    pub waiters: Waiters,
    pub receipts: Receipts,
    pub pending_commit: Option<PendingCommit>,
    pub last_commit: Instant,
    pub loaded: Instant,
    /// Lets the run stay in memory for the clients that wait for it.
    pub await_permit: Option<OwnedSemaphorePermit>,
}

pub(super) struct PendingCommit {
    handle: CommitHandle,
    effects: Effects,
}

/// What happens when a commit is durable.
#[derive(Default)]
pub(super) struct Effects {
    steps: StepPlan,
    outbox: OutboxPlan,
    ready_waiters: Vec<Waiter>,
    affects_queue_or_gate: bool,
    affects_streams: bool,
    for_feed: Option<Committed>,
}

impl RunActor {
    /// Serves a run until it leaves memory. After a transient error, it loads the run again.
    pub async fn run(context: Arc<RunContext>, mut mailbox: Mailbox) {
        let mut is_driven = !context.services().config.temporary;
        while let Err(error) = Self::load_and_serve(&context, &mut mailbox, &mut is_driven).await {
            tracing::warn!(run = %mailbox.key, %error, "a run cannot continue");
            loop {
                drop(mailbox.slots.take());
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
        if run.is_some() {
            context.backlog.forget(&mailbox.key);
        }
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
            loaded: Instant::now(),
            await_permit: None,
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
        let mut has_more_turns = false;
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
            let gives_way = has_more_turns && self.must_give_way();
            if !gives_way {
                has_more_turns = self.take_turns().await?;
            }
            self.send_outbox_entries();
            self.use_slots(mailbox);
            if self.pending_commit.is_none() {
                self.commit().await?;
            }
            *mailbox.slots.running_steps.lock() = self.steps.running_while_others_wait();
            self.update_pin(mailbox);
            let has_turns_now = has_more_turns && !gives_way;
            if !has_turns_now
                && self.may_evict(gives_way)
                && context.mailboxes.remove_if_empty(mailbox)
            {
                self.arrange_reload();
                return Ok(());
            }

            // Then wait for something to happen.
            let has_room = self.has_room();
            let is_idle = self.pending_commit.is_none();
            let has_work = has_turns_now || self.outbox.has_ready();
            let next_timer = if gives_way { None } else { self.next_timer() };
            let next_check = self.next_check();
            tokio::select! {
                biased;
                result = wait_until_durable(&mut self.pending_commit) => {
                    self.apply_effects(result?);
                }
                ended = self.steps.next(), if has_room => self.record_attempt(ended),
                sent = self.outbox.next(), if has_room => self.record_delivery(sent),
                () = mailbox.slots.arrived.notified() => {}
                Some(command) = mailbox.commands.recv(), if has_room => {
                    self.receive(command).await?;
                }
                () = tokio::task::yield_now(), if has_work && has_room => {}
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
    pub(super) fn is_working(&self) -> bool {
        self.is_driven && !self.context.scope.is_draining()
    }

    fn record_finished_work(&mut self) {
        while self.has_room() {
            if let Some(ended) = self.steps.try_next() {
                self.record_attempt(ended);
            } else if let Some(sent) = self.outbox.try_next() {
                self.record_delivery(sent);
            } else {
                break;
            }
        }
    }

    fn record_attempt(&mut self, ended: EndedAttempt) {
        if let Some(run) = &mut self.run {
            self.steps.record(self.context.services(), run, ended);
        }
    }

    fn record_delivery(&mut self, sent: SentEntry) {
        if let Some(run) = &mut self.run {
            run.set_old_readers(!self.context.services().peers.are_upgraded());
            self.outbox.record(&self.context, run, sent);
        }
    }

    fn send_outbox_entries(&mut self) {
        if let Some(run) = &mut self.run {
            run.set_old_readers(!self.context.services().peers.are_upgraded());
            self.outbox.send(&self.context, run);
        }
    }

    fn use_slots(&mut self, mailbox: &Mailbox) {
        let slots = mailbox.slots.take();
        if let Some(run) = &self.run
            && !slots.is_empty()
        {
            self.steps.use_slots(&self.context, run, slots);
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
        let services = self.context.services();
        let partition = &self.context.partition;
        self.guests.take_turns(services, partition, run).await?;
        give_up_lost_claims(run, earlier_events, services);
        self.steps
            .begin_eager(&self.context, run, &run.uncommitted()[earlier_events..]);
        if run.is_closed() {
            self.guests.clear();
        }
        Ok(run.ready_thread().is_some())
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
            self.steps.progress.save(run, self.context.services().now());
            failure_hook::queue(self.context.services(), run);
            prioritize_if_needed(run, self.context.services());
            changes = run.take_changes();
            commit = self
                .stored_run
                .record(&self.context.partition, run, &changes)
                .await?;
            effects.steps = self.steps.plan(run, &changes);
            effects.outbox = self.outbox.plan(run);
            let frees_slot = run.start().gated && run.is_closed();
            effects.affects_queue_or_gate = commit.affects_queue_or_gate() || frees_slot;
            effects.affects_streams = commit.has_stream_entries() || run.is_closed();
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

    pub(super) async fn submit(&mut self, mut commit: Commit, effects: Effects) {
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
    pub(super) async fn flush(&mut self) -> Result<()> {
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
            self.outbox.apply_plan(&self.context, run, effects.outbox);
        }
        let services = self.context.services();
        if effects.affects_queue_or_gate {
            services.flow_changed.notify_waiters();
        }
        if effects.affects_streams {
            services.stream_watchers.notify(&self.key);
        }
        if let Some(committed) = effects.for_feed {
            services.feed.publish(committed);
        }
        for waiter in effects.ready_waiters {
            waiter.respond();
        }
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

/// Suspends the run if one of its uncommitted events, from `first` on, is a lost claim too many.
fn give_up_lost_claims(run: &mut Run, first: usize, services: &Services) {
    let mut lost = Vec::new();
    for recorded in &run.uncommitted()[first..] {
        if let Event::AttemptLost { operation_key } = recorded.event {
            lost.push(operation_key);
        }
    }
    for operation_key in lost {
        run.at(services.now())
            .check_lost_claims(operation_key, services.limits());
    }
}

async fn sleep_until(clock: &dyn Clock, time: Option<Time>) {
    match time {
        Some(time) => clock.sleep_until(time).await,
        None => pending().await,
    }
}

fn count_in_metrics(event: &Event) {
    if let Event::Started(_) = event {
        metrics::counter!("reprise_runs_started_total").increment(1);
    } else if let Event::Closed { status, .. } = event {
        metrics::counter!("reprise_runs_closed_total", "status" => status.as_str()).increment(1);
    } else if let Event::FailureHookBlocked { .. } = event {
        metrics::counter!("reprise_failure_hooks_blocked_total").increment(1);
    }
}
