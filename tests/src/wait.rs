//! Waiting for conditions.

use std::fmt::Debug;
use std::thread::sleep;
use std::time::{Duration, Instant};

/// How long any one wait may take. On a new machine, a test may wait for several first builds that
/// share two cores.
pub const WAIT_TIMEOUT: Duration = Duration::from_secs(1200);

/// Repeats `attempt` until it succeeds. If it never does, panics with its last error.
#[track_caller]
pub fn eventually<T, E: Debug>(what: &str, mut attempt: impl FnMut() -> Result<T, E>) -> T {
    let began = Instant::now();
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(seen) if began.elapsed() > WAIT_TIMEOUT => {
                panic!("gave up waiting for {what}; last saw {seen:?}")
            }
            Err(_) => sleep(
                (began.elapsed() / 10).clamp(Duration::from_millis(5), Duration::from_millis(200)),
            ),
        }
    }
}

/// Polls until the result is `wanted`, and returns that result.
#[track_caller]
pub fn wait_until<T: Debug>(
    what: &str,
    mut look: impl FnMut() -> T,
    wanted: impl Fn(&T) -> bool,
) -> T {
    eventually(what, || {
        let seen = look();
        if wanted(&seen) { Ok(seen) } else { Err(seen) }
    })
}
