//! Repairing a run by hand.

use reprise_tests::{Rig, guest, json, on_each_store};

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
