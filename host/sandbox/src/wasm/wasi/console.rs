//! A guest's stdout and stderr. They are always ready and never fail, so they tell the guest nothing.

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

use crate::Printed;
use crate::Secrets;

const TAIL_BYTES: usize = 2048;
const MOST_WRITE_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, PartialEq)]
enum Channel {
    Out,
    Err,
}

#[derive(Clone, Default)]
pub struct Console(Arc<Mutex<Shared>>);

#[derive(Default)]
struct Shared {
    printed: Option<Printed>,
    secrets: Secrets,
    /// For each channel, what may yet turn out to be a secret.
    pending: [Vec<u8>; 2],
    stderr_tail: Vec<u8>,
}

impl Shared {
    fn write(&mut self, channel: Channel, bytes: &[u8], more_may_follow: bool) {
        let pending = &mut self.pending[channel as usize];
        pending.extend_from_slice(bytes);
        let masked = self.secrets.drain(pending, more_may_follow);
        if let Some(printed) = &self.printed {
            printed.write(&masked);
        }
        if channel == Channel::Err {
            self.stderr_tail.extend(masked);
            self.stderr_tail
                .drain(..self.stderr_tail.len().saturating_sub(TAIL_BYTES));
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

    /// Begins a call. Guests keep their streams from one call to the next, so the streams are pointed anew.
    pub fn print_to(&self, printed: Printed) {
        let mut shared = self.0.lock();
        shared.printed = Some(printed);
        shared.stderr_tail.clear();
    }

    /// Ends a call.
    pub fn flush(&self) {
        let mut shared = self.0.lock();
        shared.write(Channel::Out, &[], false);
        shared.write(Channel::Err, &[], false);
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
        Stream(self.clone(), Channel::Out)
    }

    pub fn stderr(&self) -> impl StdoutStream + use<> {
        Stream(self.clone(), Channel::Err)
    }
}

#[derive(Clone)]
struct Stream(Console, Channel);

impl Stream {
    fn print(&self, bytes: &[u8]) {
        let Self(Console(shared), channel) = self;
        shared.lock().write(*channel, bytes, true);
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
        Ok(MOST_WRITE_BYTES)
    }

    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        if bytes.len() > MOST_WRITE_BYTES {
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
