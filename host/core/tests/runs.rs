//! Runs as lists of guest requests and the events that they must lead to.

use reprise_core::catalog::{Catalog, Edit, Revision};
use reprise_core::command::{Command, ResetTo};
use reprise_core::event::{OperationKey, Recorded};
use reprise_core::guest::{Ending, Request, Response};
use reprise_core::options::CancelOptions;
use reprise_core::run::{HostedStepAction, Next, Replay, TurnContext, reset_point};
use reprise_core::{
    Digest, Duration, Failure, Json, Limits, Namespace, OperationId, Run, RunKey, Status, ThreadId,
    Time, json,
};

struct Bench {
    catalog: Catalog,
    run: Run,
    now: Time,
}

fn step(name: &str) -> Request {
    Request::Step {
        name: "work".into(),
        input: format!("{name:?}"),
        options: r#"{"retries": 0}"#.into(),
    }
}

fn key(thread: u64, operation: u64) -> OperationKey {
    OperationKey::new(ThreadId::new(thread), OperationId::new(operation))
}

fn receive() -> Request {
    Request::Receive {
        channel: "in".into(),
    }
}

fn fail(cause: Option<u64>) -> Request {
    let cause = cause.map(OperationId::new);
    Request::End(Ending::Failed(Failure {
        cause,
        ..Failure::new("Oops", "on purpose")
    }))
}

impl Bench {
    fn new(start: &str) -> Self {
        let manifest = r#"{"name": "c", "steps": [{"name": "work"}],
            "workflows": [{"name": "w", "start": "s", "states": [{"name": "s"}]}]}"#;
        let edit = Edit::Deploy {
            digest: Digest::of(b""),
            manifest: json::decode(manifest).unwrap(),
            replace: false,
        };
        let (mut catalog, namespace, now) =
            (Catalog::default(), Namespace::default(), Time::default());
        catalog
            .apply(&Revision {
                namespace: namespace.clone(),
                edit,
                time: now,
                by: None,
            })
            .unwrap();
        let start = catalog
            .namespace(&namespace)
            .unwrap()
            .plan_start(json::decode(start).unwrap(), 7, now)
            .unwrap();
        let run = Run::create(
            &RunKey {
                namespace,
                id: "r".parse().unwrap(),
            },
            start,
            now,
            None,
        );
        Self { catalog, run, now }
    }

    fn plain() -> Self {
        Self::new(r#"{"workflow": "w"}"#)
    }

    /// Plays the next turn, and gives all that the guest was told.
    fn turn(&mut self, requests: impl IntoIterator<Item = Request>) -> Vec<Response> {
        let namespace_catalog = self.catalog.namespace(&Namespace::default()).unwrap();
        let manifest = &namespace_catalog.component("c").unwrap().manifest;
        let context = TurnContext {
            limits: &Limits::default(),
            namespace_catalog,
            manifest,
            workflow: &manifest.workflows[0],
        };
        let thread = self.run.ready_thread().expect("a thread is ready");
        let mut turn = self.run.turn(thread, self.now, Default::default).unwrap();
        let (mut next, mut requests, mut told) = (
            turn.first_response(&self.run),
            requests.into_iter(),
            Vec::new(),
        );
        let end = loop {
            match next {
                Next::Respond(response) => told.push(response),
                Next::Stop(end) => break end,
            }
            next = turn.handle(&self.run, context, requests.next().unwrap_or(Request::Next));
        };
        self.run
            .at(self.now)
            .end_turn(turn, end, String::new(), context);
        told
    }

    fn finish(&mut self, operation: u64, succeeds: bool) {
        let outcome = if succeeds {
            Ok(Json::null())
        } else {
            Err(Failure::new("Declined", "no"))
        };
        self.run
            .at(self.now)
            .end_attempt(key(0, operation), None, outcome, None);
    }

    fn send(&mut self, message: u32) {
        self.run
            .at(self.now)
            .send(
                "in".parse().unwrap(),
                Json::of(&message),
                &Limits::default(),
            )
            .unwrap();
    }

    fn unread(&self) -> Vec<&str> {
        self.run.messages("in").map(Json::as_str).collect()
    }
}

/// Whatever a test has done, its stored history must rebuild the same run.
impl Drop for Bench {
    fn drop(&mut self) {
        let stored = rmp_serde::to_vec_named(self.run.uncommitted()).unwrap();
        let history: Vec<Recorded> = rmp_serde::from_slice(&stored).unwrap();
        if !std::thread::panicking() {
            assert_eq!(
                Json::of(&Run::fold(self.run.key(), &history).unwrap()).as_str(),
                Json::of(&self.run).as_str()
            );
        }
    }
}

#[test]
fn messages_that_are_put_back_keep_their_order() {
    let mut bench = Bench::plain();
    (1..=3).for_each(|message| bench.send(message));
    bench.turn([receive(), receive()]);
    bench.turn([]);
    let length = Request::ChannelLength {
        channel: "in".into(),
    };
    let told = bench.turn([
        length.clone(),
        Request::Cancel(OperationId::new(0)),
        Request::Cancel(OperationId::new(1)),
        Request::Cancel(OperationId::new(1)),
        length,
    ]);
    assert_eq!(
        (&told[1], &told[5]),
        (&Response::Length(1), &Response::Length(3))
    );
    assert_eq!(bench.unread(), ["1", "2", "3"]);
}

#[test]
fn resume_takes_back_turns_that_only_saw_the_failure() {
    let mut bench = Bench::plain();
    bench.turn([step("a"), step("b")]);
    bench.finish(0, false);
    bench.turn([]);
    bench.finish(1, true);
    bench.turn([fail(Some(0))]);
    assert_eq!(bench.run.status(), Status::Failed);

    bench.run.at(bench.now).resume().unwrap();
    assert_eq!(
        (
            bench.run.hosted_step_action(key(0, 0)),
            bench.run.hosted_step_action(key(0, 1))
        ),
        (HostedStepAction::Run(1), HostedStepAction::Stop)
    );
    assert!(matches!(
        bench.turn([])[0],
        Response::Woken {
            by: Ok((id, Ok(_))), .. } if id.get() == 1
    ));
}

#[test]
fn resume_is_refused_once_the_code_has_acted() {
    let mut bench = Bench::plain();
    bench.turn([step("book")]);
    bench.finish(0, false);
    bench.turn([step("undo")]);
    bench.finish(1, true);
    bench.turn([fail(Some(0))]);
    assert!(
        bench
            .run
            .at(bench.now)
            .resume()
            .unwrap_err()
            .message
            .contains("`reset`")
    );
}

#[test]
fn a_result_that_came_before_a_cancel_is_seen_before_it() {
    let mut bench = Bench::plain();
    bench.turn([step("pay"), step("ship")]);
    bench.finish(0, true);
    bench.run.at(bench.now).cancel(CancelOptions::default());
    assert!(matches!(
        bench.turn([])[0],
        Response::Woken {
            by: Ok((OperationId::FIRST, Ok(_))),
            ..
        }
    ));
    assert!(matches!(
        bench.turn([step("refund")])[0],
        Response::Woken { by: Err(_), .. }
    ));
    assert_eq!(
        (
            bench.run.hosted_step_action(key(0, 1)),
            bench.run.hosted_step_action(key(0, 2))
        ),
        (HostedStepAction::Stop, HostedStepAction::Run(1))
    );
}

#[test]
fn a_whole_run_retry_keeps_unread_messages_and_changes_step_keys() {
    let mut bench = Bench::new(r#"{"workflow": "w", "retries": 1}"#);
    bench.turn([step("a"), receive()]);
    let first_key = bench.run.attempt(key(0, 0)).unwrap().info.idempotency_key;
    bench.send(1);
    bench.turn([fail(None)]);
    assert_eq!(
        (bench.run.status(), bench.unread()),
        (Status::Pending, vec!["1"])
    );

    bench.now = bench.now + Duration::from_secs(1);
    bench.run.at(bench.now).tick();
    bench.turn([step("a"), receive()]);
    assert_ne!(
        bench.run.attempt(key(1, 0)).unwrap().info.idempotency_key,
        first_key
    );
    bench.turn([fail(None)]);
    assert_eq!(bench.run.status(), Status::Failed);
}

#[test]
fn a_reset_keeps_later_messages_and_never_reuses_an_operation() {
    let mut bench = Bench::plain();
    bench.turn([step("a")]);
    bench.finish(0, true);
    bench.turn([step("b"), receive()]);
    bench.send(1);
    bench.turn([]);
    let history = bench.run.uncommitted().to_vec();
    let cut = reset_point(
        &history,
        &ResetTo {
            step: Some("work_1".parse().unwrap()),
            state: None,
        },
    )
    .unwrap();
    bench.run.at(bench.now).reset(&history, cut, 8).unwrap();
    assert_eq!(bench.unread(), ["1"]);
    assert_eq!(
        bench.turn([step("b")])[1],
        Response::Operation(OperationId::new(3))
    );
    assert_eq!(
        bench.run.attempt(key(0, 3)).unwrap().step.name.as_str(),
        "work_1"
    );
}

#[test]
fn a_replay_that_differs_names_the_place_and_both_requests() {
    let mut bench = Bench::plain();
    bench.turn([step("a"), step("b")]);
    let thread = &bench.run.threads()[&ThreadId::FIRST];
    let mut replay = Replay::new(bench.run.info(thread.entry.clone()), thread, None);
    assert_eq!(
        replay.handle(step("a")),
        Ok(Some(Response::Operation(OperationId::new(0))))
    );
    assert_eq!(
        replay.handle(receive()).unwrap_err().message,
        "the replay of `s` differs at journal entry 2, in turn 1: the journal has step `work` with \"b\", but the code \
         asked for receive `in`"
    );
}

#[test]
fn a_bare_sleep_replays_only_with_its_length() {
    let (mut bench, sleep) = (Bench::plain(), |seconds| {
        Request::Sleep(Duration::from_secs(seconds))
    });
    bench.turn([sleep(1)]);
    let thread = &bench.run.threads()[&ThreadId::FIRST];
    let replay =
        |request| Replay::new(bench.run.info(thread.entry.clone()), thread, None).handle(request);
    assert_eq!(replay(sleep(1)), Ok(None));
    assert_eq!(replay(sleep(2)).unwrap_err().kind, "mismatch");
}

#[test]
fn a_resumed_run_asks_again_for_a_reply_that_it_dropped() {
    let mut bench = Bench::plain();
    bench.turn([Request::AwaitRun {
        run: "other".into(),
    }]);
    bench.run.at(bench.now).delivered(0, None);
    bench.run.at(bench.now).cancel(CancelOptions {
        force: true,
        reason: None,
    });
    let canceled = Err(Failure::new("canceled", "the run was canceled"));
    bench
        .run
        .at(bench.now)
        .take_reply(&"other".parse().unwrap(), 7, key(0, 0), canceled);
    bench.run.at(bench.now).resume().unwrap();
    assert!(matches!(bench.run.outbox()[&1].command, Command::Watch));
}

#[test]
fn a_reset_leaves_no_call_waiting_for_a_reply_that_has_come() {
    let mut bench = Bench::plain();
    let (run, input, options) = (Some("other".into()), "1".into(), "{}".into());
    bench.turn([
        Request::Call {
            run,
            handler: "add".into(),
            input,
            options,
        },
        step("a"),
    ]);
    bench.finish(1, true);
    bench.turn([step("b")]);
    bench
        .run
        .at(bench.now)
        .delivered(0, Some(Err(Failure::new("Refused", "no"))));
    let history = bench.run.uncommitted().to_vec();
    let cut = reset_point(
        &history,
        &ResetTo {
            step: Some("work_1".parse().unwrap()),
            state: None,
        },
    )
    .unwrap();
    bench.run.at(bench.now).reset(&history, cut, 8).unwrap();
    bench.turn([step("b")]);
    assert!(
        matches!(&bench.turn([])[0], Response::Woken { by: Ok((OperationId::FIRST, Err(failure))), .. } if failure.kind == "Refused")
    );
}
