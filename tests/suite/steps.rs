//! Steps: their names, order, options and retries.

use reprise_tests::{Rig, Run, Value, guest, items, json, on_each_store, texts, time};

on_each_store!(
    steps_form_a_graph_and_get_unique_names,
    the_order_of_completion_is_recorded,
    retries_follow_their_options,
    retries_back_off_from_one_second_by_default,
    a_call_overrides_declared_options_and_catches_the_failure,
    a_timeout_ends_each_attempt,
    a_backoff_keeps_its_time_across_a_crash,
);

fn steps_form_a_graph_and_get_unique_names(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "diamond", 5);
    assert_eq!(run.output(), 21);

    let steps = run.spans("step");
    assert_eq!(texts(&steps, "name"), ["root", "sum", "sum_1", "sum_2"]);
    assert_eq!(
        steps.iter().map(|step| &step["output"]).collect::<Vec<_>>(),
        [5, 6, 15, 21]
    );
    let root = run.step("root");
    assert_eq!(root["status"], "SUCCESSFUL");
    assert_eq!(root["user_metadata"], json!({"owner": "ops"}));
    assert!(time(&root["stats"]["start_time"]) <= time(&root["stats"]["end_time"]));
    run.get("/steps/sum_3").refused(404, &["sum_3"]);
}

fn the_order_of_completion_is_recorded(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "photo_finish", ());
    run.reaches("at a");
    run.reaches("at b");
    for gate in ["b", "a"] {
        rig.files.raise(gate);
        assert_eq!(run.step(gate)["output"], gate);
    }
    run.waits_for("receive");

    daemon.crash_and_restart();
    run.send("go", ());
    assert_eq!(run.output(), "b");
}

fn attempts(run: &Run) -> Vec<Value> {
    items(&run.step("flaky")["attempts"]).to_vec()
}

fn retries_follow_their_options(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let start = |id, mut plan: Value| {
        plan["retry_delay"] = json!(0.001);
        daemon.start(id, "retrying", plan)
    };

    let recovers = start("recovers", json!({"failures": 2}));
    assert_eq!(recovers.output(), 3);
    let keys = recovers.notes();
    assert_eq!(
        keys,
        [keys[0].as_str(); 3],
        "every attempt has the same idempotency key"
    );
    assert_eq!(
        start("unlimited", json!({"failures": 7, "forever": true})).output(),
        8
    );
    assert_eq!(
        start("by-time", json!({"failures": 7, "retry_for": 3600})).output(),
        8
    );

    for (id, plan, attempts_made) in [
        ("default", json!({"failures": 9}), 4),
        ("counted", json!({"failures": 9, "retries": 1}), 2),
        (
            "final",
            json!({"failures": 9, "fatal": true, "forever": true}),
            1,
        ),
    ] {
        let run = start(id, plan);
        assert_eq!(
            run.failure()["message"],
            format!("attempt {attempts_made} failed")
        );
        assert_eq!(
            (run.notes().len(), attempts(&run).len()),
            (attempts_made, attempts_made)
        );
        assert_ne!(run.notes()[0], keys[0], "each step has a key of its own");
    }
    assert_eq!(
        start("out-of-time", json!({"failures": 999, "retry_for": 0.3})).failure()["kind"],
        "Flaky"
    );
}

fn retries_back_off_from_one_second_by_default(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "retrying", json!({"failures": 2}));
    assert_eq!(run.output(), 3);
    for (pair, seconds) in attempts(&run).windows(2).zip([1, 2]) {
        let pause = time(&pair[1]["start_time"]).duration_since(time(&pair[0]["end_time"]));
        assert!(pause.as_secs() >= seconds, "{pair:#?}");
    }
}

fn a_call_overrides_declared_options_and_catches_the_failure(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "catching", ());
    assert_eq!(run.output(), json!([2, 5]));
    let declared = run.step("hopeless");
    let overridden = run.step("hopeless_1");
    assert_eq!(declared["options"]["retries"], 1);
    assert_eq!(overridden["options"]["retries"], 4);
    assert_eq!(
        overridden["options"]["retry_delay"],
        declared["options"]["retry_delay"]
    );
    assert_eq!(overridden["failure"]["kind"], "Hopeless");
}

fn a_timeout_ends_each_attempt(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "impatient", ());
    assert_eq!(run.failure()["kind"], "timeout");
    assert_eq!(items(&run.step("gate")["attempts"]).len(), 2);
}

fn a_backoff_keeps_its_time_across_a_crash(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start(
        "run",
        "retrying",
        json!({"failures": 1, "retry_delay": 3600}),
    );
    let backoff = run.backs_off();
    daemon.crash_and_restart();
    assert_eq!(run.waits_for("step"), backoff);
    assert_eq!(run.notes().len(), 1);
}
