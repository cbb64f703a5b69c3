//! Decides when work may begin: gates admit runs, queues hand out steps, and schedules start runs.
//!
//! Each gate, queue and schedule belongs to the partition that its name hashes to. That partition's
//! daemon makes its decisions one at a time, from the indexes of all partitions. So a gate or a
//! queue stores nothing of its own, and has nothing to repair after a crash.

mod gates;
mod hosted_queue;
mod loans;
mod queue_worker;
mod queues;
mod rate_limiter;
mod supervisor;
mod ticker;

pub(crate) use self::gates::{Gates, gated_workflows};
pub(crate) use self::hosted_queue::{HostedQueue, hosted_queues};
pub use self::queue_worker::{Dispatcher, QueueWorker};
pub(crate) use self::queues::Queues;
pub(crate) use self::supervisor::Supervisor;
pub(crate) use self::ticker::{Ticker, active_schedules, read_cursor};
