//! The values that a step has emitted, until they are sent to its run.

use std::collections::VecDeque;

use parking_lot::Mutex;
use reprise_core::streams::{Batch, Emitted};
use reprise_core::{Failure, Limits, kind};
use tokio::sync::Notify;

/// A batch takes no further value once it has this size. A hosted step waits while it has this
/// much in its buffer. With one more value, a batch still fits the 1 MiB that many proxies allow.
const BATCH_BYTES: usize = 512 << 10;
/// What a value takes in memory beyond its text and the name of its stream.
const BYTES_PER_VALUE: usize = 64;

#[derive(Default)]
pub struct EmitBuffer {
    state: Mutex<State>,
    changed: Notify,
}

#[derive(Default)]
struct State {
    values: VecDeque<Emitted>,
    bytes: usize,
    /// How many values of this execution have been taken.
    taken: u64,
    /// How often the step has begun again with this buffer.
    restarts: u64,
    /// The run has not been told of the last restart yet.
    must_announce: bool,
    /// Why no more values are accepted.
    failure: Option<Failure>,
}

fn size_of_value(emitted: &Emitted) -> usize {
    BYTES_PER_VALUE + emitted.stream.len() + emitted.bytes()
}

/// What the step's side does.
impl EmitBuffer {
    /// Adds a value. After a failure, the attempt fails whatever its code does next.
    pub fn push(&self, stream: &str, value: &str, limits: &Limits) -> Result<(), Failure> {
        let parsed = Emitted::parse(stream, value, limits);
        let mut state = self.state.lock();
        if state.failure.is_none() {
            match parsed {
                // Only a native step gets this far, because a process cannot be made to wait.
                Ok(_) if state.bytes > limits.stream_bytes.max(BATCH_BYTES) => {
                    let message = "the step has emitted over `stream_bytes` that the daemon has \
                                   not stored yet; emit less, or raise that under [limits]";
                    state.failure = Some(Failure::new(kind::LIMIT, message).retryable());
                }
                Ok(emitted) => {
                    state.bytes += size_of_value(&emitted);
                    state.values.push_back(emitted);
                }
                Err(error) => state.failure = Some(error.into()),
            }
        }
        self.changed.notify_waiters();
        match &state.failure {
            Some(failure) => Err(failure.clone()),
            None => Ok(()),
        }
    }

    /// Waits until the buffer has room. It also lets the first value of a batch be sent at once,
    /// even if the step goes on to compute.
    pub async fn wait_for_room(&self) {
        if self.state.lock().values.len() == 1 {
            tokio::task::yield_now().await;
        }
        self.wait_until(|state| state.bytes < BATCH_BYTES || state.failure.is_some())
            .await;
    }

    /// Says that the step begins again, so that readers must discard its earlier values.
    pub fn restart(&self) {
        let mut state = self.state.lock();
        *state = State {
            restarts: state.restarts + 1,
            must_announce: true,
            ..State::default()
        };
        self.changed.notify_waiters();
    }
}

/// What the sender's side does.
impl EmitBuffer {
    /// Returns whether the step has had anything to do with streams.
    pub fn is_used(&self) -> bool {
        let state = self.state.lock();
        state.has_news() || state.taken > 0
    }

    /// Waits until [`Self::take`] has something to return.
    pub async fn wait_for_news(&self) {
        self.wait_until(State::has_news).await;
    }

    /// Takes the next batch. A failure comes after the values that were emitted before it.
    ///
    /// `execution` must be the same random number on each call.
    pub fn take(&self, execution: u64) -> Result<Option<Batch>, Failure> {
        let mut state = self.state.lock();
        let mut batch = state.empty_batch(execution);
        if std::mem::take(&mut state.must_announce) {
            return Ok(Some(batch));
        }
        let mut bytes = 0;
        while bytes < BATCH_BYTES
            && let Some(emitted) = state.values.pop_front()
        {
            bytes += size_of_value(&emitted);
            batch.values.push(emitted);
        }
        if batch.values.is_empty() {
            return match &state.failure {
                Some(failure) => Err(failure.clone()),
                None => Ok(None),
            };
        }
        state.bytes -= bytes;
        state.taken += batch.values.len() as u64;
        self.changed.notify_waiters();
        Ok(Some(batch))
    }

    /// Returns a batch that adds nothing, and that the run accepts only if it has exactly this
    /// execution's values. Returns `None` if there have been none.
    pub fn confirmation(&self, execution: u64) -> Option<Batch> {
        let state = self.state.lock();
        if state.taken == 0 {
            return None;
        }
        Some(state.empty_batch(execution))
    }

    /// Makes the step's next `emit` fail.
    pub fn close(&self, failure: Failure) {
        self.state.lock().failure = Some(failure);
        self.changed.notify_waiters();
    }

    async fn wait_until(&self, is_ready: impl Fn(&State) -> bool) {
        loop {
            let changed = self.changed.notified();
            if is_ready(&self.state.lock()) {
                return;
            }
            changed.await;
        }
    }
}

impl State {
    fn has_news(&self) -> bool {
        !self.values.is_empty() || self.must_announce || self.failure.is_some()
    }

    fn empty_batch(&self, execution: u64) -> Batch {
        Batch {
            execution: execution.wrapping_add(self.restarts),
            offset: self.taken,
            values: Vec::new(),
        }
    }
}
