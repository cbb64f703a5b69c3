//! Applies one command to a run.
//!
//! Most commands are a single decision of the core. The others first need the catalog, a program
//! or the run's history.

use std::sync::Arc;

use reprise_core::callback::CallbackToken;
use reprise_core::catalog::NamespaceCatalog;
use reprise_core::command::{Command, Override, Report, ResetTo};
use reprise_core::event::{Call, Caller, OperationKey, Start};
use reprise_core::guest::Entry;
use reprise_core::options::StartOptions;
use reprise_core::run::{Change, StartAction, StepAttempt, reset_point};
use reprise_core::{
    Duration, Error, ErrorKind, Json, Limits, Name, Result, Run, RunId, RunKey, Seq, Status, reason,
};
use reprise_store::{Partition, StoredRun};

use super::family::stopped_children;
use super::history::read_incarnation;
use super::overrides::prepare_override;
use super::turns::Guests;
use crate::protocol::{Ack, AckBody, ClaimedStep, Origin, Receipt, no_such_run};
use crate::services::Services;

/// What a command may use and change.
pub(super) struct CommandHandler<'a> {
    pub services: &'a Services,
    pub catalog: &'a NamespaceCatalog,
    pub partition: &'a Partition,
    pub key: &'a RunKey,
    pub run: &'a mut Option<Box<Run>>,
    pub stored_run: &'a mut StoredRun,
    pub guests: &'a mut Guests,
    pub origin: &'a Origin,
    /// The workflow's gate has reserved no room for a new run.
    pub must_not_start: bool,
    /// A new run is a failure hook, or descends from one.
    pub in_failure_hook: bool,
}

impl CommandHandler<'_> {
    /// Applies a command, and adds its result to `ack`. After an error the run is unchanged.
    pub async fn handle(&mut self, command: Command, ack: &mut Ack) -> Result<()> {
        let limits = self.services.limits();
        let may_take_slot =
            command.may_reopen() && self.run.as_ref().is_some_and(|run| !run.holds_slot());
        match command {
            Command::Start(options) => {
                self.start(*options, self.sending_run().cloned()).await?;
                self.add_watcher()?;
            }
            Command::Send {
                channel,
                message,
                options,
            } => {
                let warning = self.send(channel, message, options).await?;
                ack.receipt.warnings.extend(warning);
            }
            Command::Call {
                handler,
                input,
                options,
            } => {
                ack.receipt.call = Some(self.call(handler, input, options).await?);
            }
            Command::Cancel(options) => self.change()?.cancel(options)?,
            Command::CancelUpdate { name, options } => {
                self.change()?.cancel_update(&name, options)?;
            }
            Command::Pause { reason } if matches!(self.origin, Origin::Host) => {
                self.change()?.pause_for_fault(reason)?;
            }
            Command::Pause { reason } => self.change()?.pause(reason)?,
            Command::Fail { reason } => self.change()?.fail(reason)?,
            Command::Resume => self.resume().await?,
            Command::Revive => self.revive().await?,
            Command::Upgrade => self.upgrade().await?,
            Command::Reset(to) => self.reset(&to, &mut ack.receipt).await?,
            Command::Override(request) => self.override_with(request).await?,
            Command::DropMessage { channel, event } => self.drop_message(channel, event).await?,
            Command::Answer {
                name,
                answer,
                admin,
            } => self.answer(&name, &answer, admin)?,
            Command::SendByCallback { token, message } => {
                self.send_by_callback(token, message).await?;
            }
            Command::AnswerByCallback {
                token,
                answer,
                admin,
            } => self.answer_by_callback(token, &answer, admin)?,
            Command::SkipTimer { name, id } => self.change()?.skip_timer(name.as_deref(), id)?,
            Command::RerunState { name } => self.rerun_state(&name).await?,
            Command::CancelState { name } => {
                let warning = self.cancel_state(&name).await?;
                ack.receipt.warnings.extend(warning);
            }
            Command::RetryStep { name } => self.change()?.retry_step(&name)?,
            Command::Admit => self.change()?.admit()?,
            Command::AdmitWithKey(key) => self.change()?.admit_with_key(key.as_ref())?,
            Command::Prioritize => self.change()?.prioritize(),
            // The actor deletes the run if these two checks pass.
            Command::Delete => self.change()?.check_deletable()?,
            Command::Expire(cutoff) => self.change()?.check_expired(cutoff)?,
            Command::Trim { lineage, before } => self.trim(lineage, before).await?,
            Command::Touch => {
                self.existing_run()?;
            }
            Command::Claim {
                operation_key,
                worker,
                lease,
            } => ack.body = self.claim(operation_key, worker, lease)?,
            Command::Heartbeat {
                operation_key,
                ticket,
                details,
            } => {
                let mut change = self.change()?;
                if let Some(details) = &details {
                    limits.check_value(details)?;
                }
                ack.body = AckBody::ShouldStop(change.heartbeat(operation_key, ticket, details)?);
            }
            Command::Report {
                operation_key,
                ticket,
                report,
                printed,
            } => {
                let mut change = self.change()?;
                check_report_size(&report, limits)?;
                change.report(operation_key, ticket, report, printed)?;
            }
            Command::Print {
                source,
                text,
                claim,
            } => {
                let mut change = self.change()?;
                if let Some((operation_key, ticket)) = claim {
                    change.require_ticket(operation_key, ticket)?;
                }
                change.print(&source, text);
            }
            Command::Emit { emitter, batch } => {
                self.change()?.add_batch(&emitter, batch, limits)?
            }
            Command::Watch => self.add_watcher()?,
            Command::Reply {
                lineage,
                operation_key,
                outcome,
            } => {
                let sender = self.sending_run().cloned();
                let mut change = self.change()?;
                if let Some(sender) = sender {
                    change.take_reply(&sender, lineage, operation_key, outcome);
                }
            }
        }
        if may_take_slot {
            self.requeue_if_limited();
        }
        Ok(())
    }

    pub(super) fn existing_run(&self) -> Result<&Run> {
        self.run.as_deref().ok_or_else(|| no_such_run(self.key))
    }

    /// Begins a change to the run, at the present time and in the sender's name.
    pub(super) fn change(&mut self) -> Result<Change<'_>> {
        let by = self.sender_name();
        let run = self
            .run
            .as_deref_mut()
            .ok_or_else(|| no_such_run(self.key))?;
        run.set_old_readers(!self.services.peers.are_upgraded());
        let change = run.at(self.services.now()).by(by);
        Ok(change.within(self.services.limits()))
    }

    fn sender_name(&self) -> Option<String> {
        let Origin::Client(client) = self.origin else {
            return None;
        };
        client.name.clone()
    }

    fn sending_run(&self) -> Option<&RunId> {
        let Origin::Run { id, .. } = self.origin else {
            return None;
        };
        Some(id)
    }

    /// The operation of another run that sent the command, and waits for its outcome.
    pub(super) fn caller(&self) -> Option<Caller> {
        let Origin::Run {
            id,
            lineage,
            operation_key,
            ..
        } = self.origin
        else {
            return None;
        };
        Some(Caller {
            run: id.clone(),
            lineage: *lineage,
            operation_key: (*operation_key)?,
        })
    }

    /// If another run sent the command, that run will get a reply when this run closes.
    fn add_watcher(&mut self) -> Result<()> {
        let caller = self.caller();
        let mut change = self.change()?;
        if let Some(caller) = caller {
            change.watch(caller);
        }
        Ok(())
    }

    pub(super) async fn start(
        &mut self,
        options: StartOptions,
        parent: Option<RunId>,
    ) -> Result<()> {
        let services = self.services;
        options.check(services.limits(), services.now())?;
        let action = self.run.as_ref().map(|run| run.start_action(&options));
        let action = action.transpose()?;
        if action == Some(StartAction::ReturnExisting) {
            return Ok(());
        }
        let planned =
            self.catalog
                .plan_start(options, services.random.generate(), services.now())?;
        let mut start = Start { parent, ..planned };
        if let Some(feature) = start.new_feature() {
            services.peers.require_upgraded(feature)?;
        }
        start.in_failure_hook = self.in_failure_hook;
        if start.gated {
            start.lender = self.origin.lender().cloned();
        }
        let component = self.catalog.file(&start.version)?;
        let entry = Entry::State(start.state.clone());
        services
            .programs
            .check_entry(component, &start.workflow, &entry, &start.input)
            .await?;
        // Replacing an open run needs no room, because that run gives up its own.
        let replaces_open_run = self.run.as_ref().is_some_and(|run| !run.is_closed());
        if self.must_not_start && !replaces_open_run {
            return Err(Error::overloaded(format!(
                "`{}` has as many pending runs as its limit allows; try again later",
                start.workflow
            )));
        }

        self.guests.clear();
        if action == Some(StartAction::JoinBurst) {
            self.change()?.join_burst(start);
        } else if self.run.is_some() {
            self.change()?.replace(start);
        } else {
            let run = Run::create(self.key, start, services.now(), self.sender_name());
            *self.run = Some(Box::new(run));
        }
        Ok(())
    }

    async fn trim(&mut self, lineage: u64, before: Seq) -> Result<()> {
        self.existing_run()?;
        if let Some(run) = self.run.as_deref_mut()
            && run.lineage() == lineage
        {
            // Boxed, so that other commands do not carry this future.
            Box::pin(self.partition.reader().trim_streams(run, before)).await?;
            self.stored_run.trim(before);
        }
        Ok(())
    }

    fn answer(&mut self, name: &Name, answer: &Json, is_admin: bool) -> Result<()> {
        let limits = self.services.limits();
        let groups = self.origin.groups();
        let mut change = self.change()?;
        limits.check_value(answer)?;
        let is_in_group = change.is_ask_assigned_to_any(name, groups);
        change.answer(name, answer, is_admin || is_in_group)
    }

    fn answer_by_callback(
        &mut self,
        token: CallbackToken,
        answer: &Json,
        is_admin: bool,
    ) -> Result<()> {
        let services = self.services;
        let groups = self.origin.groups();
        let mut change = self.change()?;
        let name = change.callback_ask(&token, services.now())?;
        services.limits().check_value(answer)?;
        let is_in_group = change.is_ask_assigned_to_any(&name, groups);
        change.answer_by_callback(token, answer, is_admin || is_in_group)
    }

    async fn override_with(&mut self, mut request: Override) -> Result<()> {
        let services = self.services;
        let catalog = self.catalog;
        let run = self.existing_run()?;
        let manifest = &catalog.file(run.version())?.manifest;
        let workflow = manifest.workflow(&run.start().workflow)?;
        prepare_override(services, catalog, run, workflow, &mut request).await?;
        self.change()?
            .override_with(request, workflow, services.limits())
    }

    fn claim(
        &mut self,
        operation_key: OperationKey,
        worker: String,
        lease: Option<Duration>,
    ) -> Result<AckBody> {
        let services = self.services;
        let mut change = self.change()?;
        let ticket = services.random.generate();
        change.claim(operation_key, worker, ticket, lease)?;
        let Some(StepAttempt { step, caller, info }) = change.attempt(operation_key) else {
            return Ok(AckBody::Nothing);
        };
        Ok(AckBody::Task(Box::new(ClaimedStep {
            step: step.clone(),
            caller: caller.clone(),
            info,
            ticket,
        })))
    }

    async fn resume(&mut self) -> Result<()> {
        let stopped = stopped_children(self.partition, self.existing_run()?).await?;
        self.change()?.resume_with(stopped)?;
        self.try_upgrade().await;
        Ok(())
    }

    /// Resumes a child whose parent was resumed. The parent gets a reply in any case, so it is no
    /// error if the child cannot resume.
    async fn revive(&mut self) -> Result<()> {
        let stopped = stopped_children(self.partition, self.existing_run()?).await?;
        let mut change = self.change()?;
        // A child that was paused, or suspended by a limit, waits for its own resume.
        let is_open_again =
            change.status() == Status::Resumable || change.resume_with(stopped).is_ok();
        self.add_watcher()?;
        if is_open_again {
            self.try_upgrade().await;
        }
        Ok(())
    }

    async fn reset(&mut self, to: &ResetTo, receipt: &mut Receipt) -> Result<()> {
        let run = self.existing_run()?;
        let history = read_incarnation(self.partition, run).await?;
        let point = reset_point(&history, to)?;
        let incarnation = self.services.random.generate();
        let undone = run.undone_updates(&history, point);
        let limits = self.services.limits();
        let mut change = self.change()?;
        if to.reapply_updates {
            change.reset_and_reapply(&history, point, incarnation, &undone, limits)?;
        } else {
            change.reset(&history, point, incarnation)?;
            report_dropped_updates(&undone, receipt);
        }
        self.try_upgrade().await;
        Ok(())
    }

    /// Moves an unpinned run to the current version, if its journals replay there.
    pub(super) async fn try_upgrade(&mut self) {
        self.guests.clear();
        if self.run.as_ref().is_none_or(|run| run.start().pinned) {
            return;
        }
        if let Err(error) = self.upgrade().await {
            tracing::debug!(run = %self.key, %error, "the run stays on its version");
        }
    }

    async fn upgrade(&mut self) -> Result<()> {
        let run = self.existing_run()?;
        if run.is_closed() {
            return Err(Error::conflict(format!(
                "run `{}` is {}; only an open run is upgraded",
                self.key.id,
                run.status()
            ))
            .because(reason::RUN_CLOSED));
        }
        let current = &self.catalog.workflow(&run.start().workflow)?.current;
        let mut outdated = Vec::new();
        for (&id, thread) in run.threads() {
            if thread.version != current.digest {
                outdated.push(id);
            }
        }
        if outdated.is_empty() && *run.version() == current.digest {
            return Ok(());
        }
        if let Err(error) = self.services.programs.check_replay(run, current).await {
            if matches!(
                error.kind,
                ErrorKind::NotFound | ErrorKind::Invalid | ErrorKind::Conflict
            ) {
                return Err(Error::conflict(format!(
                    "the run stays on its version until its next transition, because {error}"
                )));
            }
            return Err(error);
        }
        let workflow = current.manifest.workflow(&run.start().workflow)?;
        self.guests.clear();
        self.change()?.upgrade(&current.digest, workflow, outdated);
        Ok(())
    }

    /// Only a workflow's gate may hand out slots. So if reopening a run has given it a slot of a
    /// limited workflow, the run returns the slot and waits at the gate.
    fn requeue_if_limited(&mut self) {
        // The command may have taken a while, so the limit comes from the latest catalog.
        let catalog = self.services.catalog.get();
        if let Some(run) = self.run.as_deref_mut()
            && run.holds_slot()
            && let Ok(catalog) = catalog.namespace(&self.key.namespace)
            && catalog.limits(&run.start().workflow).has_slots()
        {
            run.at(self.services.now()).requeue();
        }
    }
}

fn report_dropped_updates(dropped: &[Arc<Call>], receipt: &mut Receipt) {
    const MAX_LISTED: usize = 200;
    const MAX_IN_WARNING: usize = 10;
    if dropped.is_empty() {
        return;
    }
    let names = dropped.iter().map(|call| call.name.clone());
    receipt.dropped_updates = names.take(MAX_LISTED).collect();
    let mut shown = Vec::new();
    for call in dropped.iter().take(MAX_IN_WARNING) {
        shown.push(format!("`{}` with {}", call.name, call.input.excerpt()));
    }
    if dropped.len() > MAX_IN_WARNING {
        shown.push(format!("and {} more", dropped.len() - MAX_IN_WARNING));
    }
    receipt.warnings.push(format!(
        "the reset dropped updates that the run had acknowledged: {}. Call them again if you \
         need them; next time, --reapply-updates does that for you",
        shown.join(", ")
    ));
}

fn check_report_size(report: &Report, limits: &Limits) -> Result<()> {
    let value = match report {
        Report::Completed(output) => Some(output),
        Report::Failed(failure) => failure.details.as_ref(),
        Report::Canceled => None,
    };
    match value {
        Some(value) => limits.check_value(value),
        None => Ok(()),
    }
}
