//! The senders of commands that wait for their acknowledgements.

use reprise_core::event::{Event, Recorded};
use reprise_core::{Error, Result, Run, Status};
use tokio::sync::oneshot;
use tokio::time::Instant;

use crate::protocol::{Ack, AckBody, Until};
use crate::services::CatalogCache;

/// Beyond this number of waiters, a new one is acknowledged as soon as its command is durable.
const MAX_WAITING: usize = 10_000;

pub(super) struct Waiter {
    pub respond_to: oneshot::Sender<Result<Ack>>,
    /// An error waits for the commit too, because changes that are not durable may have caused it.
    pub ack: Result<Ack>,
    pub until: Until,
    pub deadline: Instant,
}

impl Waiter {
    pub fn respond(self) {
        self.respond_to.send(self.ack).ok();
    }

    fn is_ready(&self, run: Option<&Run>, now: Instant) -> bool {
        let (Ok(ack), Some(run)) = (&self.ack, run) else {
            return true;
        };
        if self.deadline <= now || self.respond_to.is_closed() {
            return true;
        }
        match self.until {
            Until::Loaded | Until::Durable => true,
            Until::Stopped => !matches!(run.status(), Status::Pending | Status::Running),
            Until::Closed => run.is_closed(),
            Until::Changed(seen) => {
                run.next_seq() != seen || run.is_closed() || run.status() == Status::Resumable
            }
            Until::Started => !run.is_starting(),
            Until::Replied => match &ack.receipt.call {
                Some(call) => !run.threads().contains_key(&call.thread),
                None => true,
            },
        }
    }

    /// Adds to the acknowledgement what the sender has waited for.
    fn fill_body(&mut self, run: &Run, events: &[Recorded], catalog: &CatalogCache) {
        let Ok(ack) = &mut self.ack else { return };
        match self.until {
            Until::Loaded | Until::Durable => {}
            Until::Replied => ack.body = find_reply(events, ack).unwrap_or(AckBody::Nothing),
            Until::Stopped | Until::Closed | Until::Changed(_) | Until::Started => {
                ack.body = AckBody::Run(Box::new(catalog.run_view(run)));
            }
        }
    }
}

#[derive(Default)]
pub(super) struct Waiters {
    waiting: Vec<Waiter>,
}

impl Waiters {
    pub fn add(&mut self, mut waiter: Waiter) {
        if self.waiting.len() >= MAX_WAITING {
            waiter.deadline = Instant::now();
        }
        self.waiting.push(waiter);
    }

    pub fn has_room(&self) -> bool {
        self.waiting.len() < 2 * MAX_WAITING
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.waiting.iter().map(|waiter| waiter.deadline).min()
    }

    /// Makes each waiter ready as soon as its command is durable.
    pub fn end_all_waits(&mut self) {
        let now = Instant::now();
        for waiter in &mut self.waiting {
            waiter.deadline = now;
        }
    }

    pub fn fail_all(&mut self, error: &Error) {
        for waiter in self.waiting.drain(..) {
            waiter.respond_to.send(Err(error.clone())).ok();
        }
    }

    /// Takes the waiters to respond to when the run, as it is now, has become durable.
    ///
    /// `events` are the events since the last call. A partition that is draining ends every wait.
    pub fn take_ready(
        &mut self,
        run: Option<&Run>,
        events: &[Recorded],
        catalog: &CatalogCache,
        is_draining: bool,
    ) -> Vec<Waiter> {
        let now = Instant::now();
        let mut ready: Vec<Waiter> = self
            .waiting
            .extract_if(.., |waiter| is_draining || waiter.is_ready(run, now))
            .collect();
        if let Some(run) = run {
            for waiter in &mut ready {
                waiter.fill_body(run, events, catalog);
            }
        }
        ready
    }
}

fn find_reply(events: &[Recorded], ack: &Ack) -> Option<AckBody> {
    let call = ack.receipt.call.as_ref()?;
    for recorded in events {
        if let Event::Ended { thread, end } = &recorded.event
            && *thread == call.thread
        {
            return Some(AckBody::Reply(end.reply()));
        }
    }
    None
}
