//! The queue of commands for each run that is in memory, and the bound on the number of such runs.

use std::collections::HashMap;

use parking_lot::Mutex;
use reprise_core::{Error, Result, RunKey};
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{mpsc, oneshot};

use crate::protocol::{Ack, Envelope};

const MAX_QUEUED_COMMANDS: usize = 4096;

pub(super) struct QueuedCommand {
    pub envelope: Box<Envelope>,
    pub respond_to: oneshot::Sender<Result<Ack>>,
}

/// The end of a run's queue that its actor reads.
pub(super) struct Mailbox {
    pub key: RunKey,
    pub commands: mpsc::Receiver<QueuedCommand>,
}

/// A run has at most one mailbox, and so at most one actor. That is why its turns never overlap.
pub(super) struct Mailboxes {
    max_runs: usize,
    senders: Mutex<HashMap<RunKey, mpsc::Sender<QueuedCommand>>>,
}

impl Mailboxes {
    pub fn new(max_runs: usize) -> Self {
        Self {
            max_runs,
            senders: Mutex::default(),
        }
    }

    /// Queues a command for its run. If the run had no mailbox, this returns the new one, and the
    /// caller must spawn an actor for it.
    pub fn send(&self, mut command: QueuedCommand) -> Result<Option<Mailbox>> {
        let mut senders = self.senders.lock();
        if let Some(sender) = senders.get(&command.envelope.key) {
            match sender.try_send(command) {
                Ok(()) => return Ok(None),
                Err(TrySendError::Full(_)) => {
                    return Err(Error::overloaded(
                        "the run has too many requests; try again",
                    ));
                }
                // The actor has panicked. The stored run is intact, so a new actor loads it again.
                Err(TrySendError::Closed(returned)) => command = returned,
            }
        }
        self.check_room(senders.len(), &command.envelope)?;
        let key = command.envelope.key.clone();
        let (sender, commands) = mpsc::channel(MAX_QUEUED_COMMANDS);
        sender.try_send(command).ok();
        senders.insert(key.clone(), sender);
        Ok(Some(Mailbox { key, commands }))
    }

    fn check_room(&self, loaded: usize, envelope: &Envelope) -> Result<()> {
        if loaded >= self.max_runs && !envelope.continues_work() {
            return Err(Error::overloaded(format!(
                "{} runs are at work in this partition; try again later",
                self.max_runs
            )));
        }
        // Accepted work gets more room, because the runs that fill the partition may be waiting for
        // exactly these commands.
        if loaded >= 2 * self.max_runs {
            return Err(Error::overloaded("the partition is full"));
        }
        Ok(())
    }

    /// Removes a mailbox, unless a command has arrived in it. Returns whether it was removed.
    pub fn remove_if_empty(&self, mailbox: &Mailbox) -> bool {
        // Commands are sent under this lock too, so none can arrive between the check and the
        // removal.
        let mut senders = self.senders.lock();
        if !mailbox.commands.is_empty() {
            return false;
        }
        senders.remove(&mailbox.key).is_some()
    }

    pub fn count(&self) -> usize {
        self.senders.lock().len()
    }

    /// Returns whether so many runs are in memory that idle ones should leave at once.
    pub fn is_crowded(&self) -> bool {
        self.count() > self.max_runs / 8
    }
}

#[cfg(test)]
mod tests {
    use reprise_core::ErrorKind;
    use reprise_core::command::Command;

    use super::*;
    use crate::testing::run_key;

    fn send(mailboxes: &Mailboxes, id: &str, command: Command) -> Result<Option<Mailbox>> {
        let envelope = Box::new(Envelope::new(run_key(id), command));
        mailboxes.send(QueuedCommand {
            envelope,
            respond_to: oneshot::channel().0,
        })
    }

    #[test]
    fn a_full_partition_refuses_new_work_before_accepted_work() {
        let mailboxes = Mailboxes::new(1);
        let _first = send(&mailboxes, "a", Command::Touch).unwrap();
        let refused = send(&mailboxes, "b", Command::Touch).err().unwrap();
        assert_eq!(refused.kind, ErrorKind::Overloaded);
        assert!(send(&mailboxes, "a", Command::Touch).unwrap().is_none());

        assert!(send(&mailboxes, "b", Command::Admit).unwrap().is_some());
        assert!(send(&mailboxes, "c", Command::Admit).is_err());
    }

    #[test]
    fn a_mailbox_with_a_command_in_it_is_not_removed() {
        let mailboxes = Mailboxes::new(1);
        let mut mailbox = send(&mailboxes, "a", Command::Touch).unwrap().unwrap();
        assert!(!mailboxes.remove_if_empty(&mailbox));
        mailbox.commands.try_recv().ok().unwrap();
        assert!(mailboxes.remove_if_empty(&mailbox));
        assert_eq!(mailboxes.count(), 0);
    }

    #[test]
    fn a_run_whose_actor_has_panicked_gets_a_new_mailbox() {
        let mailboxes = Mailboxes::new(2);
        drop(send(&mailboxes, "a", Command::Touch));
        let mailbox = send(&mailboxes, "a", Command::Touch).unwrap().unwrap();
        assert_eq!(mailbox.commands.len(), 1);
    }
}
