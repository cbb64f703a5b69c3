use crate::guest::{Ending, Request, Response};
use crate::run::Replay;
use crate::run::test_run::request::{go_to, step, step_with};
use crate::run::test_run::{TestRun, key};
use crate::streams::{Batch, Chunk, Content, Emitted, Emitter};
use crate::{ErrorKind, Failure, Json, Result, Status, ThreadId};

/// A run, and a reader of all its streams.
struct Followed {
    test: TestRun,
    chunks: Vec<Chunk>,
}

fn emit(value: &str) -> Request {
    emit_to("default", value)
}

fn emit_to(stream: &str, value: &str) -> Request {
    Request::Emit {
        stream: stream.into(),
        value: Json::of(&value).to_string(),
    }
}

/// Each letter is one value.
fn batch(execution: u64, offset: u64, letters: &str) -> Batch {
    let values = letters.chars().map(|letter| Emitted {
        stream: "default".parse().unwrap(),
        value: Json::of(&letter),
    });
    Batch {
        execution,
        offset,
        values: values.collect(),
    }
}

impl Followed {
    fn new(test: TestRun) -> Self {
        let chunks = Vec::new();
        Self { test, chunks }
    }

    fn after_turn(requests: impl IntoIterator<Item = Request>) -> Self {
        let mut test = TestRun::new("plain");
        test.turn(requests);
        Self::new(test)
    }

    fn emitter(&self, operation: u64) -> Emitter {
        let info = self.test.run.attempt(key(0, operation)).unwrap().info;
        Emitter::Attempt {
            idempotency_key: info.idempotency_key,
            attempt: info.attempt,
        }
    }

    fn send_as(&mut self, emitter: &Emitter, batch: Batch) -> Result<()> {
        let limits = self.test.limits;
        self.test.change().add_batch(emitter, batch, &limits)
    }

    fn send(&mut self, operation: u64, batch: Batch) -> Result<()> {
        self.send_as(&self.emitter(operation), batch)
    }

    /// Returns the values that no discard covers.
    fn text(&mut self) -> String {
        let changes = self.test.run.take_stream_changes().unwrap_or_default();
        for (_, chunk) in changes.chunks {
            match &chunk.content {
                Content::Values { .. } => self.chunks.push(chunk),
                Content::Discard(discard) => self.chunks.retain(|old| !discard.covers(old)),
            }
        }
        let mut text = String::new();
        for chunk in &self.chunks {
            if let Content::Values { values, .. } = &chunk.content {
                text.extend(values.iter().map(|value| value.decode::<String>().unwrap()));
            }
        }
        text
    }
}

#[test]
fn a_turn_that_fails_emits_nothing() {
    let mut run = Followed::after_turn([emit("a"), step("s")]);
    run.test.succeed_step(key(0, 0));
    let failure = Failure::new("Oops", "no");
    run.test
        .turn([emit("b"), Request::End(Ending::Failed(failure))]);
    assert_eq!(run.text(), "a");
}

#[test]
fn a_journal_has_no_values_so_a_replay_may_emit_others() {
    let run = Followed::after_turn([emit("a token"), step("s")]);
    assert!(!Json::of(&run.test.run).as_str().contains("a token"));
    let thread = &run.test.run.threads()[&ThreadId::FIRST];
    let mut replay = Replay::new(run.test.run.info(thread.entry.clone()), thread, None);
    assert!(replay.handle(step("s")).is_ok());
    assert_eq!(replay.handle(emit("b")), Ok(Some(Response::Done)));
    assert_eq!(replay.handle(Request::Next), Ok(None));
}

#[test]
fn a_batch_that_is_sent_again_adds_only_what_is_new() {
    let mut run = Followed::after_turn([step("s")]);
    for (offset, letters) in [(0, "ab"), (0, "ab"), (1, "bc"), (3, "")] {
        run.send(0, batch(1, offset, letters)).unwrap();
    }
    let gap = run.send(0, batch(1, 4, "e")).unwrap_err();
    assert_eq!(gap.kind, ErrorKind::Conflict);
    assert_eq!(run.text(), "abc");
}

#[test]
fn a_retry_discards_the_values_of_its_own_step_alone() {
    let mut run = Followed::after_turn([emit("<"), step_with("s", "{}"), step("t")]);
    let first_attempt = run.emitter(0);
    run.send(0, batch(1, 0, "a")).unwrap();
    run.send(1, batch(2, 0, "x")).unwrap();
    run.send(0, batch(1, 1, "b")).unwrap();
    let failure = Failure::new("Flaky", "again").retryable();
    run.test
        .change()
        .end_attempt(key(0, 0), None, Err(failure), None);
    assert_eq!(run.text(), "<axb");
    run.test.advance(1);
    assert_eq!(run.text(), "<x");
    assert!(run.send_as(&first_attempt, batch(1, 0, "late")).is_err());
    run.send(0, batch(3, 0, "c")).unwrap();
    assert_eq!(run.text(), "<xc");
}

#[test]
fn a_restart_takes_the_place_of_an_execution_that_may_still_be_running() {
    let mut run = Followed::after_turn([step("s")]);
    run.send(0, batch(1, 0, "ab")).unwrap();
    assert!(run.send(0, batch(2, 0, "x")).is_err());
    run.send(0, batch(2, 0, "")).unwrap();
    for stale in [batch(1, 0, "ab"), batch(1, 2, "c"), batch(1, 2, "")] {
        assert!(run.send(0, stale).is_err());
    }
    run.send(0, batch(2, 0, "x")).unwrap();
    assert_eq!(run.text(), "x");
}

#[test]
fn a_new_claim_discards_the_values_of_the_last() {
    let mut run = Followed::after_turn([step_with("s", r#"{"queue": "q"}"#)]);
    let lease = Some(crate::Duration::from_secs(1));
    for (ticket, letters) in [(1, "ab"), (2, "c")] {
        run.test.advance(1);
        let operation_key = key(0, 0);
        let claimed = run
            .test
            .change()
            .claim(operation_key, "w".into(), ticket, lease);
        claimed.unwrap();
        let emitter = Emitter::Claim {
            operation_key,
            ticket,
        };
        run.send_as(&emitter, batch(ticket, 0, letters)).unwrap();
        assert_eq!(run.text(), letters);
    }
}

#[test]
fn a_step_is_forgotten_when_it_cannot_run_again() {
    let mut run = Followed::after_turn([step("s"), step("t")]);
    run.send(0, batch(1, 0, "a")).unwrap();
    run.send(1, batch(2, 0, "b")).unwrap();
    run.test.fail_step(key(0, 1));
    run.test.succeed_step(key(0, 0));
    let has_source = |run: &Followed, step| run.test.run.streams().has_source(key(0, step));
    // A resume could still run the failed step again.
    assert_eq!([has_source(&run, 0), has_source(&run, 1)], [false, true]);
    run.test.turn([go_to("t", "null")]);
    assert!(!has_source(&run, 1));
    assert_eq!(run.text(), "ab");
}

#[test]
fn a_reset_discards_what_it_undoes_and_keeps_a_step_whose_result_it_keeps() {
    let mut run = Followed::after_turn([emit("<"), step("done"), step("kept"), step("again")]);
    run.send(0, batch(1, 0, "d")).unwrap();
    run.send(2, batch(3, 0, "a")).unwrap();
    run.test.succeed_step(key(0, 0));
    run.test
        .turn([emit("u"), step_with("undone", r#"{"name": "undone"}"#)]);
    run.send(1, batch(2, 0, "k")).unwrap();
    run.send(3, batch(4, 0, "v")).unwrap();
    run.test.succeed_step(key(0, 1));
    assert_eq!(run.text(), "<daukv");
    run.test.reset(r#"{"step": "undone"}"#).unwrap();
    assert_eq!(run.text(), "<dk");
}

#[test]
fn a_run_that_starts_over_discards_everything_and_gets_its_room_back() {
    let mut run = Followed::new(TestRun::with_options(
        r#"{"workflow": "plain", "retries": 1}"#,
    ));
    run.test.limits.stream_bytes = 5;
    run.test.turn([emit("abc"), step("s")]);
    run.test.succeed_step(key(0, 0));
    run.test
        .turn([Request::End(Ending::Failed(Failure::new("Oops", "no")))]);
    run.test.advance(1);
    run.test.turn([emit("xyz")]);
    assert_eq!(run.text(), "xyz");
}

#[test]
fn a_turn_over_a_limit_suspends_the_run_and_a_batch_is_refused_whole() {
    for over in [emit("ab"), emit_to("another", "")] {
        let mut run = Followed::new(TestRun::new("plain"));
        run.test.limits.stream_bytes = 6;
        run.test.limits.streams = 1;
        run.test.turn([emit("a"), step("s")]);
        let refused = run.send(0, batch(1, 0, "bc")).unwrap_err();
        assert!(refused.message.contains("`stream_bytes`"), "{refused}");
        run.test.succeed_step(key(0, 0));
        run.test.turn([over]);
        assert_eq!(run.test.run.status(), Status::Resumable);
        assert_eq!(run.text(), "a");
    }
}

#[test]
fn a_rerun_discards_all_that_its_state_has_emitted_and_no_other_states() {
    let mut run = Followed::after_turn([emit("<"), go_to("t", "null")]);
    run.test.turn([emit("a"), step("s")]);
    let info = run.test.run.attempt(key(1, 0)).unwrap().info;
    let emitter = Emitter::Attempt {
        idempotency_key: info.idempotency_key,
        attempt: info.attempt,
    };
    run.send_as(&emitter, batch(1, 0, "b")).unwrap();
    run.test.rerun("t").unwrap();
    assert_eq!(run.text(), "<");
}

#[test]
fn a_resume_discards_the_values_of_the_turns_that_it_undoes() {
    let mut run = Followed::after_turn([emit("<"), step("s"), step("t")]);
    run.test.fail_step(key(0, 0));
    run.test.turn([emit("s has failed")]);
    run.test.succeed_step(key(0, 1));
    let failure = Failure {
        cause: Some(key(0, 0).operation),
        ..Failure::new("Declined", "no")
    };
    run.test.turn([Request::End(Ending::Failed(failure))]);
    assert_eq!(run.text(), "<s has failed");
    run.test.change().resume().unwrap();
    assert_eq!(run.text(), "<");
}

#[test]
fn a_restart_that_arrives_twice_discards_nothing_of_its_own() {
    let mut run = Followed::after_turn([step("s")]);
    run.send(0, batch(1, 0, "")).unwrap();
    assert!(run.test.run.take_stream_changes().is_none());
    run.send(0, batch(1, 0, "a")).unwrap();
    run.send(0, batch(1, 0, "")).unwrap();
    assert_eq!(run.text(), "a");
}

#[test]
fn the_streams_of_earlier_tries_of_a_run_do_not_count_against_its_limit() {
    let options = r#"{"workflow": "plain", "retries": 200}"#;
    let mut run = Followed::new(TestRun::with_options(options));
    run.test.limits.streams = 1;
    for number in 0..150 {
        run.test
            .turn([emit_to(&number.to_string(), "a"), step("s")]);
        assert_eq!(run.text(), "a");
        let (step, _) = run.test.run.open_operations().next().unwrap();
        run.test.succeed_step(step);
        run.test
            .turn([Request::End(Ending::Failed(Failure::new("Oops", "no")))]);
        run.test.advance(100);
    }
    assert!(run.test.run.streams().heads().len() <= 101);
}
