use std::fs::File;
use std::io::Write;
use std::time::Duration;

use reprise::{Result, step, workflow};

#[step]
fn work(log: String, number: u32) -> Result {
    std::thread::sleep(Duration::from_millis(300));
    let line = format!("step {number}\n");
    File::options()
        .create(true)
        .append(true)
        .open(log)?
        .write_all(line.as_bytes())?;
    print!("{line}");
    Ok(())
}

/// Runs slow steps that each append a line to a file. Kill the host meanwhile, and count the lines.
#[workflow]
async fn demo(log: String, steps: u32) -> Result<u32> {
    for number in 1..=steps {
        work(log.clone(), number).await?;
    }
    Ok(steps)
}
