//! Sends the values that a step emits to its run, while the step is running.
//!
//! Every kind of step uses this: hosted, native and from a queue. Only the way to send differs.

use std::pin::{Pin, pin};
use std::time::Duration;

use reprise_core::guest::StepInfo;
use reprise_core::streams::Batch;
use reprise_core::{Error, ErrorKind, Failure, Result, kind};
use reprise_sandbox::Attempt;
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

// The pause after a batch grows with the batch. So values that come singly are stored at once,
// and a burst costs four writes a second.
const MIN_PAUSE: Duration = Duration::from_millis(10);
const PAUSE_PER_VALUE: Duration = Duration::from_micros(2500);
const MAX_PAUSE: Duration = Duration::from_millis(250);
const RETRY_DELAY: Duration = Duration::from_millis(250);
const WARNING_DELAY: Duration = Duration::from_secs(10);

/// Why some of a step's values were not stored. The step's own result must then not count.
#[derive(Debug)]
pub enum RelayError {
    /// The attempt fails in this way.
    Failed(Failure),
    /// The run has stopped the step or has begun it elsewhere, so this execution has no result.
    Superseded,
}

/// Runs a step, and returns its result once all its values are durable.
///
/// `execution` returns a random number. It is called only if the step emits anything.
pub async fn relay_values<T, F: Future<Output = Result<()>>>(
    attempt: &Attempt,
    step: impl Future<Output = T>,
    execution: impl FnOnce() -> u64,
    send: impl Fn(Batch) -> F,
) -> Result<T, RelayError> {
    let mut step = pin!(step);
    let mut early_result = None;
    tokio::select! {
        biased;
        result = &mut step => early_result = Some(result),
        () = attempt.emitted.wait_for_news() => {}
    }
    if !attempt.emitted.is_used()
        && let Some(result) = early_result
    {
        return Ok(result);
    }
    let relay = Relay {
        attempt,
        execution: execution(),
        send,
        ended: CancellationToken::new(),
    };
    // Boxed, so that a step which emits nothing does not carry this future.
    Box::pin(relay.run(step, early_result)).await
}

struct Relay<'a, S> {
    attempt: &'a Attempt,
    execution: u64,
    send: S,
    /// This is canceled when the step has returned.
    ended: CancellationToken,
}

impl<S: Fn(Batch) -> F, F: Future<Output = Result<()>>> Relay<'_, S> {
    async fn run<T>(
        &self,
        step: Pin<&mut impl Future<Output = T>>,
        early_result: Option<T>,
    ) -> Result<T, RelayError> {
        let run_step = async {
            let result = match early_result {
                Some(result) => result,
                None => step.await,
            };
            self.ended.cancel();
            result
        };
        let send_all = async {
            let sent = self.send_until_ended().await;
            if let Err(error) = &sent {
                self.stop_step(error);
            }
            sent
        };
        let (sent, result) = tokio::join!(biased; send_all, run_step);
        sent?;
        Ok(result)
    }

    async fn send_until_ended(&self) -> Result<(), RelayError> {
        let buffer = &self.attempt.emitted;
        loop {
            let has_ended = self.ended.is_cancelled();
            let Some(batch) = buffer.take(self.execution).map_err(RelayError::Failed)? else {
                if has_ended {
                    return Ok(());
                }
                self.ended.run_until_cancelled(buffer.wait_for_news()).await;
                continue;
            };
            let next_batch = Instant::now() + pause_after(batch.values.len());
            self.send_batch(batch).await?;
            self.ended
                .run_until_cancelled(sleep_until(next_batch))
                .await;
        }
    }

    async fn send_batch(&self, batch: Batch) -> Result<(), RelayError> {
        let mut warn_at = Some(Instant::now() + WARNING_DELAY);
        loop {
            let error = match (self.send)(batch.clone()).await {
                Ok(()) => return Ok(()),
                // A daemon that lacks the route has no earlier values to discard.
                Err(error) if error.kind == ErrorKind::NotFound && batch.is_restart() => {
                    return Ok(());
                }
                Err(error) => error,
            };
            if let Some(refusal) = refusal(error.clone()) {
                return Err(refusal);
            }
            if warn_at.take_if(|time| *time <= Instant::now()).is_some() {
                let StepInfo { run, name, .. } = &self.attempt.info;
                tracing::warn!(%run, step = %name, %error, "a step's values wait to be stored");
            }
            tokio::select! {
                biased;
                () = self.attempt.stop_requested() => return Err(RelayError::Superseded),
                () = sleep(RETRY_DELAY) => {}
            }
        }
    }

    fn stop_step(&self, error: &RelayError) {
        self.attempt.emitted.close(match error {
            RelayError::Failed(failure) => failure.clone(),
            RelayError::Superseded => Failure::new(kind::CANCELED, "the step was stopped"),
        });
        self.attempt.request_stop();
    }
}

/// Returns `None` if the batch should be sent again.
fn refusal(error: Error) -> Option<RelayError> {
    match error.kind {
        // Each value has been checked, so only a stream's limits are left.
        ErrorKind::Invalid => Some(RelayError::Failed(Failure::new(kind::LIMIT, error.message))),
        ErrorKind::Forbidden => Some(RelayError::Failed(Failure::from(error).retryable())),
        ErrorKind::Conflict => Some(RelayError::Superseded),
        // A proxy with no daemon behind it may reply 404.
        ErrorKind::NotFound
        | ErrorKind::Overloaded
        | ErrorKind::Unavailable
        | ErrorKind::Corrupt => None,
    }
}

fn pause_after(values: usize) -> Duration {
    if values == 0 {
        return Duration::ZERO;
    }
    let values = u32::try_from(values).unwrap_or(u32::MAX);
    MAX_PAUSE.min(MIN_PAUSE + PAUSE_PER_VALUE * values)
}

#[cfg(test)]
mod tests;
