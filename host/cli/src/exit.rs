//! The error that sets the exit code of the process.

use std::fmt;

/// Ends the command with this exit code and prints nothing. The command has already reported why.
#[derive(Debug)]
pub struct Exit(pub i32);

impl Exit {
    pub const FAILURE: Self = Self(1);

    /// Returns the code that a shell reports for a process that this signal ended.
    pub fn by_signal(number: i32) -> Self {
        Self(128 + number)
    }
}

impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "exit code {}", self.0)
    }
}

impl std::error::Error for Exit {}
