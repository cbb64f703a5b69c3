//! Which requests still get a place in memory when a partition is full.

use reprise_core::command::Command;

use crate::protocol::{Envelope, Until};

/// Each priority may fill a reserve that the ones before it may not. So a run that sends can always
/// be followed by its receiver, and nothing keeps out an operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Priority {
    /// A start, message, call or wait from outside, or the host's own upkeep.
    NewWork,
    /// A run that left memory with work to do comes back.
    Reload,
    /// A command from another run or a worker.
    Delivery,
    Timer,
    /// An operator's command, or any cancel.
    Control,
    /// A gate admits a run. This has no bound here, because runs that are at work may be waiting
    /// for the gate. A gate admits a bounded number at a time.
    Admission,
}

impl Priority {
    pub(super) fn of(envelope: &Envelope) -> Self {
        let command = &envelope.command;
        let is_from_run = envelope.is_from_outbox();
        let is_flow_control = matches!(
            command,
            Command::Claim { .. }
                | Command::Prioritize
                | Command::Heartbeat { .. }
                | Command::Print { .. }
                | Command::Emit { .. }
                | Command::Report { .. }
        );
        let is_new_work = matches!(
            command,
            Command::Start(_)
                | Command::Send { .. }
                | Command::SendByCallback { .. }
                | Command::AnswerByCallback { .. }
                | Command::Call { .. }
                | Command::Touch
                | Command::Expire(_)
                | Command::Trim { .. }
        );
        if matches!(command, Command::Admit | Command::AdmitWithKey(_)) {
            Self::Admission
        } else if matches!(command, Command::Cancel(_)) {
            Self::Control
        } else if is_from_run || is_flow_control {
            Self::Delivery
        } else if envelope.until == Until::Loaded {
            Self::Timer
        } else if is_new_work {
            Self::NewWork
        } else {
            Self::Control
        }
    }

    /// Returns how many runs may be at work when a run is loaded with this priority.
    pub(super) fn max_runs(self, loaded_runs: usize) -> usize {
        if self == Self::Admission {
            return usize::MAX;
        }
        let reserve = loaded_runs.div_ceil(8);
        loaded_runs.saturating_add(reserve * self as usize)
    }
}
