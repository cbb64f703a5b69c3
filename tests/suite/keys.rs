//! Keys take turns and have limits, and a queue may order by priority.

use reprise_tests::{Daemon, Rig, Value, assert_mentions, guest, json, texts, wait_until};

use crate::format_1::verified_runs;

const JOB: &str = "name: job\ntasks: {work: {step: work, queue: q}}";

/// Starts runs of `job` one after the other, each with one task that waits.
fn start_jobs(daemon: &Daemon, ids: &[&str], options: Value) {
    for id in ids {
        let mut options = options.clone();
        options["workflow"] = json!("job");
        daemon.start_with(id, options).waits_for("step");
    }
}

fn take<const N: usize>(daemon: &Daemon) -> [Value; N] {
    [(); N].map(|()| daemon.post("/v1/queues/q/poll").waiting().ok())
}

fn runs_of(tasks: &[Value]) -> Vec<&str> {
    let runs = tasks.iter().map(|task| task["info"]["run"].as_str());
    runs.flatten().collect()
}

#[track_caller]
fn assert_no_task(daemon: &Daemon) {
    daemon.post("/v1/queues/q/poll").send().expect(204);
}

fn complete(daemon: &Daemon, task: &Value) {
    let result = json!({"token": task["token"], "output": null});
    let request = daemon.post("/v1/tasks/complete").json(result);
    request.send().expect(204);
}

/// Returns the queue as the CLI then shows it.
fn set_queue(rig: &Rig, flags: &[&str]) -> String {
    rig.cli(&["queue", "set", "q"]).args(flags).succeeds();
    rig.cli(&["queue", "show", "q"]).succeeds()
}

#[test]
fn the_keys_of_a_queue_take_turns_within_limits_that_outlive_the_daemon() {
    let rig = Rig::folder();
    let daemon = rig.serve_with(&rig.files.write("job.yaml", JOB), &["--partitions", "3"]);
    start_jobs(
        &daemon,
        &["a1", "a2", "a3", "a4", "a5"],
        json!({"key": "a"}),
    );
    start_jobs(&daemon, &["n1", "n2", "n3"], json!({}));
    start_jobs(&daemon, &["b1"], json!({"key": "b"}));
    let run = daemon.run("b1").show();
    assert_eq!(run["options"]["key"], "b");
    assert_eq!(run["threads"][0]["waits"][0]["key"], "b");

    let first = take::<3>(&daemon);
    assert_eq!(runs_of(&first), ["n1", "a1", "b1"]);
    assert_eq!(first[1]["info"]["key"], "a");

    // The tasks that workers already have count against a new limit.
    let shown = set_queue(&rig, &["--concurrency-per-key", "2"]);
    assert_mentions(shown, &["PER KEY", "2 at once"]);
    assert_eq!(runs_of(&take::<2>(&daemon)), ["n2", "a2"]);
    assert_no_task(&daemon);
    daemon.crash_and_restart();
    assert_no_task(&daemon);
    complete(&daemon, &first[1]);
    assert_eq!(runs_of(&take::<1>(&daemon)), ["a3"]);

    let flags = ["--concurrency-per-key", "none", "--rate-per-key", "0.0001"];
    set_queue(&rig, &flags);
    assert_eq!(runs_of(&take::<2>(&daemon)), ["n3", "a4"]);
    daemon.crash_and_restart();
    assert_no_task(&daemon);
    let queue = daemon.get("/v1/queues/q").ok();
    assert_eq!(
        (&queue["waiting"], &queue["running"]),
        (&json!(1), &json!(7))
    );
    assert_eq!(verified_runs(&daemon), 9);

    set_queue(&rig, &["--rate-per-key", "50"]);
    assert_eq!(runs_of(&take::<1>(&daemon)), ["a5"]);
    rig.cli(&["queue", "set", "q", "--rate-per-key", "0"])
        .fails_with(&["`rate_per_key`", "one a day"]);
}

#[test]
fn a_change_of_order_applies_to_the_tasks_that_wait() {
    let rig = Rig::folder();
    let daemon = rig.serve_with(&rig.files.write("job.yaml", JOB), &["--partitions", "2"]);
    start_jobs(&daemon, &["low"], json!({"priority": -1}));
    start_jobs(&daemon, &["usual"], json!({}));
    start_jobs(&daemon, &["high1", "high2"], json!({"priority": 5}));
    start_jobs(&daemon, &["keyed"], json!({"priority": 5, "key": "k"}));

    assert_mentions(set_queue(&rig, &["--order", "priority"]), &["priority"]);
    start_jobs(&daemon, &["top"], json!({"priority": 9}));
    assert_eq!(runs_of(&take::<3>(&daemon)), ["top", "high1", "keyed"]);
    assert_eq!(verified_runs(&daemon), 6);

    set_queue(&rig, &["--order", "oldest"]);
    assert_eq!(runs_of(&take::<3>(&daemon)), ["low", "usual", "high2"]);
}

#[test]
fn a_yaml_task_takes_its_key_from_the_input() {
    let rig = Rig::folder();
    let flow = "name: job\ntasks: {work: {step: work, queue: q, key: $input.customer}}";
    let daemon = rig.serve(&rig.files.write("job.yaml", flow));
    daemon.start("number", "job", json!({"customer": 42}));
    assert_eq!(take::<1>(&daemon)[0]["info"]["key"], "42");
    let failure = daemon
        .start("list", "job", json!({"customer": []}))
        .failure();
    assert_mentions(&failure["message"], &["`key` is text or a number"]);
}

#[track_caller]
fn await_running(daemon: &Daemon, ids: &[&str], pending: u64) {
    let running = || {
        let mut ids = texts(&daemon.list("RUNNING"), "id");
        ids.sort();
        ids
    };
    wait_until("other runs to have the slots", running, |now| now == ids);
    let gate = daemon.get("/v1/workflows/job/limits").ok();
    assert_eq!(gate["pending"], pending);
}

#[test]
fn pending_runs_take_turns_within_the_limit_of_their_keys_also_after_a_move() {
    let rig = Rig::folder();
    let daemon = rig.serve_with(&rig.files.write("job.yaml", JOB), &["--partitions", "3"]);
    let limit = |rig: &Rig, flags: &[&str]| {
        let command = rig.cli(&["workflow", "limit", "job"]);
        command.clone().args(flags).succeeds();
        command.succeeds()
    };
    limit(&rig, &["--max-running", "0"]);
    for (id, key) in [("a1", "a"), ("a2", "a"), ("a3", "a"), ("b1", "b")] {
        rig.cli(&["start", "job", "--id", id, "--key", key])
            .succeeds();
    }
    daemon.start_with(
        "later",
        json!({"workflow": "job", "key": "c", "delay": "1h"}),
    );
    limit(&rig, &["--max-running", "2"]);
    await_running(&daemon, &["a1", "b1"], 3);

    let flags = ["--max-running", "none", "--max-running-per-key", "2"];
    assert_mentions(limit(&rig, &flags), &["per key", "2 at once"]);
    daemon.start_with("soon", json!({"workflow": "job", "key": "c", "delay": 0.1}));
    await_running(&daemon, &["a1", "a2", "b1", "soon"], 2);

    let moved = Rig::folder();
    let archive = rig.files.path("store.export");
    rig.cli(&["export", &archive]).succeeds();
    moved
        .cli(&["import", &archive, "--partitions", "2"])
        .succeeds();
    let daemon = moved.daemon(&[]);
    daemon.start_with("b2", json!({"workflow": "job", "key": "b"}));
    await_running(&daemon, &["a1", "a2", "b1", "b2", "soon"], 2);
    limit(&moved, &["--max-running-per-key", "none"]);
    await_running(&daemon, &["a1", "a2", "a3", "b1", "b2", "soon"], 1);
    assert_eq!(verified_runs(&daemon), 7);
}

#[test]
fn steps_and_children_inherit_the_key_and_a_child_may_borrow_its_slot() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let flags = [
        "--hosted",
        "--concurrency-per-key",
        "1",
        "--rate-per-key",
        "20",
    ];
    set_queue(&rig, &flags);
    let steps = daemon.start_with("steps", json!({"workflow": "keyed_steps", "key": "acme"}));
    assert_eq!(steps.output(), json!(["acme", "own"]));

    rig.cli(&[
        "workflow",
        "limit",
        "keyed_nest",
        "--max-running-per-key",
        "1",
    ])
    .succeeds();
    let options = json!({"workflow": "keyed_nest", "input": 2, "key": "acme"});
    assert_eq!(daemon.start_with("nest", options).output(), "acme");
}
