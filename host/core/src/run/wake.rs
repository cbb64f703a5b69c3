//! Decides which thread is ready for a turn, and what wakes it.

use super::{Phase, Run, Thread};
use crate::event::Wake;
use crate::guest::{BEHAVIOUR, Response, Seed};
use crate::{Json, Outcome, Seq, ThreadId, Time};

/// Why a thread's next turn begins, and what the thread then sees.
pub(super) struct NextWake {
    pub wake: Wake,
    pub outcome: Outcome,
}

impl Run {
    /// Returns the thread whose turn is next.
    pub fn ready_thread(&mut self) -> Option<ThreadId> {
        while let Some(&thread) = self.maybe_ready.front() {
            if self.next_wake(thread).is_some() {
                return Some(thread);
            }
            self.maybe_ready.pop_front();
        }
        None
    }

    /// Returns what would wake a thread now. That is the earliest, in the history, of its unseen
    /// outcomes, the messages for its receives, and the run's cancel.
    pub(super) fn next_wake(&self, id: ThreadId) -> Option<NextWake> {
        let thread = self.threads.get(&id)?;
        let is_queued = thread.call.is_some() && !self.updating.contains(&id);
        if self.phase != Phase::Running || thread.stopped.is_some() || is_queued {
            return None;
        }
        if !thread.has_begun() {
            return Some(NextWake {
                // `Run::turn` fills in the seed.
                wake: Wake::Begin {
                    seed: Seed::default(),
                    behaviour: BEHAVIOUR,
                },
                outcome: Ok(Json::null()),
            });
        }

        let mut earliest = Earliest::default();
        // In a WASI sleep, a thread sees only the end of that sleep, or a cancel.
        let unseen = match thread.sleeping {
            Some(sleep) => thread
                .unseen
                .iter()
                .find(|unseen| unseen.operation == sleep),
            None => thread.unseen.front(),
        };
        if let Some(unseen) = unseen {
            earliest.offer(
                unseen.seq,
                Wake::Finished(unseen.operation),
                unseen.outcome.clone(),
            );
        }
        if thread.sleeping.is_none() {
            for (channel, receives) in &thread.receives {
                if let Some(messages) = self.channels.get(channel)
                    && let Some((&seq, message)) = messages.first_key_value()
                    && let Some(&receive) = receives.first()
                {
                    earliest.offer(seq, Wake::Message(receive), Ok(message.clone()));
                }
            }
        }
        if let Some(seq) = thread.cancel
            && let Some(cancel) = &self.cancel
        {
            earliest.offer(seq, Wake::Canceled, Err(cancel.failure.clone()));
        }
        if let Some(cancel) = &thread.call_cancel {
            earliest.offer(cancel.seq, Wake::Canceled, Err(cancel.failure.clone()));
        }
        let next = earliest.wake?;
        if next.wake == Wake::Canceled && self.waits_for_stopping_children(id, thread) {
            return None;
        }
        Some(next)
    }
}

/// Keeps the offered wake with the lowest position. If positions are equal, it keeps the first.
#[derive(Default)]
struct Earliest {
    seq: Seq,
    wake: Option<NextWake>,
}

impl Earliest {
    fn offer(&mut self, seq: Seq, wake: Wake, outcome: Outcome) {
        if self.wake.is_none() || seq < self.seq {
            self.seq = seq;
            self.wake = Some(NextWake { wake, outcome });
        }
    }
}

impl Thread {
    /// Returns the response with which a turn begins, both live and in a replay.
    pub(super) fn wake_response(&self, time: Time, wake: &Wake, outcome: Outcome) -> Response {
        match (wake, outcome) {
            (Wake::Finished(operation) | Wake::Message(operation), outcome) => Response::Woken {
                time,
                by: Ok((*operation, outcome)),
                skipped: self.skipped_timers.get(operation).copied(),
            },
            (Wake::Canceled, Err(failure)) => Response::Woken {
                time,
                by: Err(failure),
                skipped: None,
            },
            (Wake::Begin { .. }, _) | (Wake::Canceled, Ok(_)) => Response::Done,
        }
    }
}
