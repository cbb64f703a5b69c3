//! The steps of one run that wait for a slot.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use reprise_core::event::OperationKey;
use reprise_core::{Run, Time};

use crate::services::{Holder, Line, Slot, SlotAddress, SlotPool, SlotReply};

/// The steps wait in one queue for each pool, so that native steps with no worker hold up no other.
#[derive(Default)]
pub(super) struct SlotQueues {
    queues: Vec<SlotQueue>,
}

struct SlotQueue {
    pool: Arc<SlotPool>,
    /// The steps, oldest first.
    order: BTreeSet<(Time, OperationKey)>,
    steps: BTreeMap<OperationKey, QueuedStep>,
    /// The pool will send the run a slot.
    is_in_line: bool,
}

/// An attempt that a commit has asked for.
#[derive(Clone, Copy)]
pub(super) struct QueuedStep {
    pub operation_key: OperationKey,
    pub id: AttemptId,
    pub since: Time,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct AttemptId {
    pub incarnation: u64,
    pub number: u32,
}

pub(super) fn holder_of(run: &Run) -> Holder {
    Holder {
        line: Line {
            namespace: run.key().namespace.clone(),
            workflow: run.start().workflow.clone(),
        },
        run: Some(run.key().id.clone()),
    }
}

impl SlotQueues {
    pub fn is_empty(&self) -> bool {
        self.queues.is_empty()
    }

    pub fn steps(&self) -> impl Iterator<Item = OperationKey> {
        let queues = self.queues.iter();
        queues.flat_map(|queue| queue.steps.keys().copied())
    }

    pub fn insert(&mut self, pool: Arc<SlotPool>, step: QueuedStep) {
        let mut queues = self.queues.iter();
        let index = match queues.position(|queue| Arc::ptr_eq(&queue.pool, &pool)) {
            Some(index) => index,
            None => {
                self.queues.push(SlotQueue {
                    pool,
                    order: BTreeSet::new(),
                    steps: BTreeMap::new(),
                    is_in_line: false,
                });
                self.queues.len() - 1
            }
        };
        let queue = &mut self.queues[index];
        queue.order.insert((step.since, step.operation_key));
        queue.steps.insert(step.operation_key, step);
    }

    pub fn remove(&mut self, operation_key: OperationKey) {
        for queue in &mut self.queues {
            if let Some(step) = queue.steps.remove(&operation_key) {
                queue.order.remove(&(step.since, operation_key));
            }
        }
        self.queues.retain(|queue| !queue.order.is_empty());
    }

    /// Takes the step that should get a slot which a pool has sent.
    pub fn take_for(&mut self, slot: &Slot) -> Option<QueuedStep> {
        let mut queues = self.queues.iter_mut();
        let queue = queues.find(|queue| slot.is_from(&queue.pool))?;
        queue.is_in_line = false;
        let (_, operation_key) = queue.order.first()?;
        let step = *queue.steps.get(operation_key)?;
        self.remove(step.operation_key);
        Some(step)
    }

    /// Takes a step for which a slot is free now. If there is none, the run has joined each line
    /// that had room.
    pub fn request(&mut self, run: &Run, address: &SlotAddress) -> Option<(QueuedStep, Slot)> {
        for queue in &mut self.queues {
            if queue.is_in_line {
                continue;
            }
            match queue.pool.request(holder_of(run), address) {
                SlotReply::Granted(slot) => return Some((self.take_for(&slot)?, slot)),
                SlotReply::InLine => queue.is_in_line = true,
                SlotReply::LineIsFull => {}
            }
        }
        None
    }
}
