use std::sync::Arc;

use parking_lot::Mutex;
use reprise_core::{Json, Limits, json};

use super::*;

/// About what a commit takes on a fast disk.
const COMMIT_TIME: Duration = Duration::from_millis(1);

fn attempt() -> Arc<Attempt> {
    let info = r#"{
        "namespace": "default", "run": "r", "workflow": "w", "step": "s", "name": "s", "attempt": 1,
        "first_attempt_time": "2026-01-01T00:00:00Z", "idempotency_key": "k", "heartbeat": null
    }"#;
    Attempt::new(json::decode(info).unwrap(), Json::null(), None)
}

fn emit(attempt: &Attempt, number: usize) -> Result<(), Failure> {
    let value = number.to_string();
    attempt.emitted.push("default", &value, &Limits::default())
}

/// Emits the values in groups, with a pause after each. Returns when each batch was sent.
async fn relay_groups(groups: usize, size: usize, pause: Duration) -> Vec<(Duration, Batch)> {
    let attempt = attempt();
    let began = Instant::now();
    let sent = Mutex::new(Vec::new());
    let step = async {
        for number in 0..groups * size {
            emit(&attempt, number).unwrap();
            if (number + 1) % size == 0 {
                sleep(pause).await;
            }
        }
    };
    let send = |batch| {
        sent.lock().push((began.elapsed(), batch));
        async {
            sleep(COMMIT_TIME).await;
            Ok(())
        }
    };
    relay_values(&attempt, step, || 7, send).await.unwrap();
    sent.into_inner()
}

#[tokio::test(start_paused = true)]
async fn values_that_come_singly_are_sent_at_once() {
    let gap = Duration::from_millis(20);
    let sent = relay_groups(5, 1, gap).await;
    let times: Vec<Duration> = sent.iter().map(|(time, _)| *time).collect();
    assert_eq!(times, [0, 1, 2, 3, 4].map(|number| gap * number));
}

#[tokio::test(start_paused = true)]
async fn a_burst_of_ten_thousand_takes_under_a_hundred_batches_even_over_ten_seconds() {
    for size in [1, 10, 1000] {
        let sent = relay_groups(10_000 / size, size, Duration::from_millis(1)).await;
        assert!(sent.len() < 100, "{} batches", sent.len());
        let mut next = 0;
        for (_, batch) in sent {
            assert_eq!(batch.offset, next);
            next += batch.values.len() as u64;
        }
        assert_eq!(next, 10_000);
    }
}

#[tokio::test(start_paused = true)]
async fn a_batch_is_sent_again_until_the_run_accepts_or_refuses_it() {
    let attempt = attempt();
    let replies = Mutex::new(vec![
        Error::invalid("the stream is full"),
        Error::unavailable("no owner"),
    ]);
    let step = async {
        emit(&attempt, 1).unwrap();
        attempt.stop_requested().await;
        assert_eq!(emit(&attempt, 2).unwrap_err().kind, kind::LIMIT);
    };
    let send = |_| std::future::ready(Err(replies.lock().pop().unwrap()));
    let error = relay_values(&attempt, step, || 7, send).await.unwrap_err();
    assert!(matches!(error, RelayError::Failed(failure) if failure.kind == kind::LIMIT));
    assert!(replies.lock().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_value_that_is_refused_fails_the_attempt_even_if_its_code_goes_on() {
    let attempt = attempt();
    let step = async {
        let pushed = attempt.emitted.push("", "1", &Limits::default());
        pushed.ok();
    };
    let relayed = relay_values(&attempt, step, || 7, |_| async { Ok(()) }).await;
    assert!(matches!(relayed, Err(RelayError::Failed(failure)) if failure.kind == kind::INVALID));
}
