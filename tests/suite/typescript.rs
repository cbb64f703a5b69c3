//! What only the TypeScript SDK and client library have.

use reprise_tests::{Daemon, Process, Rig, assert_mentions, guest, json, wait_until};

/// The line that turns on native steps, as it reads inside a failure's JSON.
const OPT_IN: &str = r#"{\"steps\": \"native\"}` to package.json"#;

fn corners_hold(daemon: &Daemon) {
    let outputs = [
        (
            "loser_takes_nothing_and_can_wait_again",
            json!(["step", 2, {"message": 1}, 2]),
        ),
        ("loser_puts_its_message_back", json!([1, [2, 3]])),
        (
            "all_reads_everything_or_nothing",
            json!(["late", "Error: boom", 1]),
        ),
        ("any_skips_failures", json!(["timer", 1])),
        ("watching_reads_nothing", json!([1, true])),
        ("a_lock_that_loses_is_not_held", json!(["step", true])),
        ("timers_repeat_and_clear", json!(["tick", "tick", "tick"])),
        ("a_steps_timers_end_with_it", json!(0)),
        (
            "numbers_keep_their_type",
            json!(["number", "bigint", "number", "string"]),
        ),
        (
            "info_has_only_its_own_fields",
            json!({"state": ["namespace", "run", "workflow", "state"], "step": ["namespace", "run", "workflow"]}),
        ),
        (
            "a_failure_keeps_its_causes",
            json!(["AggregateError", "ECONNREFUSED"]),
        ),
        ("objects_that_json_would_empty", json!([])),
        ("the_engines_own_tasks_finish", json!("blob")),
        (
            "locales_are_right",
            json!([
                "a,b,B,Émile",
                "1,234.5,1,000,000",
                "1/1/1970, 12:00:00 AM",
                "1234.5"
            ]),
        ),
    ];
    for (case, output) in outputs {
        assert_eq!(
            daemon.start(case, "corners", case).output(),
            output,
            "{case}"
        );
    }
    assert_mentions(
        daemon
            .run("watching_reads_nothing")
            .get("/channels/in")
            .ok()["messages"]
            .take(),
        &["unread"],
    );

    let failures = [
        ("error_in_a_timer", ["SyntaxError", "src/corners.ts:"]),
        ("error_in_a_steps_timer", ["SyntaxError", "src/corners.ts:"]),
        ("not_a_number", ["cents", "is NaN"]),
        ("uncaught_cause", ["all failed", "ECONNREFUSED"]),
        ("blob_from_a_step", ["is a Blob", r#""retryable":false"#]),
        ("forgotten_await", ["receipt", "await it first"]),
        (
            "awaited_after_its_cancel",
            ["abandoned", "after its `cancel()`"],
        ),
        ("endless_promise", ["invalid", "nothing is left to settle"]),
        ("idle_decider", ["nap", "would wait forever"]),
        ("time_in_tokyo", ["`toLocaleString` needs `Intl`", OPT_IN]),
        ("swedish_order", ["`localeCompare` needs `Intl`", OPT_IN]),
        ("environment_of_node", ["Node.js has `process`", OPT_IN]),
        ("intl", ["Node.js has `Intl`", OPT_IN]),
    ];
    for (case, phrases) in failures {
        assert_mentions(daemon.start(case, "corners", case).failure(), &phrases);
    }

    // Only code that has seen the cancel through `sleep` or another operation may still succeed.
    for (case, status) in [
        ("cancel_in_a_timeout", "CANCELED"),
        ("cancel_in_an_interval", "CANCELED"),
        ("cancel_in_a_signal", "CANCELED"),
        ("cancel_in_a_wrapped_timeout", "CANCELED"),
        ("cancel_in_a_race_with_a_timeout", "SUCCESSFUL"),
    ] {
        let run = daemon.start(case, "corners", case);
        run.waits_for("timer");
        run.post("/cancel").ok();
        run.stops_as(status);
        let undone = run.get("/attributes/undone").ok();
        assert_eq!(undone, json!(["canceled", "undone"]), "{case}");
    }
}

#[test]
fn promises_and_timers_keep_the_guarantees() {
    let rig = Rig::folder();
    corners_hold(&rig.serve(&guest::example("js")));
}

#[test]
fn promises_and_timers_replay() {
    let rig = Rig::folder();
    corners_hold(&rig.serve_with(&guest::example("js"), &["--replay-every-turn"]));
}

#[test]
fn workflows_reach_other_runs_and_files() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("js"));
    let election = daemon.start("election", "election", "tally").output();
    assert_eq!(
        (&election["early"], &election["total"]),
        (&json!(null), &json!(4))
    );
    assert_mentions(&election["ending"], &["canceled", "nobody came"]);

    let minutes = daemon.start(
        "minutes",
        "minutes",
        json!({"folder": "/files", "text": "¡hola!"}),
    );
    assert_eq!(
        minutes.output(),
        json!({"names": ["final"], "text": "¡hola!"})
    );

    let trespass = daemon
        .start(
            "trespass",
            "trespass",
            json!({"file": "/files/minutes/final"}),
        )
        .failure();
    assert_mentions(&trespass["stack"], &["at read (src/conformance.ts:"]);

    let nap = daemon.start("nap", "nap", 3600);
    nap.waits_for("timer");
    nap.post("/cancel").ok();
    nap.stops_as("CANCELED");
}

fn node(rig: &Rig, daemon: &Daemon, file: &str, arguments: &[&str]) -> Process {
    let script = format!("clients/typescript/{file}");
    rig.bare_cli(arguments)
        .script("node", &script)
        .env("REPRISE_SERVER", &daemon.url().unwrap())
        .spawn()
}

#[test]
fn the_client_drives_runs() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("js"));
    let printed = node(&rig, &daemon, "examples/client.mjs", &[])
        .wait()
        .success();
    let expected = [
        "echo { cents: 9223372036854775807n, note: '12345678901234567890 ✓' }",
        "unread undefined",
        "tally 3",
        "counter 5",
        "reapplied 6",
        "progress [ 2 ]",
        "debounced true final",
        "nap canceled",
        "deleted 404",
        "open visits",
    ];
    assert_eq!(printed.lines().collect::<Vec<_>>(), expected);
}

#[test]
fn a_worker_heartbeats_cancels_and_hands_over() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("js"));
    let image = json!({"width": 400, "height": 200});
    let prints = |worker: &Process, line: &str| {
        wait_until(
            &format!("the worker to print `{line}`"),
            || worker.stdout(),
            |printed| printed.contains(line),
        );
    };

    let slow = node(&rig, &daemon, "examples/worker.mjs", &["3600000"]);
    let handed = daemon.start("handed", "thumbnail", image.clone());
    let canceled = daemon.start("canceled", "thumbnail", image);
    prints(&slow, "handed: row 10");
    prints(&slow, "canceled: row 10");
    canceled.post("/cancel").ok();
    prints(&slow, "canceled: stopped");
    canceled.stops_as("CANCELED");
    drop(slow);

    let mut fast = node(&rig, &daemon, "examples/worker.mjs", &[]);
    assert_eq!(handed.output(), json!({"width": 100, "height": 50}));
    assert_mentions(handed.log(), &["begins at row 10"]);
    let rows = handed.get("/streams/rows").send().text;
    assert_mentions(rows, &["data: 20\n", "data: 50\n"]);

    let empty = daemon
        .start("empty", "thumbnail", json!({"width": 0, "height": 0}))
        .failure();
    assert_eq!(
        (&empty["kind"], &empty["retryable"]),
        (&json!("EmptyImage"), &json!(false))
    );

    fast.signal(rustix::process::Signal::TERM);
    fast.wait().success();
}

#[test]
fn a_worker_with_a_blocked_event_loop_keeps_its_tasks_until_it_dies() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let worker = node(&rig, &daemon, "tests/stuck-worker.mjs", &[]);
    for (id, running) in [("blocks", 1), ("behind", 2)] {
        daemon.start(id, "queued", json!({"retries": 0}));
        wait_until(
            "the worker to take it",
            || daemon.get("/v1/queues/q").ok(),
            |queue| queue["running"] == running,
        );
    }

    // More than two leases.
    daemon
        .post("/v1/queues/q/poll")
        .query("wait", "7s")
        .send()
        .expect(204);
    drop(worker);
    for _ in 0..2 {
        assert_eq!(
            daemon.post("/v1/queues/q/poll").waiting().ok()["info"]["attempt"],
            1
        );
    }
}
