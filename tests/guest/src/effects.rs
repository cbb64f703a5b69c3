//! Steps that tests watch and steer through the folder mounted at `/files`.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use reprise::{Failure, Result, info, step};

/// Appends a line to the notes of this run.
pub fn append(line: &str) -> Result {
    let mut notes = File::options()
        .create(true)
        .append(true)
        .open(format!("/files/{}.notes", info().run))?;
    // One write, so that a kill cannot tear the line.
    Ok(notes.write_all(format!("{line}\n").as_bytes())?)
}

pub fn wait_for_flag(flag: &str) {
    while !is_raised(flag) {
        std::thread::sleep(Duration::from_millis(20));
    }
}

fn is_raised(flag: &str) -> bool {
    Path::new("/files").join(flag).exists()
}

#[step]
pub fn note(line: String) -> Result {
    append(&line)
}

/// Notes `at FLAG`, and blocks until the flag is raised.
#[step]
pub fn gate(flag: String) -> Result<String> {
    append(&format!("at {flag}"))?;
    wait_for_flag(&flag);
    Ok(flag)
}

/// Fails while the flag `broken` is raised.
#[step(retries = 0)]
pub fn fragile() -> Result {
    if is_raised("broken") {
        Err(Failure::new("Broken", "the flag is raised"))
    } else {
        Ok(())
    }
}
