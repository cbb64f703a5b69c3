//! Those who wait for a run's acknowledgement.

use reprise_core::event::{Event, Recorded};
use reprise_core::{Error, Result, Run, Status};
use tokio::sync::oneshot;
use tokio::time::Instant;

use crate::shard::Shard;
use crate::{Ack, Answer, Until};

/// Beyond this many, further waits are cut short.
const MOST_WAITING: usize = 10_000;

pub(super) struct Waiter {
    pub to: oneshot::Sender<Result<Ack>>,
    /// A refusal waits for the commit too, since it may rest on changes that are not durable yet.
    pub ack: Result<Ack>,
    pub until: Until,
    pub deadline: Instant,
}

pub(super) struct Reply(Waiter);

impl Reply {
    pub fn send(self) {
        self.0.to.send(self.0.ack).ok();
    }
}

#[derive(Default)]
pub(super) struct Waiters(Vec<Waiter>);

impl Waiters {
    pub fn add(&mut self, mut waiter: Waiter) {
        if self.0.len() >= MOST_WAITING {
            waiter.deadline = Instant::now();
        }
        self.0.push(waiter);
    }

    pub fn has_room(&self) -> bool {
        self.0.len() < 2 * MOST_WAITING
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.0.iter().map(|waiter| waiter.deadline).min()
    }

    pub fn fail_all(&mut self, error: &Error) {
        self.0
            .drain(..)
            .for_each(|waiter| drop(waiter.to.send(Err(error.clone()))));
    }

    /// The replies that are due once the run, as it is now, is durable. `events` are those since the last call.
    pub fn settle(&mut self, shard: &Shard, run: Option<&Run>, events: &[Recorded]) -> Vec<Reply> {
        let (now, is_draining) = (Instant::now(), shard.draining.is_cancelled());
        let is_due = |waiter: &mut Waiter| match (&waiter.ack, run) {
            (Ok(ack), Some(run)) => {
                is_draining
                    || waiter.deadline <= now
                    || waiter.to.is_closed()
                    || holds(waiter.until, ack, run)
            }
            _ => true,
        };
        let replies = self.0.extract_if(.., is_due).map(|mut waiter| {
            if let (Ok(ack), Some(run)) = (&mut waiter.ack, run) {
                match waiter.until {
                    Until::Loaded | Until::Durable => {}
                    Until::Replied => {
                        ack.answer = reply_among(events, ack).unwrap_or(Answer::Nothing)
                    }
                    _ => ack.answer = Answer::Run(Box::new(shard.engine.view(run))),
                }
            }
            Reply(waiter)
        });
        replies.collect()
    }
}

fn holds(until: Until, ack: &Ack, run: &Run) -> bool {
    match until {
        Until::Loaded | Until::Durable => true,
        Until::Stopped => !matches!(run.status(), Status::Pending | Status::Running),
        Until::Closed => run.is_closed(),
        Until::Changed(seen) => {
            run.next_seq() != seen || run.is_closed() || run.status() == Status::Resumable
        }
        Until::Started => !run.is_starting(),
        Until::Replied => ack
            .receipt
            .call
            .as_ref()
            .is_none_or(|(thread, _)| !run.threads().contains_key(thread)),
    }
}

fn reply_among(events: &[Recorded], ack: &Ack) -> Option<Answer> {
    let (call, _) = ack.receipt.call.as_ref()?;
    events.iter().find_map(|recorded| match &recorded.event {
        Event::Ended { thread, end } if thread == call => Some(Answer::Reply(end.reply())),
        _ => None,
    })
}
