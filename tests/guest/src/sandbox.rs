use std::hint::black_box;
use std::time::{SystemTime, UNIX_EPOCH};

use reprise::{Channel, Json, Result, step, workflow};

use crate::effects::note;

#[inline(never)]
fn misbehave(how: &str) {
    match how {
        "panic" => panic!("the guest gave up"),
        "spin" => loop {
            black_box(());
        },
        "recurse" => assert_eq!(recurse(0), 0),
        _ => loop {
            black_box(Vec::<u8>::with_capacity(8 << 20).leak());
        },
    }
}

fn recurse(depth: u64) -> u64 {
    if black_box(depth) == u64::MAX {
        0
    } else {
        black_box(recurse(depth + 1))
    }
}

/// Takes `panic`, `spin`, `recurse` or `eat`.
#[workflow]
fn rogue(how: String) {
    misbehave(&how);
}

#[step(retries = 0)]
fn rogue_work(how: String) {
    misbehave(&how);
}

#[workflow]
async fn rogue_step(how: String, timeout: f64) -> Result {
    rogue_work(how).timeout(timeout).await
}

/// Tries to use a file and a variable that only steps are granted.
#[workflow]
fn nosy() -> (bool, Option<String>) {
    (
        std::fs::write("/files/nosy", "").is_ok(),
        std::env::var("COLOUR").ok(),
    )
}

#[step(retries = 0)]
fn copy(from: String, to: String) -> Result<u64> {
    let bytes = std::fs::read(from)?;
    std::fs::write(to, &bytes)?;
    Ok(bytes.len() as u64)
}

#[workflow]
async fn copier(from: String, to: String) -> Result<u64> {
    copy(from, to).await
}

#[step]
fn read_variable(name: String) -> Option<String> {
    std::env::var(name)
        .ok()
        .inspect(|value| println!("read {value}"))
}

#[workflow]
async fn variable(name: String) -> Result<Option<String>> {
    read_variable(name).await
}

/// Prints and notes the time, and outputs it after a message on `go`.
#[workflow]
async fn clock_watcher() -> Result<String> {
    let time = SystemTime::now()
        .duration_since(UNIX_EPOCH)?
        .as_nanos()
        .to_string();
    println!("the time is {time}");
    note(time.clone()).await?;
    Channel::<Json>::new("go").receive().await?;
    Ok(time)
}
