//! A guest's stdout and stderr. The streams are always ready and never fail, so a guest's behaviour
//! cannot depend on them.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use parking_lot::Mutex;
use reprise_core::Failure;
use tokio::io::AsyncWrite;
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamError, StreamResult};

use crate::{Printed, Secrets};

const STDERR_TAIL_BYTES: usize = 2048;
const MAX_WRITE_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, PartialEq)]
enum StreamKind {
    Stdout,
    Stderr,
}

#[derive(Clone, Default)]
pub struct Console(Arc<Mutex<Shared>>);

#[derive(Default)]
struct Shared {
    printed: Option<Printed>,
    secrets: Secrets,
    /// The bytes of each stream that are held back, because they may be the start of a secret.
    pending: [Vec<u8>; 2],
    stderr_tail: Vec<u8>,
}

impl Shared {
    fn write(&mut self, kind: StreamKind, bytes: &[u8], more_may_follow: bool) {
        let pending = &mut self.pending[kind as usize];
        pending.extend_from_slice(bytes);
        let masked = self.secrets.drain(pending, more_may_follow);
        if let Some(printed) = &self.printed {
            printed.write(&masked);
        }
        if kind == StreamKind::Stderr {
            self.stderr_tail.extend(masked);
            let excess = self.stderr_tail.len().saturating_sub(STDERR_TAIL_BYTES);
            self.stderr_tail.drain(..excess);
        }
    }
}

impl Console {
    pub fn masking(secrets: Secrets) -> Self {
        Self(Arc::new(Mutex::new(Shared {
            secrets,
            ..Shared::default()
        })))
    }

    /// Call this before each call into the guest. A guest keeps its streams from one call to the
    /// next, so this redirects the existing streams.
    pub fn print_to(&self, printed: Printed) {
        let mut shared = self.0.lock();
        shared.printed = Some(printed);
        shared.stderr_tail.clear();
    }

    /// Call this after each call into the guest.
    pub fn flush(&self) {
        let mut shared = self.0.lock();
        shared.write(StreamKind::Stdout, &[], false);
        shared.write(StreamKind::Stderr, &[], false);
        shared.printed = None;
    }

    pub fn stderr_tail(&self) -> String {
        String::from_utf8_lossy(&self.0.lock().stderr_tail)
            .trim()
            .into()
    }

    pub fn mask(&self, failure: Failure) -> Failure {
        self.0.lock().secrets.mask_failure(failure)
    }

    pub fn stdout(&self) -> impl StdoutStream + use<> {
        Stream {
            console: self.clone(),
            kind: StreamKind::Stdout,
        }
    }

    pub fn stderr(&self) -> impl StdoutStream + use<> {
        Stream {
            console: self.clone(),
            kind: StreamKind::Stderr,
        }
    }
}

#[derive(Clone)]
struct Stream {
    console: Console,
    kind: StreamKind,
}

impl Stream {
    fn print(&self, bytes: &[u8]) {
        self.console.0.lock().write(self.kind, bytes, true);
    }
}

impl IsTerminal for Stream {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Stream {
    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }

    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(self.clone())
    }
}

#[async_trait::async_trait]
impl Pollable for Stream {
    async fn ready(&mut self) {}
}

impl OutputStream for Stream {
    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(MAX_WRITE_BYTES)
    }

    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        if bytes.len() > MAX_WRITE_BYTES {
            return Err(StreamError::trap(
                "a write is longer than `check-write` allowed",
            ));
        }
        self.print(&bytes);
        Ok(())
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.print(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
