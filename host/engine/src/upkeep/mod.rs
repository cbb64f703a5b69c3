//! A partition's background work: it loads the runs that are due, and deletes those that are old.

mod busy_runs;
mod clock;
mod needed_children;
mod retention;
mod timers;

pub(crate) use self::busy_runs::BusyRuns;
pub(crate) use self::clock::ClockWatch;
pub(crate) use self::retention::Retention;
pub(crate) use self::timers::Timers;
