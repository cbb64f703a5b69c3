//! Runs one future, and asks the host for the next finished operation whenever all of it waits.

use std::cell::RefCell;
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};

#[cfg(not(test))]
use crate::bindings::durable as host;
#[cfg(test)]
use crate::tests::host;
use crate::{Failure, Result};

/// What to tell the host when user code drops an operation whose result it has not read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OnDrop {
    /// Nothing.
    Leave,
    /// Cancel it if it is open.
    Stop,
    /// Cancel it even if it has succeeded, which puts a message back or releases a lock.
    Undo,
}

enum Slot {
    Open(Option<Waker>),
    Finished(Result<String>),
    /// By the run's cancel.
    Stopped(Failure),
}

thread_local! {
    /// The operations that user code holds. The hasher is fixed, because a seeded one would draw
    /// random numbers.
    static SLOTS: RefCell<HashMap<u64, Slot, BuildHasherDefault<DefaultHasher>>> =
        const { RefCell::new(HashMap::with_hasher(BuildHasherDefault::new())) };
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// Fails only if the run is canceled while `future` waits for no operation, and so cannot be told.
pub fn block_on<T>(mut future: Pin<&mut dyn Future<Output = T>>) -> Result<T> {
    let woken = Arc::new(Woken(AtomicBool::new(false)));
    let waker = Waker::from(Arc::clone(&woken));
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Ok(output);
        }
        wait(&woken)?;
    }
}

fn wait(Woken(woken): &Woken) -> Result<()> {
    while !woken.swap(false, Ordering::Relaxed) {
        match host::next() {
            Ok((operation, outcome)) => settle(
                operation,
                Slot::Finished(outcome.map_err(Failure::from_wit)),
            ),
            Err(cancel) => {
                let cancel = Failure::from_wit(cancel);
                for operation in open_operations().into_iter() {
                    settle(operation, Slot::Stopped(cancel.clone()));
                }
                if !woken.load(Ordering::Relaxed) {
                    return Err(cancel);
                }
            }
        }
    }
    Ok(())
}

/// In the order that they were started.
fn open_operations() -> Vec<u64> {
    let mut open: Vec<u64> = SLOTS.with_borrow(|slots| {
        slots
            .iter()
            .filter(|(_, slot)| matches!(slot, Slot::Open(_)))
            .map(|(&operation, _)| operation)
            .collect()
    });
    open.sort_unstable();
    open
}

fn settle(operation: u64, settled: Slot) {
    let before = SLOTS.with_borrow_mut(|slots| {
        slots
            .get_mut(&operation)
            .map(|slot| std::mem::replace(slot, settled))
    });
    if let Some(Slot::Open(Some(waker))) = before {
        waker.wake();
    }
}

/// The right to an operation's result.
#[derive(Debug)]
pub struct Handle {
    pub(crate) operation: u64,
    on_drop: OnDrop,
}

impl Handle {
    pub(crate) fn new(operation: u64, on_drop: OnDrop) -> Self {
        SLOTS.with_borrow_mut(|slots| slots.insert(operation, Slot::Open(None)));
        Self { operation, on_drop }
    }

    pub(crate) fn is_finished(&self) -> bool {
        SLOTS.with_borrow(|slots| !matches!(slots.get(&self.operation), Some(Slot::Open(_))))
    }

    /// Ready once the operation has finished, well or badly. Only the run's cancel is an error.
    pub(crate) fn poll_finished(&self, context: &Context) -> Poll<Result<()>> {
        SLOTS.with_borrow_mut(|slots| match slots.get_mut(&self.operation) {
            Some(Slot::Open(waker)) => {
                *waker = Some(context.waker().clone());
                Poll::Pending
            }
            Some(Slot::Stopped(cancel)) => Poll::Ready(Err(cancel.clone())),
            Some(Slot::Finished(_)) | None => Poll::Ready(Ok(())),
        })
    }

    /// Waits for success, and leaves the result unread.
    pub(crate) async fn succeeded(&self) -> Result<()> {
        std::future::poll_fn(|context| self.poll_finished(context)).await?;
        SLOTS.with_borrow(|slots| match slots.get(&self.operation) {
            Some(Slot::Finished(Err(failure))) => Err(failure.clone()),
            _ => Ok(()),
        })
    }

    /// Reads the result of an operation that has finished.
    pub(crate) fn take(&self) -> Result<String> {
        match SLOTS.with_borrow_mut(|slots| slots.remove(&self.operation)) {
            Some(Slot::Finished(outcome)) => outcome,
            Some(Slot::Stopped(cancel)) => Err(cancel),
            Some(Slot::Open(_)) | None => {
                panic!("an operation was awaited again after it gave its result")
            }
        }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let cancel = match SLOTS.with_borrow_mut(|slots| slots.remove(&self.operation)) {
            Some(Slot::Open(_)) => self.on_drop != OnDrop::Leave,
            Some(Slot::Finished(Ok(_))) => self.on_drop == OnDrop::Undo,
            Some(Slot::Finished(Err(_)) | Slot::Stopped(_)) | None => false,
        };
        if cancel {
            host::cancel(self.operation);
        }
    }
}
