//! Decides when work may begin: gates admit runs, queues hand out steps, and schedules start runs.
//!
//! Each gate, queue and schedule belongs to the partition that its name hashes to. That partition's
//! daemon makes its decisions one at a time, from the indexes of all partitions. So a gate or a
//! queue stores no order or count of its own, and has nothing to repair after a crash.

mod bursts;
mod candidates;
mod damaged;
mod gates;
mod hosted_queue;
mod key_rates;
mod loans;
mod priorities;
mod queue_worker;
mod queues;
mod rate_limiter;
mod rotation;
mod supervisor;
mod ticker;

pub(crate) use self::bursts::Bursts;
pub(crate) use self::gates::{Gates, gated_workflows};
pub(crate) use self::hosted_queue::{HostedQueue, hosted_queues};
pub(crate) use self::priorities::{prioritize_backlog, priority_queues};
pub use self::queue_worker::{Dispatcher, QueueWorker};
pub(crate) use self::queues::Queues;
pub(crate) use self::supervisor::Supervisor;
pub(crate) use self::ticker::{Ticker, active_schedules, read_cursor};
