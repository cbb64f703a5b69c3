//! The commands that clients, the host and other runs send to a run.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::callback::{self, CallbackToken};
use crate::event::OperationKey;
use crate::options::{CallOptions, CancelOptions, IfExists, SendOptions, StartOptions, options};
use crate::streams::{Batch, Emitter};
use crate::{Failure, Json, Name, Outcome, RunId, Seq, Time};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Command {
    Start(Box<StartOptions>),
    Send {
        channel: Name,
        message: Json,
        options: SendOptions,
    },
    Call {
        handler: Name,
        input: Json,
        options: CallOptions,
    },
    Cancel(CancelOptions),
    CancelUpdate {
        name: Name,
        options: CancelOptions,
    },
    Pause {
        reason: Option<String>,
    },
    Fail {
        reason: Option<String>,
    },
    Resume,
    Upgrade,
    Delete,
    /// Answers an `ask`. An admin may answer without being an assignee.
    Answer {
        name: Name,
        answer: Json,
        admin: bool,
    },
    /// Delivers a request to a callback URL, as a message.
    SendByCallback {
        token: CallbackToken,
        message: Json,
    },
    /// Answers the ask to which a callback URL belongs.
    AnswerByCallback {
        token: CallbackToken,
        answer: Json,
        admin: bool,
    },
    /// Ends a timer now. With neither a name nor an id, it ends the timer that is due first.
    SkipTimer {
        name: Option<Name>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        id: Option<OperationKey>,
    },
    /// Enters a state again in place of its unfinished threads, and leaves the other threads alone.
    RerunState {
        name: Name,
    },
    /// Ends the threads that are in a state, and leaves the other threads alone.
    CancelState {
        name: Name,
    },
    RetryStep {
        name: Name,
    },
    /// Drops the message that `event` added to the channel, or else the first unread message.
    DropMessage {
        channel: Name,
        event: Option<Seq>,
    },
    Reset(ResetTo),
    Override(Override),
    /// Changes nothing. It is sent in order to wait for the run, or to load a run that is due.
    Touch,
    /// Gives a pending run a slot.
    Admit,
    /// Gives a pending run a slot, unless it now has another key than the gate has counted it for.
    AdmitWithKey(Option<Name>),
    /// Indexes the run's tasks by its priority.
    Prioritize,
    /// Deletes the run if it closed at or before this time.
    Expire(Time),
    /// Deletes the history before this event, unless another run has taken the id.
    Trim {
        lineage: u64,
        before: Seq,
    },
    /// Takes a step from its queue, for a worker.
    Claim {
        #[serde(rename = "site")]
        operation_key: OperationKey,
        worker: String,
        lease: Option<crate::Duration>,
    },
    Heartbeat {
        #[serde(rename = "site")]
        operation_key: OperationKey,
        ticket: u64,
        details: Option<Json>,
    },
    Report {
        #[serde(rename = "site")]
        operation_key: OperationKey,
        ticket: u64,
        report: Report,
        printed: String,
    },
    /// Adds what a step from a queue has printed so far to the log.
    Print {
        source: Name,
        text: String,
        /// The worker's operation and ticket. The host itself needs none.
        claim: Option<(OperationKey, u64)>,
    },
    /// Adds the values of a running step to the run's streams.
    Emit {
        emitter: Emitter,
        batch: Batch,
    },
    /// Another run requests a reply when this run closes.
    Watch,
    /// This run's parent was resumed. This run resumes too if it can, and replies when it closes.
    Revive,
    /// Another run sends the outcome that one of this run's operations waits for.
    Reply {
        lineage: u64,
        #[serde(rename = "site")]
        operation_key: OperationKey,
        outcome: Outcome,
    },
}

impl Command {
    /// Returns the options with which this command may start a run.
    pub fn start_options(&self) -> Option<&StartOptions> {
        if let Self::Start(options) = self {
            Some(options)
        } else if let Self::Send { options, .. } = self {
            options.create.as_deref()
        } else if let Self::Call { options, .. } = self {
            options.create.as_deref()
        } else {
            None
        }
    }

    /// Returns whether this command can make a closed or suspended run continue.
    pub fn may_reopen(&self) -> bool {
        matches!(
            self,
            Self::Resume
                | Self::Revive
                | Self::Reset(_)
                | Self::Override(_)
                | Self::RerunState { .. }
        )
    }

    pub fn reads_history(&self) -> bool {
        matches!(
            self,
            Self::Reset(_) | Self::DropMessage { .. } | Self::RerunState { .. }
        )
    }

    /// Names the part of this command that the first release does not have, if there is one.
    pub fn new_feature(&self) -> Option<&'static str> {
        if let Self::DropMessage { .. } = self {
            return Some("dropping a message");
        }
        if let Self::SendByCallback { .. } | Self::AnswerByCallback { .. } = self {
            return Some(callback::FEATURE);
        }
        if let Self::CancelUpdate { .. } = self {
            return Some("canceling an update");
        }
        if let Self::Cancel(options) = self
            && options.again
        {
            return Some("a second cancel");
        }
        if let Self::Reset(to) = self
            && to.reapply_updates
        {
            return Some("reapplying updates");
        }
        if let Self::Reset(to) = self
            && to.visit.is_some()
        {
            return Some("a reset to an earlier visit");
        }
        if let Self::SkipTimer { id: Some(_), .. } = self {
            return Some("skipping a timer by its id");
        }
        if let Self::RerunState { .. } | Self::CancelState { .. } = self {
            return Some("rerunning or canceling one state");
        }
        let options = self.start_options()?;
        if !matches!(self, Self::Start(_)) && options.if_exists != IfExists::Return {
            return Some("`if_exists` with `create`");
        }
        options.new_feature()
    }

    pub fn deletes(&self) -> bool {
        matches!(self, Self::Delete | Self::Expire(_))
    }
}

/// How a worker ends its attempt.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Report {
    Completed(Json),
    Failed(Failure),
    Canceled,
}

/// A command in a run's outbox.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OutboxEntry {
    pub to: RunId,
    pub command: Command,
    /// The operation that waits for the outcome of the command, if one does.
    #[serde(rename = "site")]
    pub operation_key: Option<OperationKey>,
}

impl OutboxEntry {
    /// An operation waits for any other start in an outbox, which is that of a child.
    pub fn starts_failure_hook(&self) -> bool {
        matches!(self.command, Command::Start(_)) && self.operation_key.is_none()
    }

    /// Returns whether this is a cancel that follows from a child's policy, and not one that
    /// workflow code has asked for.
    pub fn cancels_child(&self) -> bool {
        matches!(self.command, Command::Cancel(_)) && self.operation_key.is_none()
    }
}

options!(
    /// Where to go back to. With neither field, the run goes back to its beginning.
    ResetTo {
        /// Go back to where this state was last entered.
        state: Option<Name>,
        /// Go back to this visit of `state`, counting from 1, and not to the last.
        visit: Option<u32>,
        /// Go back to just before this step was scheduled.
        step: Option<Name>,
        /// Run the updates that the reset undoes again, in their order.
        reapply_updates: bool,
    }
);

options!(Override {
    /// Attributes to write.
    set: BTreeMap<Name, Json>,
    /// Attributes to remove.
    remove: Vec<Name>,
    /// End the open states, and all that they wait for.
    cancel: bool,
    /// States to enter, each in a new thread.
    start: Vec<Target>,
});

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Target {
    pub state: Name,
    #[serde(default)]
    pub input: Json,
}
