//! Cancel, pause and fail.

use reprise_tests::{Rig, assert_mentions, guest, json, on_each_store, wait_until};

on_each_store!(
    a_cancel_tells_the_workflow_unless_it_is_forced,
    a_cancel_interrupts_a_running_step_and_a_backoff,
    a_cancel_that_races_completion_says_which_won,
    a_paused_run_stands_still_until_it_is_resumed,
    an_operator_fails_a_run_with_a_reason,
);

fn a_cancel_tells_the_workflow_unless_it_is_forced(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    for (id, force, notes) in [("told", false, &["told"][..]), ("forced", true, &[])] {
        let run = daemon.start(id, "listener", ());
        run.waits_for("receive");
        run.post("/cancel")
            .json(json!({"force": force, "reason": "no longer needed"}))
            .ok();
        let canceled = run.stops_as("CANCELED");
        assert_mentions(&canceled["failure"]["message"], &["no longer needed"]);
        assert_eq!(canceled["stats"]["end_time"], json!(null));
        assert_eq!(run.notes(), notes);
    }
}

fn a_cancel_interrupts_a_running_step_and_a_backoff(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let working = daemon.start("working", "gated", ());
    let backing_off = daemon.start(
        "backing-off",
        "retrying",
        json!({"failures": 1, "retry_delay": 3600}),
    );
    working.reaches("at open");
    backing_off.backs_off();
    for (run, step) in [(&working, "gate"), (&backing_off, "flaky")] {
        run.post("/cancel").ok();
        run.stops_as("CANCELED");
        assert_eq!(run.step(step)["status"], "CANCELED");
    }
    wait_until(
        "the step to be interrupted",
        || daemon.metric("reprise_running_steps"),
        |&steps| steps == 0.0,
    );

    rig.files.raise("open");
    working.post("/resume").ok();
    assert_eq!(working.output(), "through");
    assert_eq!(working.notes(), ["before", "at open", "at open", "after"]);
}

fn a_cancel_that_races_completion_says_which_won(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    for steps in 0..10 {
        let run = daemon.start(&format!("run-{steps}"), "march", steps);
        let answer = run.post("/cancel").json(json!({"force": true})).ok();
        assert!(
            answer["status"] == "CANCELED" || answer["output"] == steps,
            "{answer:#}"
        );
        assert_eq!(run.show()["status"], answer["status"]);
    }
    let finished = daemon.start("finished", "march", 1);
    let before = finished.stops_as("SUCCESSFUL");
    assert_eq!(finished.post("/cancel").ok(), before);
}

fn a_paused_run_stands_still_until_it_is_resumed(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "listener", ());
    run.waits_for("receive");
    run.post("/pause").json(json!({"reason": "an audit"})).ok();
    run.send("go", "kept");
    daemon.crash_and_restart();

    let paused = run.stops_as("RESUMABLE");
    assert_mentions(&paused["failure"]["message"], &["an audit"]);
    assert_eq!(paused["channels"], json!({"go": 1}));
    rig.cli(&["resume", "--status", "resumable"]).succeeds();
    assert_eq!(run.output(), "kept");
}

fn an_operator_fails_a_run_with_a_reason(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "listener", ());
    rig.cli(&["fail", "run", "--reason", "fraud"]).succeeds();
    assert_eq!(run.failure()["kind"], "failed");
    assert_mentions(&run.failure()["message"], &["fraud"]);
    run.post("/pause").refused(409, &["FAILED"]);
}
