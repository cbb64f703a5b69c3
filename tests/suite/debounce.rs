//! A burst of starts becomes one run, with the last input.
//!
//! A start with a long `debounce` keeps its burst open, and one with a short `debounce` ends it. So
//! nothing here depends on how fast the requests are.

use reprise_tests::{Daemon, Request, Rig, Value, guest, json, wait_until};

const MIRROR: &str = "{name: mirror, tasks: {}, output: $input}";
const LONG: &str = "1h";
const SHORT: &str = "1ms";

fn post<'a>(daemon: &'a Daemon, key: &str, input: u32, debounce: &str) -> Request<'a> {
    let options = json!({"workflow": "mirror", "input": input, "key": key, "debounce": debounce});
    daemon.post("/v1/runs").json(options)
}

fn id(request: Request<'_>) -> String {
    request.ok()["id"].as_str().unwrap().to_owned()
}

#[test]
fn the_starts_of_one_key_share_a_run_until_it_begins() {
    let rig = Rig::folder();
    let mirror = rig.files.write("mirror.yaml", MIRROR);
    let daemon = rig.serve_with(&mirror, &["--partitions", "3"]);
    let first = post(&daemon, "a", 1, LONG).header("idempotency-key", "first");
    let burst = id(first.clone());
    let other = id(post(&daemon, "b", 9, LONG));
    assert_ne!(other, burst);
    daemon.crash_and_restart();

    let flags = ["--input", "2", "--key", "a", "--debounce", LONG, "--json"];
    let joined = rig.cli(&["start", "mirror"]).args(&flags).json();
    assert_eq!(
        (&joined["id"], &joined["status"]),
        (&json!(burst), &json!("PENDING"))
    );
    // A repeat does not bring its old input back.
    assert_eq!(first.clone().ok()["input"], 2);
    let last = post(&daemon, "a", 3, SHORT).waiting().ok();
    assert_eq!((&last["id"], &last["output"]), (&json!(burst), &json!(3)));

    let next = id(post(&daemon, "a", 4, LONG));
    assert_ne!(next, burst);
    assert_eq!(id(first), burst);
    post(&daemon, "a", 5, LONG)
        .header("idempotency-key", "first")
        .refused(409, &["another request"]);
    assert_eq!(daemon.run(&next).show()["input"], 4);

    // A burst whose run was canceled is over too.
    daemon.run(&other).post("/cancel").ok();
    assert_ne!(id(post(&daemon, "b", 9, LONG)), other);
}

#[test]
fn starts_with_an_id_share_that_run_up_to_the_maximum_wait() {
    let rig = Rig::folder();
    let flow = "name: job\ntasks: {work: {step: work, queue: q, input: $input}}";
    let daemon = rig.serve(&rig.files.write("job.yaml", flow));
    let run = daemon.run("doc");
    let put = |input: u32, debounce: &str| {
        run.put(json!({"workflow": "job", "input": input, "debounce": debounce}))
    };
    let first = put(1, "6m").ok();
    let second = put(2, "2h").ok();
    assert_eq!(
        second["options"]["start_at"],
        first["options"]["debounce_until"]
    );
    put(3, SHORT).ok();
    let task = daemon.post("/v1/queues/q/poll").waiting().ok();
    assert_eq!(task["input"], 3);

    put(3, SHORT).refused(409, &["not accepted"]);
    let result = json!({"token": task["token"], "output": null});
    let complete = daemon.post("/v1/tasks/complete").json(result);
    complete.send().expect(204);
    run.output();
    assert_eq!(put(4, LONG).ok()["status"], "PENDING");

    let create = json!({"workflow": "job", "debounce": 1});
    let send = daemon
        .run("new")
        .post("/channels/go")
        .query("create", create);
    send.refused(400, &["`debounce`", "`create`"]);
}

#[test]
fn parents_share_a_child_which_outlives_each_of_them() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    daemon.deploy(&rig.files.write("mirror.yaml", MIRROR));
    let join = |id: &str, input: u32| {
        let parent = daemon.start(id, "nudge", json!({"input": input, "seconds": 3600}));
        let child = parent.waits_for("child")["run"]
            .as_str()
            .unwrap()
            .to_owned();
        let show = || daemon.run(&child).get("").send().json();
        wait_until("the child to have the input", show, |child: &Value| {
            child["input"] == input
        });
        (parent, child)
    };
    let (canceled, child) = join("canceled", 1);
    let (waiting, _) = join("waiting", 2);
    canceled.post("/cancel").ok();
    canceled.stops_as("CANCELED");

    let last = daemon.start("last", "nudge", json!({"input": 3, "seconds": 0.001}));
    assert_eq!(last.output(), json!([child, 3]));
    assert_eq!(waiting.output(), json!([child, 3]));
    let next = daemon.start("next", "nudge", json!({"input": 4, "seconds": 0.001}));
    assert_eq!(next.output(), json!([child, 4]));
}
