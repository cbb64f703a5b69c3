//! What a parent's start or cancel means to a child that already exists.

use reprise_core::command::Command;
use reprise_core::options::IfExists;
use reprise_core::run::StoppedChildren;
use reprise_core::{Error, Result, Run, Status};
use reprise_store::Partition;

use crate::protocol::{Origin, Receipt, Starter};

const EVENTS_PER_READ: usize = 1000;

/// Returns the command to apply in place of one that has come from another run, or `None` if
/// there is nothing to do. `earlier` is the receipt for that run's last command.
pub(super) fn interpret(
    command: Command,
    origin: &Origin,
    run: Option<&Run>,
    earlier: Option<&Receipt>,
) -> Result<Option<Command>> {
    let Origin::Run {
        id: sender,
        operation_key,
        incarnation,
        ..
    } = origin
    else {
        return Ok(Some(command));
    };
    if let Command::Cancel(options) = &command
        && operation_key.is_none()
    {
        // This cancel follows from the child's policy. The child's start may have been dropped or
        // refused, so a run with its id need not be the child.
        let is_child = run.is_some_and(|run| run.is_child_of(sender));
        let is_compensating = !options.force && run.is_some_and(Run::is_canceling);
        if !is_child || is_compensating {
            return Ok(None);
        }
    }
    let Some(run) = run else {
        return Ok(Some(command));
    };
    // The sender's start was refused, because this run has the id. A start that arrives leaves a
    // receipt.
    if matches!(command, Command::Revive) && !run.is_child_of(sender) && earlier.is_none() {
        return Err(Error::conflict(format!(
            "run `{}` is not a child of `{sender}`; delete it, and then reset `{sender}`",
            run.key().id
        )));
    }
    let Command::Start(mut options) = command else {
        return Ok(Some(command));
    };

    let starter = earlier.and_then(|receipt| receipt.starter);
    // The parent dropped this start although it had arrived, and has now been resumed. But with
    // `debounce`, the start of a parent that was reset or replaced brings a new input.
    if let Some(starter) = starter
        && Some(starter.operation_key) == *operation_key
        && (options.debounce.is_none() || Some(starter.incarnation) == *incarnation)
    {
        return Ok(Some(Command::Revive));
    }
    // Nobody could send a workflow's refused start again, so it is held until the id is free.
    let is_late_for_burst = options.debounce.is_some()
        && matches!(
            options.if_exists,
            IfExists::Return | IfExists::ReplaceClosed
        )
        && options.workflow.as_ref() == Some(&run.start().workflow)
        && !run.is_debouncing();
    if is_late_for_burst && !run.is_closed() {
        return Err(Error::unavailable(format!(
            "run `{}` has begun; the next burst begins when it has closed",
            run.key().id
        )));
    }
    let is_own_child = run.start().parent.as_ref() == Some(sender);
    if !is_own_child || !is_of_earlier_incarnation(run, *incarnation, starter, earlier.is_some()) {
        return Ok(Some(Command::Start(options)));
    }
    let waits_for_close = !matches!(
        options.if_exists,
        IfExists::Reject | IfExists::CancelAndReplace
    );
    if waits_for_close && run.is_canceling() {
        // This is no overload, which would also hold the sender's other starts.
        return Err(Error::unavailable(format!(
            "run `{}` is still canceling; try again later",
            run.key().id
        )));
    }
    if options.if_exists == IfExists::Return && matches!(run.outcome(), Some(Err(_))) {
        options.if_exists = IfExists::ReplaceUnsuccessful;
    }
    Ok(Some(Command::Start(options)))
}

/// Returns whether a child was started before its parent was replaced, retried, reset or deleted.
fn is_of_earlier_incarnation(
    child: &Run,
    parent_incarnation: Option<u64>,
    starter: Option<Starter>,
    has_receipt: bool,
) -> bool {
    if let Some(starter) = starter
        && let Some(incarnation) = parent_incarnation
    {
        return starter.incarnation != incarnation;
    }
    // Receipts belong to the parent's lineage, so with none the parent has been deleted since. The
    // first release did not record the starter, and then a cancel is the only sign.
    !has_receipt || child.is_canceling() || child.status() == Status::Canceled
}

/// Finds the children that a run canceled when it closed.
pub(super) async fn stopped_children(partition: &Partition, run: &Run) -> Result<StoppedChildren> {
    let mut stopped = StoppedChildren::default();
    let is_resumable_and_closed = matches!(run.status(), Status::Failed | Status::Canceled);
    if !is_resumable_and_closed || run.next_outbox_number() == 0 {
        return Ok(stopped);
    }
    let reader = partition.reader();
    let mut next = run.first_seq();
    loop {
        let events = reader.history(run.key(), next, EVENTS_PER_READ).await?;
        let events = events.unwrap_or_default();
        let Some(last) = events.last() else { break };
        next = last.seq.next();
        for recorded in &events {
            stopped.read(recorded);
        }
    }
    Ok(stopped)
}
