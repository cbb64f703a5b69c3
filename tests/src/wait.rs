//! Waiting for things to come true.

use std::fmt::Debug;
use std::thread::sleep;
use std::time::{Duration, Instant};

/// How long any one wait may take. On a new machine, a test may wait for several first builds that share two cores.
pub const PATIENCE: Duration = Duration::from_secs(1200);

/// Repeats `attempt` until it succeeds. If it never does, panics with its last error.
#[track_caller]
pub fn eventually<T, E: Debug>(what: &str, mut attempt: impl FnMut() -> Result<T, E>) -> T {
    let began = Instant::now();
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(seen) if began.elapsed() > PATIENCE => {
                panic!("gave up waiting for {what}; last saw {seen:?}")
            }
            Err(_) => sleep(
                (began.elapsed() / 10).clamp(Duration::from_millis(5), Duration::from_millis(200)),
            ),
        }
    }
}

/// Looks again and again until what it sees is `wanted`, and gives that.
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
