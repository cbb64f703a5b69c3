//! A run for tests. The test plays the part of the guest, the engine and the clock.

use super::{AcceptedCall, Change, Next, Run, StoppedChildren, TurnContext, reset_point};
use crate::catalog::{Catalog, Edit, NamespaceCatalog, Revision};
use crate::command::{Command, ResetTo};
use crate::event::{Call, OperationKey, Recorded, Start};
use crate::guest::{Ending, Request, Response};
use crate::manifest::Manifest;
use crate::options::CancelOptions;
use crate::{
    Digest, Duration, Failure, Json, Limits, Name, Namespace, OperationId, Outcome, Result, RunKey,
    ThreadId, Time, json,
};

pub(super) const LINEAGE: u64 = 7;

const MANIFEST: &str = r#"{
    "name": "c",
    "steps": [{"name": "work"}],
    "workflows": [
        {"name": "plain", "start": "s", "states": [{"name": "s"}, {"name": "t", "recover": "s"}]},
        {"name": "gated", "start": "s", "states": [{"name": "s"}, {"name": "t"}],
         "handlers": [{"name": "add", "kind": "update"}]},
        {"name": "served", "start": "s", "states": [{"name": "s"}, {"name": "t"}],
         "handlers": [{"name": "add", "kind": "update"}, {"name": "read", "kind": "query"}],
         "search": {"n": "integer", "note": "text"}},
        {"name": "actor", "start": "s", "states": [{"name": "s"}, {"name": "t"}], "actor": true,
         "handlers": [{"name": "add", "kind": "update"}]}
    ]
}"#;

pub(super) struct TestRun {
    pub run: Run,
    pub now: Time,
    pub limits: Limits,
    catalog: NamespaceCatalog,
    committed: Vec<Recorded>,
    is_damaged: bool,
    random: u128,
}

impl TestRun {
    /// Starts one of the workflows in `MANIFEST`. The workflow `gated` has `max_running`.
    pub fn new(workflow: &str) -> Self {
        Self::with_options(&format!(r#"{{"workflow": "{workflow}"}}"#))
    }

    pub fn with_options(start_options: &str) -> Self {
        let catalog = catalog();
        let now = Time::default();
        let options = json::decode(start_options).unwrap();
        let start = catalog.plan_start(options, LINEAGE, now).unwrap();
        let key = RunKey {
            namespace: Namespace::default(),
            id: "r".parse().unwrap(),
        };
        Self {
            run: Run::create(&key, start, now, None),
            now,
            limits: Limits::default(),
            catalog,
            committed: Vec::new(),
            is_damaged: false,
            random: 0,
        }
    }

    pub fn change(&mut self) -> Change<'_> {
        self.run.at(self.now)
    }

    /// Takes the new events, as a commit does, and returns the whole history.
    pub fn commit(&mut self) -> &[Recorded] {
        self.committed.extend(self.run.take_changes().events);
        &self.committed
    }

    pub fn advance(&mut self, seconds: u64) {
        self.now = self.now + Duration::from_secs(seconds);
        self.change().process_deadlines();
    }

    /// Gives a turn to the next ready thread.
    #[track_caller]
    pub fn turn(&mut self, requests: impl IntoIterator<Item = Request>) -> Vec<Response> {
        let thread = self.run.ready_thread().expect("a thread is ready");
        self.turn_of(thread.get(), requests)
    }

    /// Makes the requests in one turn, and then waits. Returns the response that woke the thread,
    /// followed by the response to each request.
    #[track_caller]
    pub fn turn_of(
        &mut self,
        thread: u64,
        requests: impl IntoIterator<Item = Request>,
    ) -> Vec<Response> {
        let manifest = &self.catalog.component("c").unwrap().manifest;
        let context = TurnContext {
            limits: &self.limits,
            namespace_catalog: &self.catalog,
            manifest,
            workflow: manifest.workflow(&self.run.start().workflow).unwrap(),
        };
        let turn = self
            .run
            .turn(ThreadId::new(thread), self.now, Default::default);
        let mut turn = turn.expect("the thread is ready");
        let mut requests = requests.into_iter();
        let mut responses = Vec::new();
        let mut next = turn.first_response(&self.run);
        let end = loop {
            match next {
                Next::Respond(response) => responses.push(response),
                Next::Stop(end) => break end,
            }
            self.random += 1;
            turn.prepare_callback(Some(super::NewCallback {
                public_url: "http://localhost".into(),
                token: crate::callback::CallbackToken::new(self.run.key(), self.random, ""),
            }));
            next = turn.handle(&self.run, context, requests.next().unwrap_or(Request::Next));
        };
        self.run
            .at(self.now)
            .end_turn(turn, end, String::new(), context);
        responses
    }

    /// Returns the threads that could take a turn now.
    pub fn ready_threads(&self) -> Vec<u64> {
        let threads = self.run.threads().keys();
        let ready = threads.filter(|&&id| self.run.next_wake(id).is_some());
        ready.map(|id| id.get()).collect()
    }

    pub fn succeed_step(&mut self, key: OperationKey) {
        self.change().end_attempt(key, None, Ok(Json::null()), None);
    }

    pub fn fail_step(&mut self, key: OperationKey) {
        let failure = Failure::new("Declined", "no");
        self.change().end_attempt(key, None, Err(failure), None);
    }

    /// Sends a message to the channel `in`.
    pub fn send(&mut self, message: u64) -> Result<()> {
        let message = Json::of(&message);
        self.run
            .at(self.now)
            .send(name("in"), message, &self.limits)
    }

    pub fn unread(&self) -> Vec<&str> {
        self.run.messages("in").map(Json::as_str).collect()
    }

    /// Calls the update `add`, as a client does.
    pub fn call_update(&mut self) -> Result<AcceptedCall> {
        let call = self.update_call();
        self.run.at(self.now).call(call, &self.limits)
    }

    pub fn update_call(&self) -> Call {
        Call {
            handler: name("add"),
            name: name("add"),
            input: Json::null(),
            version: self.run.version().clone(),
            metadata: None,
            caller: None,
            inline: false,
        }
    }

    pub fn cancel(&mut self) {
        self.change().cancel(CancelOptions::default()).unwrap();
    }

    pub fn force_cancel(&mut self) {
        let options = CancelOptions {
            force: true,
            ..CancelOptions::default()
        };
        self.change().cancel(options).unwrap();
    }

    /// Resumes the run as the engine does, which first reads the history.
    pub fn resume_with_children(&mut self) -> Result<()> {
        let first_seq = self.run.first_seq();
        let mut stopped = StoppedChildren::default();
        for recorded in self.commit() {
            if recorded.seq >= first_seq {
                stopped.read(recorded);
            }
        }
        self.change().resume_with(stopped)
    }

    /// Empties the outbox, and describes each entry.
    pub fn deliver(&mut self) -> Vec<String> {
        let mut described = Vec::new();
        for (number, entry) in self.run.outbox().clone() {
            let verb = match entry.command {
                Command::Start(_) => "start",
                Command::Send { .. } => "send",
                Command::Cancel(options) if options.force => "force-cancel",
                Command::Cancel(_) => "cancel",
                Command::Revive => "revive",
                Command::Watch => "watch",
                other => panic!("unexpected {other:?}"),
            };
            described.push(format!("{verb} {}", entry.to));
            self.change().delivered(number, None);
        }
        described
    }

    /// Takes the reply of another run that has been canceled.
    pub fn close_child_as_canceled(&mut self, child: &str, operation_key: OperationKey) {
        let failure = Failure::new(crate::kind::CANCELED, "the run was canceled");
        let child = child.parse().unwrap();
        self.change()
            .take_reply(&child, LINEAGE, operation_key, Err(failure));
    }

    pub fn override_with(&mut self, request: &str) -> Result<()> {
        let manifest = &self.catalog.component("c").unwrap().manifest;
        let workflow = manifest.workflow(&self.run.start().workflow).unwrap();
        let request = json::decode(request).unwrap();
        self.run
            .at(self.now)
            .override_with(request, workflow, &self.limits)
    }

    pub fn cancel_update(&mut self, update: &str, force: bool) -> Result<()> {
        let reason = None;
        self.change().cancel_update(
            &name(update),
            CancelOptions {
                force,
                reason,
                again: false,
            },
        )
    }

    pub fn rerun(&mut self, state: &str) -> Result<()> {
        let first_seq = self.run.first_seq();
        let mut history = self.commit().to_vec();
        history.retain(|recorded| recorded.seq >= first_seq);
        let mut stopped = StoppedChildren::default();
        if self.run.is_closed() {
            for recorded in &history {
                stopped.read(recorded);
            }
        }
        self.change().rerun_state(&name(state), &history, stopped)
    }

    /// Returns the names of the updates that the reset undid.
    pub fn reset(&mut self, to: &str) -> Result<Vec<String>> {
        let first_seq = self.run.first_seq();
        let mut history = self.commit().to_vec();
        history.retain(|recorded| recorded.seq >= first_seq);
        let to: ResetTo = json::decode(to).unwrap();
        let point = reset_point(&history, &to)?;
        let undone = self.run.undone_updates(&history, point);
        let incarnation = self.run.incarnation() + 100;
        let mut change = self.run.at(self.now);
        if to.reapply_updates {
            change.reset_and_reapply(&history, point, incarnation, &undone, &self.limits)?;
        } else {
            change.reset(&history, point, incarnation)?;
        }
        Ok(undone.iter().map(|call| call.name.to_string()).collect())
    }

    /// Starts the same workflow again under the same id.
    pub fn replace(&mut self) {
        let start = Start {
            incarnation: self.run.incarnation() + 100,
            retry: None,
            ..self.run.start().clone()
        };
        self.change().replace(start);
    }

    /// Rebuilds the run from its history, as a daemon does after a crash.
    pub fn load_from_history(&mut self) -> Run {
        let stored = rmp_serde::to_vec_named(self.commit()).unwrap();
        let history: Vec<Recorded> = rmp_serde::from_slice(&stored).unwrap();
        let mut run = Run::fold(self.run.key(), &history).unwrap();
        run.mark_loaded();
        run
    }

    /// Loads the run from another history, whose events may not fit each other.
    pub fn load_damaged(&mut self, history: Vec<Recorded>) {
        self.committed = history;
        self.run = self.load_from_history();
        self.is_damaged = true;
    }
}

/// After every test, the run must be consistent, and its history must rebuild it.
impl Drop for TestRun {
    fn drop(&mut self) {
        if !std::thread::panicking() && !self.is_damaged {
            assert_eq!(self.run.check_invariants(), Ok(()));
            let loaded = self.load_from_history();
            assert_eq!(Json::of(&loaded).as_str(), Json::of(&self.run).as_str());
        }
    }
}

fn catalog() -> NamespaceCatalog {
    let deploy = Edit::Deploy {
        digest: Digest::of(b""),
        manifest: json::decode::<Manifest>(MANIFEST).unwrap(),
        replace: false,
    };
    let limit = Edit::SetLimits {
        workflow: name("gated"),
        limits: json::decode(r#"{"max_running": 1}"#).unwrap(),
    };
    let mut catalog = Catalog::default();
    for edit in [deploy, limit] {
        let revision = Revision {
            namespace: Namespace::default(),
            edit,
            time: Time::default(),
            by: None,
        };
        catalog.apply(&revision).unwrap();
    }
    catalog.namespace(&Namespace::default()).unwrap().clone()
}

pub(super) fn name(text: &str) -> Name {
    text.parse().unwrap()
}

pub(super) fn key(thread: u64, operation: u64) -> OperationKey {
    OperationKey::new(ThreadId::new(thread), OperationId::new(operation))
}

/// Returns the operation that woke a turn, with its outcome, or `None` if no operation did.
pub(super) fn woken_by(responses: &[Response]) -> Option<(u64, Outcome)> {
    let Response::Woken {
        by: Ok((operation, outcome)),
        ..
    } = responses.first()?
    else {
        return None;
    };
    Some((operation.get(), outcome.clone()))
}

/// The requests of a guest.
pub(super) mod request {
    use super::*;

    pub fn step(input: &str) -> Request {
        step_with(input, r#"{"retries": 0}"#)
    }

    pub fn step_with(input: &str, options: &str) -> Request {
        Request::Step {
            name: "work".into(),
            input: format!("{input:?}"),
            options: options.into(),
        }
    }

    pub fn receive() -> Request {
        Request::Receive {
            channel: "in".into(),
        }
    }

    pub fn lock(name: &str) -> Request {
        Request::Lock { name: name.into() }
    }

    pub fn child(options: &str) -> Request {
        Request::Child {
            workflow: "plain".into(),
            input: "null".into(),
            options: options.into(),
        }
    }

    pub fn call(run: Option<&str>, handler: &str) -> Request {
        Request::Call {
            run: run.map(String::from),
            handler: handler.into(),
            input: "null".into(),
            options: "{}".into(),
        }
    }

    pub fn spawn() -> Request {
        Request::Spawn {
            state: "s".into(),
            input: "null".into(),
        }
    }

    pub fn cancel(operation: u64) -> Request {
        Request::Cancel(OperationId::new(operation))
    }

    pub fn complete() -> Request {
        Request::End(Ending::Complete("null".into()))
    }

    pub fn go_to(state: &str, input: &str) -> Request {
        Request::End(Ending::GoTo(vec![(state.into(), input.into())]))
    }

    pub fn dead_end() -> Request {
        Request::End(Ending::GoTo(Vec::new()))
    }

    /// Fails the thread, optionally with the failure of one of its operations.
    pub fn fail(cause: Option<u64>) -> Request {
        Request::End(Ending::Failed(Failure {
            cause: cause.map(OperationId::new),
            ..Failure::new("Oops", "on purpose")
        }))
    }
}
