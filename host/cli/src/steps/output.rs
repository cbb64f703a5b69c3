//! Handles what a step process prints. The output is masked and limited in size, and goes to a
//! run's log or to the worker's log.

use std::os::fd::OwnedFd;
use std::time::Duration;

use reprise_engine::sandbox::{Printed, Secrets};
use tokio::net::unix::pipe;
use tokio::time::Instant;

use crate::output::{self, Line};

/// This is more than a run's log keeps of one attempt. Further output is dropped without the cost
/// of masking it.
const MAX_ATTEMPT_BYTES: usize = 1 << 20;
/// The maximum capacity of a pipe on Linux.
const MAX_PIPE_BYTES: usize = 1 << 20;
const MAX_WORKER_BYTES_PER_PERIOD: usize = 256 << 10;
const WORKER_PERIOD: Duration = Duration::from_secs(10);

/// A process's standard output and standard error, together.
pub struct OutputPipe {
    pipe: pipe::Receiver,
    is_closed: bool,
}

impl OutputPipe {
    /// Returns the pipe, and the end that the process writes to.
    pub fn new() -> std::io::Result<(Self, OwnedFd)> {
        let (sender, pipe) = pipe::pipe()?;
        Ok((
            Self {
                pipe,
                is_closed: false,
            },
            sender.into_blocking_fd()?,
        ))
    }

    /// Waits for output. Once the pipe has closed, it waits forever.
    pub async fn next(&mut self) -> Vec<u8> {
        while !self.is_closed && self.pipe.readable().await.is_ok() {
            let mut bytes = Vec::with_capacity(64 << 10);
            match self.pipe.try_read_buf(&mut bytes) {
                Ok(0) => self.is_closed = true,
                Ok(_) => return bytes,
                Err(error) => self.is_closed = error.kind() != std::io::ErrorKind::WouldBlock,
            }
        }
        std::future::pending().await
    }

    /// Takes what has been written so far. This makes the system call directly, because tokio may
    /// not have noticed the bytes yet.
    pub fn take_written(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut chunk = [0; 4096];
        while bytes.len() < MAX_PIPE_BYTES
            && let Ok(length @ 1..) = rustix::io::read(&self.pipe, &mut chunk)
        {
            bytes.extend_from_slice(&chunk[..length]);
        }
        bytes
    }
}

/// One attempt's part of its run's log.
pub struct AttemptLog {
    printed: Printed,
    /// The end of the output so far, if it could be the beginning of a secret.
    pending: Vec<u8>,
    received: usize,
}

impl AttemptLog {
    pub fn new(printed: Printed) -> Self {
        Self {
            printed,
            pending: Vec::new(),
            received: 0,
        }
    }

    pub fn write(&mut self, bytes: &[u8], secrets: &Secrets) {
        if self.received < MAX_ATTEMPT_BYTES {
            self.received += bytes.len();
            self.pending.extend_from_slice(bytes);
            self.printed.write(&secrets.drain(&mut self.pending, true));
        }
    }

    pub fn flush(&mut self, secrets: &Secrets) {
        self.printed.write(&secrets.drain(&mut self.pending, false));
    }
}

/// Output that cannot be assigned to a single attempt. It goes to this process's standard error.
pub struct WorkerLog {
    pending: Vec<u8>,
    /// Output that has been masked, and waits for the end of its line.
    line: Vec<u8>,
    period_began: Instant,
    received_in_period: usize,
}

impl WorkerLog {
    pub fn new() -> Self {
        Self {
            pending: Vec::new(),
            line: Vec::new(),
            period_began: Instant::now(),
            received_in_period: 0,
        }
    }

    pub fn write(&mut self, bytes: &[u8], secrets: &Secrets) {
        if self.period_began.elapsed() > WORKER_PERIOD {
            self.period_began = Instant::now();
            self.received_in_period = 0;
            self.show_line();
        }
        if self.received_in_period > MAX_WORKER_BYTES_PER_PERIOD {
            return;
        }
        self.received_in_period += bytes.len();
        self.pending.extend_from_slice(bytes);
        let masked = secrets.drain(&mut self.pending, true);
        self.show(&masked);
        if self.received_in_period > MAX_WORKER_BYTES_PER_PERIOD {
            output::warning("a step process prints too much, so some of its output is left out");
        }
    }

    pub fn flush(&mut self, secrets: &Secrets) {
        let masked = secrets.drain(&mut self.pending, false);
        self.show(&masked);
        self.show_line();
    }

    fn show(&mut self, masked: &[u8]) {
        for piece in masked.split_inclusive(|&byte| byte == b'\n') {
            self.line.extend_from_slice(piece);
            if piece.ends_with(b"\n") {
                self.show_line();
            }
        }
    }

    fn show_line(&mut self) {
        let line = std::mem::take(&mut self.line);
        if !line.is_empty() {
            output::progress(Line::new().plain(console::strip_ansi_codes(
                String::from_utf8_lossy(&line).trim_end(),
            )));
        }
    }
}
