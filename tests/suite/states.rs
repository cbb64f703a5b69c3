//! States, decisions, attributes and combined waits.

use reprise_tests::{Rig, assert_mentions, guest, json, on_each_store};

on_each_store!(
    ten_parallel_increments_leave_ten,
    a_lock_guards_an_increment_that_spans_a_wait,
    the_last_completion_is_the_output_and_all_are_kept,
    each_decision_ends_a_thread_in_its_own_way,
    a_recovery_state_gets_the_input_and_the_failure,
    a_wait_ends_with_the_first_whole_combination,
    attributes_are_set_at_start_and_read_after_the_close,
);

fn ten_parallel_increments_leave_ten(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "crowd", false);
    run.output();
    assert_eq!(run.get("/attributes/count").ok(), 10);
}

fn a_lock_guards_an_increment_that_spans_a_wait(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "crowd", true);
    run.reaches("3");
    daemon.crash_and_restart();
    run.output();
    assert_eq!(run.get("/attributes/count").ok(), 10);
}

fn the_last_completion_is_the_output_and_all_are_kept(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "fork", ());
    run.send("right", "complete");
    assert_eq!(run.get("/states/right").waiting().ok()["output"], "right");
    assert_eq!(run.show()["status"], "RUNNING");

    run.send("left", "complete");
    let closed = run.stops_as("SUCCESSFUL");
    assert_eq!(closed["output"], "left");
    assert_eq!(
        closed["results"],
        json!([{"state": "right", "output": "right"}, {"state": "left", "output": "left"}])
    );
}

fn each_decision_ends_a_thread_in_its_own_way(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let fork = |id, orders: &[(&str, &str)]| {
        let run = daemon.start(id, "fork", ());
        for &(side, order) in orders.iter() {
            run.send(side, order);
        }
        run
    };
    assert_eq!(
        fork("dead-ends", &[("left", "dead end"), ("right", "dead end")]).output(),
        json!(null)
    );
    assert_eq!(
        fork("one-output", &[("left", "complete"), ("right", "dead end")]).output(),
        "left"
    );
    assert_eq!(fork("forced", &[("right", "force")]).output(), "right");
    assert_eq!(
        fork("failed", &[("left", "give up")]).failure()["message"],
        "give up"
    );
    assert_mentions(
        daemon.start("astray", "astray", ()).failure(),
        &["invalid", "`nowhere`"],
    );
}

fn a_recovery_state_gets_the_input_and_the_failure(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "spill", 7);
    run.send("go", "a message");
    // The turn that failed set no attribute, and gave its message back.
    assert_eq!(
        run.output(),
        json!([7, "Spill: it is everywhere", null, "a message"])
    );
}

fn a_wait_ends_with_the_first_whole_combination(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "combination", 3600);
    run.send("go", "only half of its combination");
    let child = daemon.run("awaited");
    child.waits_for("receive");
    child.send("go", ());
    assert_eq!(run.output(), json!([1, [true, false, true, false]]));
    assert_eq!(
        run.show()["channels"],
        json!({"go": 1}),
        "the message was never read"
    );
}

fn attributes_are_set_at_start_and_read_after_the_close(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start_with(
        "run",
        json!({"workflow": "recount", "attributes": {"count": 41, "other": [1]}}),
    );
    assert_eq!(run.output(), 42);
    daemon.crash_and_restart();
    assert_eq!(
        run.get("/attributes").ok(),
        json!({"count": 42, "other": [1]})
    );
    run.get("/attributes/missing").refused(404, &["missing"]);
}
