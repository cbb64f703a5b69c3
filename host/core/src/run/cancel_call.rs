//! Cancels one update, and leaves the rest of the run alone.

use super::thread::CallCancel;
use super::{Change, Run};
use crate::event::{End, Event};
use crate::hint::suggest;
use crate::options::CancelOptions;
use crate::{Error, Failure, Name, Result, Seq, ThreadId, kind};

impl Run {
    /// Returns the thread of the call with this name, followed by those of its inline calls.
    fn threads_of_call(&self, name: &Name) -> Result<Vec<ThreadId>> {
        // An inline call has a higher id than its caller, so `found` stays sorted.
        let mut found = Vec::new();
        let mut open_names = Vec::new();
        for (&id, thread) in &self.threads {
            let Some(call) = &thread.call else { continue };
            let is_part_of_call = call.inline
                && call.caller.as_ref().is_some_and(|caller| {
                    found.binary_search(&caller.operation_key.thread).is_ok()
                });
            if call.name == *name || is_part_of_call {
                found.push(id);
            }
            open_names.push(call.name.as_str());
        }
        if !found.is_empty() {
            return Ok(found);
        }
        let id = &self.key.id;
        if self.names.calls.contains(name) {
            return Err(Error::conflict(format!(
                "too late to cancel: update `{name}` of run `{id}` has ended"
            )));
        }
        Err(Error::not_found(format!(
            "run `{id}` has no open update `{name}`; {}",
            suggest(name, open_names)
        )))
    }

    pub(super) fn apply_call_cancel_requested(
        &mut self,
        id: ThreadId,
        seq: Seq,
        failure: &Failure,
    ) {
        if let Some(thread) = self.threads.get_mut(&id) {
            let failure = failure.clone();
            thread.call_cancel = Some(Box::new(CallCancel { seq, failure }));
            self.maybe_ready.push_back(id);
        }
    }
}

impl Change<'_> {
    /// An update that has begun is told of the cancel, so that it can compensate. One that has not
    /// begun, or whose cancel is forced, ends now.
    pub fn cancel_update(&mut self, name: &Name, options: CancelOptions) -> Result<()> {
        self.require_new_readers("canceling an update")?;
        let message = match options.reason {
            Some(reason) => format!("update `{name}` was canceled: {reason}"),
            None => format!("update `{name}` was canceled"),
        };
        let failure = Failure::new(kind::CANCELED, message).bounded();
        for id in self.threads_of_call(name)? {
            let Some(thread) = self.threads.get(&id) else {
                continue;
            };
            if options.force || !thread.has_begun() {
                self.end_thread(id, End::Failed(failure.clone()));
            } else if thread.call_cancel.is_none() {
                self.emit(Event::CallCancelRequested {
                    thread: id,
                    failure: failure.clone(),
                });
            }
        }
        self.close_if_done();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::guest::Response;
    use crate::run::StepAction;
    use crate::run::test_run::request::{call, complete, dead_end, receive, step};
    use crate::run::test_run::{TestRun, key};
    use crate::{ErrorKind, Status};

    /// Thread 1 is the update `add`, which waits for a message. Thread 2 is `add_1`, behind it.
    fn blocked() -> TestRun {
        let mut test = TestRun::new("served");
        test.turn([dead_end()]);
        test.call_update().unwrap();
        test.call_update().unwrap();
        test.turn([receive()]);
        test
    }

    #[test]
    fn a_running_update_can_compensate_before_the_next_begins() {
        let mut test = blocked();
        test.cancel_update("add", false).unwrap();
        let responses = test.turn([step("undo")]);
        assert!(matches!(&responses[0], Response::Woken { by: Err(why), .. } if why.is_cancel()));
        assert_eq!(test.run.step_action(key(1, 1)), StepAction::Run(1));
        assert!(test.ready_threads().is_empty());
        assert!(!test.run.view(None).canceling);

        // An update that ignores a cancel can be canceled again.
        test.cancel_update("add", false).unwrap();
        test.turn([complete()]);
        assert_eq!(test.ready_threads(), [2]);
        let kind = |result: crate::Result<()>| result.unwrap_err().kind;
        assert_eq!(kind(test.cancel_update("add", false)), ErrorKind::Conflict);
        assert_eq!(kind(test.cancel_update("ad", false)), ErrorKind::NotFound);
    }

    #[test]
    fn a_queued_update_never_begins() {
        let mut test = blocked();
        test.cancel_update("add_1", false).unwrap();
        test.send(1).unwrap();
        test.turn([complete()]);
        assert!(test.run.threads().is_empty());
        assert_eq!(test.run.status(), Status::Running);
    }

    #[test]
    fn a_cancel_reaches_the_inline_calls_of_an_update() {
        for (force, expected) in [(true, &[2][..]), (false, &[1, 3])] {
            let mut test = blocked();
            test.send(1).unwrap();
            test.turn([call(None, "add")]);
            test.turn([receive()]);
            test.cancel_update("add", force).unwrap();
            assert_eq!(test.ready_threads(), expected);
        }
    }
}
