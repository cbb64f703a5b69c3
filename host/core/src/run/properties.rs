//! Applies random commands and guest turns to a run, and checks what must hold after each one.
//!
//! Each seed always gives the same run. The output of a failed test ends with the seed.

use std::collections::BTreeMap;

use super::Run;
use super::test_run::{LINEAGE, TestRun, key, name, request};
use crate::command::Report;
use crate::event::{Caller, Event, OperationKey, Recorded};
use crate::guest::{Ending, Request};
use crate::operation::Operation;
use crate::{Duration, Failure, Json, Outcome, Result, kind};

const SEEDS: u64 = 200;
const ACTIONS_PER_SEED: usize = 80;

/// The SplitMix64 generator.
struct Random(u64);

impl Random {
    fn below(&mut self, bound: u64) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mut bits = self.0;
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (bits ^ (bits >> 31)) % bound
    }

    fn one_in(&mut self, count: u64) -> bool {
        self.below(count) == 0
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len() as u64) as usize].clone()
    }

    fn start(&mut self) -> TestRun {
        let workflow = self.pick(&["plain", "gated", "served", "served", "actor"]);
        let option = self.pick(&[
            r#""retries": 2"#,
            r#""delay": 2"#,
            r#""timeout": 20"#,
            r#""input": 1"#,
        ]);
        TestRun::with_options(&format!(r#"{{"workflow": "{workflow}", {option}}}"#))
    }

    fn outcome(&mut self) -> Outcome {
        match self.below(6) {
            0 => Err(Failure::new("Declined", "no")),
            1 => Err(Failure::new("Flaky", "try again").retryable()),
            2 => Err(Failure::new(kind::CANCELED, "canceled")),
            _ => Ok(Json::of(&self.below(10))),
        }
    }

    fn request(&mut self) -> Request {
        match self.below(22) {
            0 => request::step("a"),
            1 => request::step_with("a", r#"{"total_timeout": 6}"#),
            2 => request::step_with("a", r#"{"queue": "q", "heartbeat_timeout": 4}"#),
            3 | 4 => request::step_with("a", r#"{"queue": "q", "queue_timeout": 9, "timeout": 6}"#),
            5 | 6 => request::receive(),
            7..=9 => request::lock(self.pick(&["a", "a", "b"])),
            10 => request::child(self.pick(&["{}", r#"{"on_parent_close": "leave"}"#])),
            11 => request::call(self.pick(&[None, Some("other")]), "add"),
            12 => request::spawn(),
            13 | 14 => request::cancel(self.below(6)),
            15 => Request::Timer {
                options: r#"{"after": 3}"#.into(),
            },
            16 => Request::Ask {
                action: "approve".into(),
                options: self.pick(&["{}", r#"{"timeout": 5}"#]).into(),
            },
            17 => Request::Send {
                run: self.pick(&[None, Some("other".into())]),
                channel: "in".into(),
                message: "0".into(),
                options: "{}".into(),
            },
            18 => Request::AwaitRun {
                run: "other".into(),
            },
            19 => Request::Get { key: "n".into() },
            20 => Request::ChannelLength {
                channel: "in".into(),
            },
            _ => Request::Set {
                key: "n".into(),
                value: self.pick(&[None, Some("1".into())]),
            },
        }
    }

    /// Returns the request that ends a turn.
    fn last_request(&mut self) -> Request {
        match self.below(30) {
            0 | 1 => request::complete(),
            2 => request::dead_end(),
            3 => request::fail(None),
            4 => request::fail(Some(self.below(3))),
            5 | 6 => Request::End(Ending::GoTo(vec![("t".into(), "null".into())])),
            7 => Request::Sleep(Duration::from_secs(2)),
            8 => Request::End(self.pick(&[
                Ending::ForceComplete("1".into()),
                Ending::OverLimit(Failure::new(kind::LIMIT, "too much")),
            ])),
            _ => Request::Next,
        }
    }

    /// Picks an open operation of this kind. If there is none, it makes up a key.
    fn operation(&mut self, run: &Run, is_wanted: fn(&Operation) -> bool) -> OperationKey {
        let open = run
            .open_operations()
            .filter(|(_, open)| is_wanted(&open.operation));
        let keys: Vec<OperationKey> = open.map(|(key, _)| key).collect();
        if keys.is_empty() {
            return key(self.below(3), 1000);
        }
        self.pick(&keys)
    }

    fn caller(&mut self) -> Caller {
        Caller {
            run: "other".parse().unwrap(),
            lineage: 1,
            operation_key: key(0, self.below(3)),
        }
    }
}

/// Plays everyone around a run: its guests, clients, workers and operators, and other runs.
struct Driver {
    random: Random,
    /// The step that each ticket was given for. The ticket is the index.
    claims: Vec<OperationKey>,
}

impl Driver {
    fn new(seed: u64) -> Self {
        Self {
            random: Random(seed),
            claims: Vec::new(),
        }
    }

    /// Does one random thing. The run may refuse it.
    fn act(&mut self, test: &mut TestRun) -> Result<()> {
        let is_stopped = test.run.is_closed() || test.run.view(None).failure.is_some();
        if self.random.one_in(if is_stopped { 2 } else { 14 }) {
            return self.act_as_operator(test);
        }
        if self.random.one_in(2)
            && let Some(thread) = test.run.ready_thread()
        {
            let count = self.random.below(4);
            let mut requests: Vec<Request> = (0..count).map(|_| self.random.request()).collect();
            requests.push(self.random.last_request());
            test.turn_of(thread.get(), requests);
            return Ok(());
        }
        match self.random.below(5) {
            0 => self.act_as_client(test),
            1 => self.act_as_other_run(test),
            2 => self.act_as_worker(test),
            _ => self.act_as_host(test),
        }
    }

    fn act_as_client(&mut self, test: &mut TestRun) -> Result<()> {
        match self.random.below(12) {
            0..=3 => test.send(self.random.below(10))?,
            4..=7 => {
                test.call_update()?;
            }
            8 => test.change().drop_unread_message(name("in"), None)?,
            9 => test.cancel_update(self.random.pick(&["add", "add_1"]), self.random.one_in(3))?,
            _ => test
                .change()
                .answer(&name("approve"), &Json::null(), false)?,
        }
        Ok(())
    }

    fn act_as_other_run(&mut self, test: &mut TestRun) -> Result<()> {
        match self.random.below(5) {
            0 => test.change().watch(self.random.caller()),
            1 => {
                let mut call = test.update_call();
                call.caller = Some(self.random.caller());
                let limits = test.limits;
                test.change().call(call, &limits)?;
            }
            2 => {
                let number = test.run.outbox().keys().next().copied().unwrap_or(0);
                let outcome = self.random.outcome();
                test.change()
                    .delivered(number, self.random.pick(&[None, Some(outcome)]));
            }
            _ => {
                let key = self
                    .random
                    .operation(&test.run, |operation| operation.run().is_some());
                let open = test.run.open_operation(key);
                if let Some(from) = open.and_then(|open| open.operation.run()).cloned() {
                    test.change()
                        .take_reply(&from, LINEAGE, key, self.random.outcome());
                }
            }
        }
        Ok(())
    }

    fn act_as_worker(&mut self, test: &mut TestRun) -> Result<()> {
        let count = self.claims.len() as u64;
        if count == 0 || self.random.one_in(2) {
            let key = self.random.operation(&test.run, |operation| {
                operation
                    .step()
                    .is_some_and(|step| step.options.queue.is_some())
            });
            let lease = self.random.pick(&[None, Some(Duration::from_secs(3))]);
            test.change().claim(key, "worker".into(), count, lease)?;
            self.claims.push(key);
            return Ok(());
        }
        // Use one of the last two tickets, because older ones are rarely still valid.
        let ticket = (count - 1).saturating_sub(self.random.below(2));
        let key = self.claims[ticket as usize];
        let report = match self.random.below(4) {
            0 => {
                test.change().heartbeat(key, ticket, Some(Json::null()))?;
                return Ok(());
            }
            1 => Report::Canceled,
            _ => match self.random.outcome() {
                Ok(output) => Report::Completed(output),
                Err(failure) => Report::Failed(failure),
            },
        };
        test.change().report(key, ticket, report, "printed".into())
    }

    fn act_as_host(&mut self, test: &mut TestRun) -> Result<()> {
        if test
            .run
            .waiting_for_slot_since()
            .is_some_and(|since| since <= test.now)
        {
            return test.change().admit();
        }
        if self.random.one_in(2) {
            test.advance(1 + self.random.below(3));
            return Ok(());
        }
        let key = self.random.operation(&test.run, |operation| {
            operation
                .step()
                .is_some_and(|step| step.options.queue.is_none())
        });
        test.change()
            .end_attempt(key, None, self.random.outcome(), None);
        Ok(())
    }

    fn act_as_operator(&mut self, test: &mut TestRun) -> Result<()> {
        let held_slot = test.run.holds_slot();
        match self.random.below(16) {
            0..=3 => test.change().resume()?,
            4 | 5 => {
                let to = [
                    "{}",
                    r#"{"reapply_updates": true}"#,
                    r#"{"state": "t", "reapply_updates": true}"#,
                    r#"{"state": "t"}"#,
                    r#"{"state": "t", "visit": 1}"#,
                    r#"{"step": "work"}"#,
                    r#"{"step": "work_1"}"#,
                ];
                test.reset(self.random.pick(&to))?;
            }
            6 => test.override_with(self.random.pick(&[
                r#"{"set": {"n": 2}, "start": [{"state": "t"}]}"#,
                r#"{"cancel": true, "start": [{"state": "s"}]}"#,
            ]))?,
            7 | 8 => test.cancel(),
            9 => test.force_cancel(),
            10 => test.change().pause(None)?,
            11 if self.random.one_in(2) => test.change().fail(None)?,
            11 => test.replace(),
            12 => test.change().skip_timer(None, None)?,
            13 => test.rerun(self.random.pick(&["s", "t"]))?,
            14 => test
                .change()
                .cancel_state(&name(self.random.pick(&["s", "t"])))?,
            _ => test.change().retry_step(&name("work"))?,
        }
        // The engine does the same when a command has reopened a run of a limited workflow.
        if test.run.start().gated && !held_slot && test.run.holds_slot() {
            test.change().requeue();
        }
        Ok(())
    }
}

/// Counts how often each situation occurs, to show that the generator reaches it.
#[derive(Debug, Default)]
struct Coverage(BTreeMap<&'static str, u64>);

impl Coverage {
    fn add(&mut self, situation: &'static str, occurs: bool) {
        *self.0.entry(situation).or_default() += u64::from(occurs);
    }

    fn add_state(&mut self, run: &Run) {
        self.add(
            "a lock with waiters",
            run.locks.values().any(|queue| queue.len() > 1),
        );
        self.add("a queued update", !run.queued_updates.is_empty());
        self.add("an inline call", run.updating.len() > 1);
        self.add("a child", !run.children.is_empty());
        self.add("an ask", !run.asks.is_empty());
    }

    fn add_event(&mut self, event: &Event) {
        self.add(event.kind(), true);
        self.add(
            "a resume that retries",
            matches!(event, Event::Resumed { retry: Some(_) }),
        );
        self.add(
            "a reset that keeps operations",
            matches!(event, Event::Reset { run, .. } if run.open_operations().next().is_some()),
        );
    }
}

fn snapshot(run: &Run) -> Vec<u8> {
    rmp_serde::to_vec_named(run).unwrap()
}

#[track_caller]
fn assert_same_run(left: &Run, right: &Run) {
    if snapshot(left) != snapshot(right) {
        panic!("the runs differ:\n{}\n{}", Json::of(left), Json::of(right));
    }
}

#[test]
fn a_run_always_equals_its_history_and_its_snapshot_and_is_consistent() {
    let mut coverage = Coverage::default();
    for seed in 0..SEEDS {
        println!("seed {seed}");
        let mut driver = Driver::new(seed);
        let mut test = driver.random.start();
        let run_key = test.run.key().clone();
        let mut folded = Run::fold(&run_key, test.commit()).unwrap();
        for _ in 0..ACTIONS_PER_SEED {
            let result = driver.act(&mut test);
            if let Err(error) = result {
                assert!(test.run.uncommitted().is_empty(), "events before: {error}");
            }
            for recorded in test.run.uncommitted() {
                coverage.add_event(&recorded.event);
                folded.apply(recorded);
            }
            coverage.add_state(&test.run);
            test.commit();

            assert_eq!(test.run.check_invariants(), Ok(()));
            assert_same_run(&folded, &test.run);
            for thread in test.ready_threads() {
                let is_listed = test.run.maybe_ready.iter().any(|id| id.get() == thread);
                assert!(is_listed, "thread {thread} is ready, but would get no turn");
            }
            let mut restored: Run = rmp_serde::from_slice(&snapshot(&test.run)).unwrap();
            restored.mark_loaded();
            assert_same_run(&restored, &test.run);
            // Sometimes continue from the snapshot, as after an eviction.
            if driver.random.one_in(20) {
                test.run = restored;
            }
        }
    }
    println!("{coverage:#?}");
    for situation in [
        "a lock with waiters",
        "a queued update",
        "an inline call",
        "a child",
        "an ask",
        "a resume that retries",
        "a reset that keeps operations",
        "called",
        "claimed",
        "heartbeat",
        "withdrawn",
        "attempt_failed",
        "retrying",
        "child_closed",
        "cancel_requested",
        "resumed",
        "reset",
        "overridden",
        "readmitted",
    ] {
        let count = coverage.0.get(situation).copied().unwrap_or(0);
        assert!(count >= 10, "{situation} occurred only {count} times");
    }
}

/// Removes, repeats or moves a few events, but not the first.
fn damage(history: &mut Vec<Recorded>, random: &mut Random) {
    for _ in 0..3 {
        let mut any_index = || 1 + random.below(history.len() as u64 - 1) as usize;
        let from = any_index();
        let to = any_index();
        match random.below(3) {
            0 if history.len() > 2 => {
                history.remove(from);
            }
            1 => history.insert(to, history[from].clone()),
            _ => history.swap(from, to),
        }
    }
}

#[test]
fn a_run_that_is_loaded_from_a_damaged_history_never_panics() {
    let mut inconsistent = 0;
    for seed in 0..SEEDS {
        println!("seed {seed}");
        let mut driver = Driver::new(seed);
        let mut test = driver.random.start();
        for _ in 0..ACTIONS_PER_SEED {
            let _ = driver.act(&mut test);
        }
        let mut history = test.commit().to_vec();
        damage(&mut history, &mut driver.random);
        test.load_damaged(history);
        if test.run.check_invariants().is_err() {
            inconsistent += 1;
        }
        for _ in 0..ACTIONS_PER_SEED {
            let _ = driver.act(&mut test);
            test.commit();
        }
    }
    assert!(
        inconsistent >= 10,
        "only {inconsistent} runs were inconsistent"
    );
}
