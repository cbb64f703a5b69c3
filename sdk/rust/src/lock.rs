//! Locks, for work that spans a wait. Work inside one turn needs none.

use crate::Result;
use crate::bindings::durable;
use crate::executor::{Handle, OnDrop};

/// Holds one of the run's locks until it is dropped.
#[derive(Debug)]
#[must_use = "dropping a lock releases it"]
pub struct Lock {
    _held: Handle,
}

/// Waits until no other state or update of this run holds the lock.
pub async fn lock(name: &str) -> Result<Lock> {
    let handle = Handle::new(durable::lock(name), OnDrop::Undo);
    handle.succeeded().await?;
    Ok(Lock { _held: handle })
}
