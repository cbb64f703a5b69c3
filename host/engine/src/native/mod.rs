//! Hands native steps to workers.
//!
//! Each component has a task board in the memory of one partition, the one that its name hashes to.
//! A run posts its attempt there and waits, and workers poll there. Both can do so through any
//! daemon.
//!
//! Handing out a task writes nothing to the store. The step is already in the run's history, so
//! after a failover the run posts it again, and the workers say which tasks they still have.

mod attempt;
mod board;
mod board_entry;
mod boards;
mod progress;

pub(crate) use self::attempt::{NativeAttempt, NativeOutcome, PostedTask};
pub(crate) use self::boards::Boards;
