//! The queue of commands for each run that is in memory, and the bound on the number of such runs.
//!
//! The bound counts the runs that are *at work*. A run that stays in memory for a running step, or
//! for a client that waits, is *pinned*. It does not count, because those have bounds of their own.
//! So the runs that count always leave soon, and nothing can keep a partition full.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use reprise_core::{Error, Name, Result, RunKey};
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore, mpsc, oneshot};

use super::priority::Priority;
use crate::protocol::{Ack, Envelope};
use crate::services::Slot;

const MAX_QUEUED_COMMANDS: usize = 4096;
/// The last places in a run's queue are kept for timers and operators.
const RESERVED_COMMANDS: usize = 64;
const FEW_RUNS: usize = 64;
/// Beyond this number of runs that clients wait for, a wait ends at once.
const MAX_AWAITED_RUNS: usize = 20_000;

pub(super) struct QueuedCommand {
    pub envelope: Box<Envelope>,
    pub respond_to: oneshot::Sender<Result<Ack>>,
}

/// A command that found no room, and why.
pub(super) struct Refused {
    pub command: QueuedCommand,
    pub error: Error,
}

/// The end of a run's queue that its actor reads.
pub(super) struct Mailbox {
    pub key: RunKey,
    pub commands: mpsc::Receiver<QueuedCommand>,
    pub slots: Arc<SlotTray>,
    is_pinned: bool,
    pinned_runs: Arc<AtomicUsize>,
}

/// Brings step slots to an actor, and shows others which of its steps have one.
#[derive(Default)]
pub(super) struct SlotTray {
    granted: Mutex<Vec<Slot>>,
    pub arrived: Notify,
    /// While any step waits for a slot, this has the names of the steps that are running.
    pub running_steps: Mutex<Option<Vec<Name>>>,
}

impl SlotTray {
    pub fn take(&self) -> Vec<Slot> {
        std::mem::take(&mut self.granted.lock())
    }
}

impl Mailbox {
    pub fn set_pinned(&mut self, is_pinned: bool) {
        if is_pinned && !self.is_pinned {
            self.pinned_runs.fetch_add(1, Ordering::Relaxed);
        } else if self.is_pinned && !is_pinned {
            self.pinned_runs.fetch_sub(1, Ordering::Relaxed);
        }
        self.is_pinned = is_pinned;
    }
}

impl Drop for Mailbox {
    fn drop(&mut self) {
        self.set_pinned(false);
    }
}

/// The end of a run's queue that others write to.
struct Address {
    commands: mpsc::Sender<QueuedCommand>,
    /// This is weak, so that an actor which has panicked keeps no slot.
    slots: Weak<SlotTray>,
}

/// A run has at most one mailbox, and so at most one actor. That is why its turns never overlap.
pub(super) struct Mailboxes {
    max_runs: usize,
    addresses: Mutex<HashMap<RunKey, Address>>,
    pinned_runs: Arc<AtomicUsize>,
    /// Bounds the runs that clients' waits keep in memory.
    awaited_runs: Arc<Semaphore>,
}

impl Mailboxes {
    pub fn new(max_runs: usize) -> Self {
        Self {
            max_runs,
            addresses: Mutex::default(),
            pinned_runs: Arc::default(),
            awaited_runs: Arc::new(Semaphore::new(MAX_AWAITED_RUNS)),
        }
    }

    /// Queues a command for its run. If the run had no mailbox, this returns the new one, and the
    /// caller must spawn an actor for it.
    pub fn send(
        &self,
        command: QueuedCommand,
        priority: Priority,
    ) -> Result<Option<Mailbox>, Refused> {
        let mut addresses = self.addresses.lock();
        let at_work = self.at_work(addresses.len());
        // A closed queue's actor has panicked. The stored run is intact, so it is loaded again.
        let address = addresses
            .get(&command.envelope.key)
            .filter(|address| !address.commands.is_closed());
        if let Err(error) = self.check_room(address, at_work, priority) {
            return Err(Refused { command, error });
        }
        if let Some(address) = address {
            address.commands.try_send(command).ok();
            return Ok(None);
        }
        let (address, mailbox) = self.open(command.envelope.key.clone());
        address.commands.try_send(command).ok();
        addresses.insert(mailbox.key.clone(), address);
        Ok(Some(mailbox))
    }

    fn check_room(
        &self,
        address: Option<&Address>,
        at_work: usize,
        priority: Priority,
    ) -> Result<()> {
        let mut has_room = at_work < priority.max_runs(self.max_runs);
        if let Some(address) = address {
            let reserved = if priority >= Priority::Timer {
                0
            } else {
                RESERVED_COMMANDS
            };
            if address.commands.capacity() <= reserved {
                return Err(Error::overloaded(
                    "the run has too many requests; try again",
                ));
            }
            // The run needs no more room. But a stream of requests must not keep it in the reserve
            // for timers and operators.
            has_room |= at_work <= Priority::Delivery.max_runs(self.max_runs);
            has_room |= priority >= Priority::Timer;
        }
        if !has_room {
            return Err(Error::overloaded(format!(
                "the partition is at work on {} runs, which is the limit `loaded_runs`; try again \
                 later",
                self.max_runs
            )));
        }
        Ok(())
    }

    /// Gives a slot to a run, and returns a new mailbox as [`Self::send`] does. The run always has
    /// room, because the slot pins it.
    pub fn grant(&self, key: RunKey, slot: Slot) -> Option<Mailbox> {
        let mut addresses = self.addresses.lock();
        if let Some(tray) = addresses.get(&key).and_then(|known| known.slots.upgrade()) {
            tray.granted.lock().push(slot);
            tray.arrived.notify_one();
            return None;
        }
        let (address, mut mailbox) = self.open(key.clone());
        mailbox.slots.granted.lock().push(slot);
        mailbox.set_pinned(true);
        addresses.insert(key, address);
        Some(mailbox)
    }

    fn open(&self, key: RunKey) -> (Address, Mailbox) {
        let (sender, commands) = mpsc::channel(MAX_QUEUED_COMMANDS);
        let slots = Arc::default();
        let address = Address {
            commands: sender,
            slots: Arc::downgrade(&slots),
        };
        let mailbox = Mailbox {
            key,
            commands,
            slots,
            is_pinned: false,
            pinned_runs: self.pinned_runs.clone(),
        };
        (address, mailbox)
    }

    /// Removes a mailbox, unless something has arrived in it. Returns whether it was removed.
    pub fn remove_if_empty(&self, mailbox: &Mailbox) -> bool {
        // Commands and slots are sent under this lock too, so none can arrive between the check and
        // the removal.
        let mut addresses = self.addresses.lock();
        if !mailbox.commands.is_empty() || !mailbox.slots.granted.lock().is_empty() {
            return false;
        }
        addresses.remove(&mailbox.key).is_some()
    }

    /// Returns a permit to keep a run in memory for the clients that wait for it, if there is room.
    pub fn try_await(&self) -> Option<OwnedSemaphorePermit> {
        self.awaited_runs.clone().try_acquire_owned().ok()
    }

    /// Returns `None` if the run is not in memory.
    pub fn slot_tray(&self, key: &RunKey) -> Option<Arc<SlotTray>> {
        self.addresses.lock().get(key)?.slots.upgrade()
    }

    pub fn count(&self) -> usize {
        self.addresses.lock().len()
    }

    fn at_work(&self, loaded: usize) -> usize {
        loaded.saturating_sub(self.pinned_runs.load(Ordering::Relaxed))
    }

    pub fn pressure(&self) -> Pressure {
        let at_work = self.at_work(self.count());
        if at_work >= self.max_runs {
            Pressure::Full
        } else if at_work > self.max_runs / 8 {
            Pressure::Crowded
        } else if at_work > FEW_RUNS {
            Pressure::Busy
        } else {
            Pressure::Low
        }
    }
}

/// How soon the runs in memory should make room for others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Pressure {
    Low,
    /// Runs that only wait to try a delivery again leave, and come back a few at a time. Otherwise
    /// their tries could take the CPU from the receiver that they wait for.
    Busy,
    /// Idle runs leave at once.
    Crowded,
    /// New work is being refused, so even runs that will soon be needed leave.
    Full,
}

#[cfg(test)]
mod tests {
    use reprise_core::command::Command;

    use super::*;
    use crate::testing::run_key;

    fn send(mailboxes: &Mailboxes, id: &str, priority: Priority) -> Result<Option<Mailbox>> {
        let command = QueuedCommand {
            envelope: Box::new(Envelope::new(run_key(id), Command::Touch)),
            respond_to: oneshot::channel().0,
        };
        let sent = mailboxes.send(command, priority);
        sent.map_err(|refused| refused.error)
    }

    #[test]
    fn each_priority_has_room_that_the_ones_before_it_cannot_fill() {
        use Priority::{Control, Delivery, NewWork, Reload, Timer};
        let mailboxes = Mailboxes::new(1);
        let mut loaded = Vec::new();
        for priority in [NewWork, Reload, Delivery, Timer, Control] {
            let id = format!("{priority:?}");
            loaded.push(send(&mailboxes, &id, priority).unwrap().unwrap());
            assert!(send(&mailboxes, "another", priority).is_err());
        }
        assert!(send(&mailboxes, "Control", NewWork).is_err());
        assert!(send(&mailboxes, "admitted", Priority::Admission).is_ok());
        assert!(send(&mailboxes, "NewWork", Control).unwrap().is_none());
    }

    #[test]
    fn a_pinned_run_does_not_count() {
        let mailboxes = Mailboxes::new(1);
        let mut first = send(&mailboxes, "a", Priority::NewWork).unwrap().unwrap();
        assert!(send(&mailboxes, "a", Priority::NewWork).unwrap().is_none());
        first.set_pinned(true);
        assert!(send(&mailboxes, "b", Priority::NewWork).is_ok());
    }

    #[test]
    fn an_operator_gets_through_to_a_run_with_too_many_requests() {
        let mailboxes = Mailboxes::new(1);
        let _mailbox = send(&mailboxes, "a", Priority::NewWork);
        while send(&mailboxes, "a", Priority::NewWork).is_ok() {}
        assert!(send(&mailboxes, "a", Priority::Control).is_ok());
    }

    #[test]
    fn a_mailbox_with_a_command_in_it_is_not_removed() {
        let mailboxes = Mailboxes::new(1);
        let mut mailbox = send(&mailboxes, "a", Priority::NewWork).unwrap().unwrap();
        assert!(!mailboxes.remove_if_empty(&mailbox));
        mailbox.commands.try_recv().ok().unwrap();
        assert!(mailboxes.remove_if_empty(&mailbox));
        assert_eq!(mailboxes.count(), 0);
    }

    #[test]
    fn a_run_whose_actor_has_panicked_gets_a_new_mailbox() {
        let mailboxes = Mailboxes::new(2);
        drop(send(&mailboxes, "a", Priority::NewWork));
        let mailbox = send(&mailboxes, "a", Priority::NewWork).unwrap().unwrap();
        assert_eq!(mailbox.commands.len(), 1);
    }
}
