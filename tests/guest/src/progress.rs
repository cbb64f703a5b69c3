//! Steps that take long, for the tests of their progress and of their memory.

use std::hint::black_box;
use std::io::Write;

use reprise::{Result, heartbeat, step, step_info, workflow};

use crate::effects::{append, wait_for_flag};

/// Counts to 100 from its last heartbeat, and stops at 20 until the flag `open` is raised. Outputs
/// where it began.
#[step(retries = 0)]
fn count() -> Result<u32> {
    let last = step_info().heartbeat;
    let from = last.map_or(Ok(0), |last| last.decode())?;
    for number in from + 1..=100 {
        println!("counted {number}");
        heartbeat(&number);
        if number == 20 {
            append("at 20")?;
            wait_for_flag("open");
        }
    }
    Ok(from)
}

/// Prints the first half of a variable, and the rest when the flag `open` is raised.
#[step]
fn stammer(name: String) -> Result {
    let value = std::env::var(name)?;
    let (first, second) = value.split_at(value.len() / 2);
    print!("listen\nit is {first}");
    std::io::stdout().flush()?;
    wait_for_flag("open");
    println!("{second}");
    Ok(())
}

/// Takes memory a mebibyte at a time, and holds it until the flag is raised.
#[step(retries = 0)]
fn hold(mebibytes: usize, flag: String) -> Result<usize> {
    let held: Vec<_> = (0..mebibytes).map(|_| vec![1_u8; 1 << 20]).collect();
    append("holding")?;
    wait_for_flag(&flag);
    Ok(black_box(held).len())
}

#[workflow]
async fn holder(mebibytes: usize, flag: String, timeout: f64) -> Result<usize> {
    hold(mebibytes, flag).timeout(timeout).await
}
