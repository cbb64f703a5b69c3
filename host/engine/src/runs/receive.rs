//! How a run's actor takes one command from its mailbox, and applies it at most once.

use reprise_core::Result;
use reprise_core::command::Command;
use reprise_store::ReceiptKey;
use tokio::time::Instant;

use super::actor::{Effects, RunActor};
use super::commands::CommandHandler;
use super::family::interpret;
use super::mailbox::QueuedCommand;
use super::outbox::OutboxSender;
use super::receipts::{cancel_receipt_key, command_id, is_repeat, receipt_key, starter, value_id};
use super::steps::StepRunner;
use super::waiters::Waiter;
use crate::protocol::{Ack, AckBody, Envelope, Origin, Receipt, Until};

impl RunActor {
    pub(super) async fn receive(&mut self, command: QueuedCommand) -> Result<()> {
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
        if envelope.command.deletes() || self.may_read_history(&envelope.command) {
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

    /// The resume of a closed run reads the history too, and a parent's start may be such a resume.
    fn may_read_history(&self, command: &Command) -> bool {
        let is_closed = self.run.as_ref().is_some_and(|run| run.is_closed());
        let may_resume = command.may_reopen() || matches!(command, Command::Start(_));
        command.reads_history() || (is_closed && may_resume)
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
            in_failure_hook,
            ..
        } = envelope;
        let command_id = command_id(&origin, &command);
        let value_id = value_id(&origin, &command);
        let cancel_key = cancel_receipt_key(&origin, &command);
        let earlier = self
            .find_receipt(receipt_key(&origin, self.run.as_deref()))
            .await?;
        let earlier_cancel = self.find_receipt(cancel_key.clone()).await?;
        for receipt in earlier.iter().chain(&earlier_cancel) {
            if is_repeat(&origin, command_id, value_id, receipt)? {
                return Ok(Ack {
                    receipt: receipt.clone(),
                    body: AckBody::Nothing,
                });
            }
        }

        let is_cancel = matches!(command, Command::Cancel(_));
        let starter = starter(&origin, &command).or(earlier.as_ref().and_then(|it| it.starter));
        let command = interpret(command, &origin, self.run.as_deref(), earlier.as_ref())?;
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
                starter,
                ..Receipt::default()
            },
            body: AckBody::Nothing,
        };
        let deletes_run = command.as_ref().is_some_and(Command::deletes);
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
            in_failure_hook,
        };
        if let Some(command) = command {
            handler.handle(command, &mut ack).await?;
        }

        // The key is computed again, because the command may have created the run.
        let mut key = receipt_key(&origin, self.run.as_deref());
        if is_cancel {
            key = cancel_key.or(key);
        }
        if let Some(key) = key {
            self.receipts.insert(key, ack.receipt.clone());
        }
        if deletes_run {
            self.delete_run().await;
        }
        Ok(ack)
    }

    async fn find_receipt(&mut self, key: Option<ReceiptKey>) -> Result<Option<Receipt>> {
        let Some(key) = key else { return Ok(None) };
        let partition = &self.context.partition;
        self.receipts.find(partition, &self.key, &key).await
    }

    async fn delete_run(&mut self) {
        let Some(run) = self.run.take() else { return };
        let commit = std::mem::take(&mut self.stored_run).delete(&run);
        self.steps = StepRunner::default();
        self.outbox = OutboxSender::default();
        self.submit(commit, Effects::default()).await;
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
