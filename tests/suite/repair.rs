//! Repairing a run by hand.

use reprise_tests::{Rig, assert_mentions, guest, items, json, on_each_store};

on_each_store!(
    a_timer_can_be_skipped,
    a_step_can_be_retried_now,
    a_reset_repeats_what_came_after_its_point,
    a_reset_keeps_later_messages,
    an_override_edits_attributes_and_starts_states,
);

fn a_timer_can_be_skipped(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "sleeper", 3600);
    run.waits_for("timer");
    run.post("/skip-timer")
        .json(json!({"name": "nop"}))
        .refused(409, &["`nop`", "`nap`"]);
    rig.cli(&["skip-timer", "run"]).succeeds();
    run.output();
}

fn a_step_can_be_retried_now(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start(
        "run",
        "retrying",
        json!({"failures": 1, "retry_delay": 3600}),
    );
    run.backs_off();
    rig.cli(&["retry", "run", "--step", "flaky"]).succeeds();
    // Well before the backoff, which is capped at 100 s, would have ended.
    assert_eq!(run.get("").query("wait", "60s").ok()["output"], 2);
}

fn a_reset_repeats_what_came_after_its_point(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "march", 3);
    run.output();
    run.post("/reset")
        .json(json!({"step": "note_9"}))
        .refused(404, &["`note_9`"]);

    run.post("/reset").json(json!({"step": "note_1"})).ok();
    run.output();
    assert_eq!(run.notes(), ["0", "1", "2", "1", "2"]);

    daemon.crash_and_restart();
    rig.cli(&["reset", "run"]).succeeds();
    assert_eq!(run.output(), 3);
    assert_eq!(run.notes()[5..], ["0", "1", "2"]);
}

fn a_reset_keeps_later_messages(rig: &Rig) {
    let daemon = rig.serve(&guest::example("rust"));
    let run = daemon.start("run", "tally", ());
    run.send("in", 1);
    run.send("in", 2);
    run.wait_until("to count both", |run| run["channels"].is_null());

    run.post("/reset").json(json!({"state": "tally"})).ok();
    run.send("in", ());
    assert_eq!(run.output(), 3);
}

fn an_override_edits_attributes_and_starts_states(rig: &Rig) {
    let daemon = rig.serve(&guest::example("rust"));
    let run = daemon.start_with(
        "run",
        json!({"workflow": "tally", "attributes": {"stale": 1}}),
    );
    run.waits_for("receive");
    let change = |state| json!({"set": {"fresh": 2}, "remove": ["stale"], "cancel": true, "start": [{"state": state, "input": 100}]});
    run.post("/override")
        .json(change("cuont"))
        .refused(404, &["`cuont`", "`count`"]);
    assert_eq!(run.get("/attributes").ok(), json!({"stale": 1}));

    run.post("/override").json(change("count")).ok();
    daemon.crash_and_restart();
    run.send("in", 5);
    run.send("in", ());
    assert_eq!(run.output(), 105);
    assert_eq!(run.get("/attributes").ok(), json!({"fresh": 2}));
}

#[test]
fn dropping_a_message_rescues_a_run_that_cannot_read_it() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let repairs: [&[&str]; 3] = [
        &["resume"],
        &["reset"],
        &["override", "--cancel", "--start", "collector=[5]"],
    ];
    for repair in repairs {
        let id = repair[0];
        let run = daemon.start(id, "collector", json!([]));
        run.send("in", 5);
        run.send("in", "7");
        assert_eq!(run.failure()["kind"], "invalid");

        rig.cli(&["drop", id, "in"]).succeeds();
        rig.cli(&["drop", id, "in"])
            .fails_with(&["no unread message"]);
        rig.cli(repair).args(&[id]).succeeds();
        run.send("in", 7);
        run.send("in", ());
        assert_eq!(run.output(), json!([5, 7]), "{id}");
    }
}

#[test]
fn a_reset_does_not_put_back_a_read_message_that_was_dropped() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "listener", ());
    run.send("go", "wrong");
    run.output();
    let history = run.get("/history").ok();
    let mut events = items(&history["events"]).iter();
    let sent = events.find(|event| event["kind"] == "message").unwrap();

    let drop_event = |seq: &str| rig.cli(&["drop", "run", "go", "--event", seq]);
    drop_event("0").fails_with(&["not a message"]);
    drop_event("999").fails_with(&["no event 999"]);
    drop_event(&sent["seq"].to_string()).succeeds();
    daemon.crash_and_restart();
    rig.cli(&["reset", "run"]).succeeds();
    run.send("go", "right");
    assert_eq!(run.output(), "right");
}

#[test]
fn a_timer_is_told_from_its_namesake_by_its_id() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "sleeper", 3600);
    rig.cli(&["override", "run", "--start", "sleeper=7200"])
        .succeeds();
    run.wait_until("two timers", |run| {
        run["threads"][1]["waits"][0]["id"] == "1.0"
    });
    let skip = |id| rig.cli(&["skip-timer", "run", "--timer", id]);
    skip("1.1").fails_with(&["no open timer 1.1"]);
    skip("second").fails_with(&["`3.0`"]);
    skip("1.0").succeeds();
    let left = run.wait_until("one thread", |run| items(&run["threads"]).len() == 1);
    assert_eq!(left["threads"][0]["waits"][0]["id"], "0.0");
}

#[test]
fn a_reset_goes_back_to_an_earlier_visit() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "countdown", 3);
    run.waits_for("receive");
    let reset = |visit| rig.cli(&["reset", "run", "--state", "countdown", "--visit", visit]);
    reset("5").fails_with(&["from 1 to 4"]);
    reset("2").succeeds();
    run.send("go", "done");
    run.output();
    let inputs: Vec<_> = run
        .spans("state")
        .into_iter()
        .map(|span| span["input"].clone())
        .collect();
    assert_eq!(inputs, [3, 2, 1, 0]);
    assert_eq!(run.notes(), ["one", "two", "one", "two"]);
}

#[test]
fn a_run_waits_for_a_component_that_is_not_deployed() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "borrower", "examples-rust");
    let stopped = run.stops_as("RESUMABLE");
    assert_mentions(
        &stopped["failure"]["message"],
        &["component `examples-rust`"],
    );
    rig.cli(&["deploy", &guest::example("rust"), "--replace"])
        .succeeds();
    rig.cli(&["resume", "run"]).succeeds();
    assert_eq!(run.output(), 2);
}

#[test]
fn one_task_of_a_graph_can_be_rerun_or_canceled() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    let run = daemon.start("run", "expense", json!({"purpose": "desk", "cents": 0}));
    run.stops_as("FAILED");
    let rerun = |task| rig.cli(&["rerun", "run", task]);
    let cancel = |task| rig.cli(&["cancel", "run", "--task", task]);
    let corrected = r#"data={"purpose": "desk", "cents": 20000}"#;
    rig.cli(&["override", "run", "--set", corrected]).succeeds();
    rerun("screen").succeeds();
    run.stops_as("HALTED");
    rerun("screen").fails_with(&["no open, failed or canceled `screen`", "override"]);
    rerun("reviev").fails_with(&["did you mean `review`?"]);
    cancel("review").fails_with(&["all that run `run` has left"]);

    // A second branch waits at the join.
    rig.cli(&["override", "run", "--start", "notify"])
        .succeeds();
    run.wait_until("the join", |run| run["threads"][1]["name"] == "settled");
    rerun("settled").fails_with(&["is a join"]);
    let canceled = cancel("review").spawn().wait();
    assert_mentions(canceled.stderr, &["the join `settled` waits for `review`"]);
    assert_eq!(run.show()["status"], "RUNNING");
    daemon.crash_and_restart();
    rerun("review").succeeds();
    assert_eq!(run.stops_as("HALTED")["asks"][0]["name"], "review_1");
    rig.cli(&["verify"]).succeeds();
}

#[test]
fn an_override_enters_any_task_of_a_graph() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    let in_review = |id: &str| {
        let run = daemon.start(id, "expense", json!({"purpose": "desk", "cents": 20_000}));
        run.stops_as("HALTED");
        run
    };
    let restart = |id: &str, state: &str| rig.cli(&["override", id, "--cancel", "--start", state]);

    let run = in_review("ov");
    let before = run.show();
    restart("ov", "approved=1").fails_with(&["does not fit `approved`"]);
    assert_eq!(run.show(), before);
    restart("ov", "approved").succeeds();
    assert_eq!(run.output()["reimburse"], 20_000);

    let run = in_review("join");
    restart("join", "settled").succeeds();
    assert_eq!(run.output()["purpose"], "desk");
    assert!(!run.log().contains("paying"));

    // The join keeps the branch that has arrived.
    let run = in_review("branches");
    restart("branches", "reimburse").succeeds();
    run.waits_for("receive");
    restart("branches", "notify").succeeds();
    assert_eq!(run.output()["reimburse"], 20_000);
    assert_eq!(run.log().matches("paying").count(), 1);

    let run = in_review("again");
    restart("again", "expense")
        .args(&["--set", r#"data={"purpose": "pen", "cents": 5}"#])
        .succeeds();
    assert_eq!(run.output()["reimburse"], 5);
}

#[test]
fn a_reset_reapplies_updates_or_says_that_it_drops_them() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "ledger", "opened");
    assert_eq!(run.call("read", ()), json!(["opened"]));
    run.call("write", "tea");
    run.call("write_twice", "milk");

    let reset = || rig.cli(&["reset", "run", "--state", "ledger"]);
    let reapplied = reset().args(&["--reapply-updates"]).json();
    assert!(reapplied["dropped_updates"].is_null());
    run.call("write", "jam");
    assert_eq!(
        run.call("read", ()),
        json!(["opened", "tea", "milk", "milk", "jam"])
    );

    let output = reset().spawn().wait();
    assert!(output.stderr.contains(r#"`write` with "tea""#));
    assert_eq!(
        output.json()["dropped_updates"],
        json!(["write", "write_twice", "write_2"])
    );
    assert_eq!(run.call("read", ()), json!(["opened"]));
}
