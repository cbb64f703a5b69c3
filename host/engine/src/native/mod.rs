//! Hands native steps to workers.
//!
//! Each component has a task board in the memory of one partition, the one that its name hashes to. A run posts its
//! attempt there and waits, and workers poll there, both through any daemon. Handing out a task writes nothing: the step
//! is already in the run's history, so after a failover the run posts it again and the workers say what they still have.

mod attempt;
mod board;
mod boards;
mod protocol;
mod status;

pub(crate) use self::attempt::{NativeAttempt, NativeOutcome, PostLimits, Posted};
pub(crate) use self::boards::{Boards, ListWorkers, PollBoard, PostTask, ReportTask, WithdrawTask};
pub use self::protocol::{
    Assignments, HeldTask, NativeTask, Roster, TaskId, TaskResult, TaskStatus, WorkerPoll,
};
pub use self::protocol::{WorkerInfo, WorkerReport};

/// A daemon that lacks this feature cannot read a manifest with native steps, nor the history of their runs.
pub(crate) const FEATURE: &str = "native_steps";
