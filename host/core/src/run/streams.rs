//! How a run's turns, steps and events change its streams.

use std::collections::{BTreeMap, BTreeSet};

use super::{Change, Progress, Run};
use crate::event::{Event, OperationKey};
use crate::streams::{
    Batch, Discard, Emitted, Emitter, Sender, StreamChanges, Streams, superseded,
};
use crate::{Limits, Name, Result, Seq, ThreadId};

/// The values that a turn has emitted so far. They are stored only if the turn commits.
#[derive(Default)]
pub(super) struct TurnValues {
    values: Vec<Emitted>,
    /// Their size in each stream.
    bytes: BTreeMap<Name, usize>,
}

impl TurnValues {
    /// Adds a value, unless that would take the run over a limit on streams.
    pub fn add(&mut self, streams: &Streams, emitted: Emitted, limits: &Limits) -> Result<()> {
        let is_new_stream = !self.bytes.contains_key(&emitted.stream);
        let bytes = self.bytes.entry(emitted.stream.clone()).or_default();
        *bytes += emitted.bytes();
        streams.check_size(&emitted.stream, *bytes, limits)?;
        if is_new_stream {
            streams.check_room(&self.bytes, limits)?;
        }
        self.values.push(emitted);
        Ok(())
    }
}

impl Run {
    pub fn streams(&self) -> &Streams {
        &self.streams
    }

    /// Gives a run that has been loaded the record of its streams.
    pub fn restore_streams(&mut self, streams: Streams) {
        self.streams = streams;
    }

    /// Returns `None` if the streams have not changed since the last call.
    pub fn take_stream_changes(&mut self) -> Option<StreamChanges> {
        self.streams.take_changes()
    }

    /// Drops a stream's entries before `first_id`, whose values have the size `bytes_before`.
    pub fn trim_stream(&mut self, stream: &Name, first_id: u64, bytes_before: u64) {
        self.streams.trim(stream, first_id, bytes_before);
    }

    /// Call this for each event that a decision emits. A fold does not, since the stored streams
    /// already have its effect.
    pub(super) fn update_streams(&mut self, event: &Event) {
        let seq = self.next_seq;
        if let Event::Retrying { operation_key } = event {
            self.streams.discard_step(seq, *operation_key);
        } else if let Event::Claimed { operation_key, .. } = event {
            self.streams.discard_claim(seq, *operation_key);
        } else if let Event::Finished {
            operation_key,
            outcome: Ok(_),
            ..
        } = event
        {
            self.streams.keep_step(*operation_key);
        } else if let Event::Ended { thread, .. } = event {
            self.streams.keep_thread(*thread);
        } else if let Event::Started(_) = event {
            self.streams.forget_steps();
            self.streams.discard_everywhere(seq, &Discard::All);
        } else if let Event::Reset { .. } = event {
            self.streams.forget_steps();
        }
    }

    pub(super) fn journal_length(&self, thread: ThreadId) -> usize {
        self.threads
            .get(&thread)
            .map_or(0, |thread| thread.journal.len())
    }

    pub(super) fn open_step_names(&self) -> BTreeSet<Name> {
        let steps = self
            .open_operations()
            .filter_map(|(_, open)| open.operation.step());
        steps.map(|step| step.name.clone()).collect()
    }

    /// Finds the open step whose `info` has this idempotency key and attempt.
    fn find_attempt(&self, idempotency_key: &str, attempt: u32) -> Option<OperationKey> {
        let (_incarnation, rest) = idempotency_key.split_once('-')?;
        let key: OperationKey = rest.replacen('-', ".", 1).parse().ok()?;
        let info = self.attempt(key)?.info;
        let is_waiting = matches!(self.open_operation(key)?.progress, Progress::Backoff { .. });
        if info.idempotency_key != idempotency_key || info.attempt != attempt || is_waiting {
            return None;
        }
        Some(key)
    }
}

impl Change<'_> {
    /// Adds a step's values to the run's streams.
    pub fn add_batch(&mut self, emitter: &Emitter, batch: Batch, limits: &Limits) -> Result<()> {
        let operation_key = match emitter {
            Emitter::Attempt {
                idempotency_key,
                attempt,
            } => match self.find_attempt(idempotency_key, *attempt) {
                Some(key) if !self.is_closed() => key,
                Some(_) | None => return Err(superseded()),
            },
            Emitter::Claim {
                operation_key,
                ticket,
            } => {
                // The worker of a canceled step learns of the cancel from its next heartbeat.
                if self.is_revoked(*operation_key, *ticket)? {
                    return Ok(());
                }
                *operation_key
            }
        };
        let Some(attempt) = self.attempt(operation_key) else {
            return Err(superseded());
        };
        let sender = Sender {
            operation_key,
            step: attempt.step.name.clone(),
            is_claimed: matches!(emitter, Emitter::Claim { .. }),
        };
        let seq = self.next_seq;
        self.run.streams.add_from_step(seq, sender, batch, limits)
    }

    /// Call this just before the turn's event.
    pub(super) fn add_turn_values(&mut self, thread: ThreadId, emitted: TurnValues) {
        if !emitted.values.is_empty() {
            let seq = self.next_seq;
            let turn = self.journal_length(thread);
            self.run
                .streams
                .add_from_turn(seq, thread, turn, emitted.values);
        }
    }

    pub(super) fn discard(&mut self, discard: &Discard) {
        let seq = self.next_seq;
        self.run.streams.discard_everywhere(seq, discard);
    }

    /// Tells readers to drop what a reset undoes. `open` are the steps that were open just before
    /// the event `to`, and `past` is the run that the reset goes back to.
    pub(super) fn discard_for_reset(&mut self, to: Seq, open: &BTreeSet<Name>, past: &Run) {
        let repeated = past.open_step_names();
        self.discard(&Discard::Reset {
            to,
            kept: open.difference(&repeated).cloned().collect(),
            repeated,
        });
    }
}

#[cfg(test)]
mod tests;
