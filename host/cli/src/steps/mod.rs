//! Runs a project's native steps, in processes of the project's own language. docs/step-protocol.md
//! has the protocol.
//!
//! A [`Supervisor`] keeps a worker running. The worker takes tasks from a daemon and gives them to
//! a [`Pool`], which starts step processes and decides what to do when one dies.

mod connection;
mod environment;
mod launcher;
mod output;
mod pool;
mod process;
mod process_group;
pub mod protocol;
mod queue;
mod supervisor;
mod worker;

pub use self::connection::InProcess;
pub use self::environment::Environment;
pub use self::launcher::{Launcher, project_of_build};
pub use self::pool::Pool;
pub use self::queue::{QueueDispatcher, Runner};
pub use self::supervisor::{Queues, Supervisor, WorkerOptions};
