//! Typed calls to runs, queues, schedules and workers, whichever daemon owns them.
//!
//! The HTTP API uses these, and so do the engine's own parts. A client has no state of its own. It
//! builds requests for the router, and combines the responses.

mod base;
mod callbacks;
mod calls;
mod commands;
mod deliveries;
mod failure_hooks;
mod gates;
mod hooks;
mod lines;
mod listing;
mod queues;
mod reads;
mod schedules;
mod slots;
mod spans;
mod streams;
mod workers;

pub use self::base::Client;
pub use self::callbacks::Answerer;
pub use self::calls::CallResult;
pub use self::gates::GateView;
pub use self::hooks::{FoundHook, HookView};
pub use self::listing::{Counts, Filter, Page};
pub use self::queues::{QueueClient, QueueView};
pub use self::schedules::{ScheduleClient, ScheduleView};
pub use self::workers::WorkerClient;
