//! A store with streams, callback URLs, webhooks, keys and failure hooks must work in every later
//! release. `tests/fixtures/make-connections-store` shows its runs.

use reprise_tests::{Daemon, Request, Rig, Value, checkout, items, json, wait_until};

use crate::format_1::{copy_of, moved, verified_runs};

const RUNS: u64 = 9;

fn copy() -> Rig {
    copy_of(&checkout().join("tests/fixtures/format-1-connections/store"))
}

#[test]
fn its_open_runs_finish() {
    finish(&copy());
}

#[test]
fn its_open_runs_finish_after_a_move() {
    finish(&moved(&copy()));
}

fn finish(rig: &Rig) {
    let daemon = rig.daemon(&[]);
    assert_eq!(verified_runs(&daemon), RUNS);
    finish_stream(rig, &daemon);
    finish_inbound(&daemon);
    finish_keys(&daemon);

    // A day after the store was written, the burst has begun by itself.
    let burst = daemon.run("burst").show();
    assert_eq!(burst["input"], 2);
    assert_eq!(
        daemon.get("/v1/mcp/tools").ok()["tools"][0]["workflow"],
        "echo"
    );

    let set_hook = ["failure-hook", "set", "echo", "--workflow", "doomed"];
    rig.cli(&set_hook).succeeds();
    let is_hook = |run: &Value| run["id"].as_str().unwrap().starts_with("failure-");
    let runs = wait_until(
        "the hook",
        || daemon.list("SUCCESSFUL"),
        |runs| runs.iter().any(is_hook),
    );
    let hook = runs.into_iter().find(is_hook).unwrap();
    assert_eq!(
        daemon.run(hook["id"].as_str().unwrap()).output()["run"],
        "blocked"
    );
    assert_eq!(verified_runs(&daemon), RUNS + 2);
}

fn complete(daemon: &Daemon, task: &Value) {
    let result = json!({"token": task["token"], "output": 5});
    daemon
        .post("/v1/tasks/complete")
        .json(result)
        .send()
        .expect(204);
}

fn finish_stream(rig: &Rig, daemon: &Daemon) {
    let values = || {
        rig.cli(&["stream", "streamed", "--final", "--no-follow"])
            .succeeds()
    };
    assert_eq!(values(), "\"second\"");
    let run = daemon.run("streamed");
    run.post("/steps/work/retry").ok();
    complete(daemon, &daemon.post("/v1/queues/jobs/poll").waiting().ok());
    assert_eq!(run.output(), 5);
    assert_eq!(values(), "");
}

/// The path of a public URL works at any daemon.
fn post<'a>(daemon: &'a Daemon, url: &Value, body: Value) -> Request<'a> {
    let url = url.as_str().unwrap();
    let path = &url[url.find("/v1/").unwrap()..];
    daemon.post(path).json(body)
}

fn finish_inbound(daemon: &Daemon) {
    let called = daemon.run("called");
    let callbacks = called.get("/callbacks").ok();
    let [paid] = items(&callbacks["callbacks"]) else {
        panic!("only one URL is live: {callbacks}");
    };
    post(daemon, &paid["url"], json!("paid")).ok();
    assert_eq!(called.output(), "paid");

    let plain = daemon.get("/v1/hooks/plain").ok();
    post(daemon, &plain["url"], json!({"n": 7})).ok();
    assert_eq!(daemon.run("plain-7").output(), json!({"n": 7}));
    let signed = daemon.get("/v1/hooks/pushes").ok();
    assert_eq!(signed["secret_count"], 1);
    post(daemon, &signed["url"], json!({})).send().expect(401);
}

fn finish_keys(daemon: &Daemon) {
    assert_eq!(daemon.run("a3").show()["status"], "PENDING");
    let poll = || daemon.post("/v1/queues/tenants/poll");
    let first = [(); 3].map(|()| poll().waiting().ok());
    let runs = first.each_ref().map(|task| task["info"]["run"].clone());
    assert_eq!(runs[0], "urgent");
    assert!(
        runs.contains(&json!("a1")) && runs.contains(&json!("b1")),
        "{runs:?}"
    );
    poll().send().expect(204);
    for task in &first {
        complete(daemon, task);
    }
    for _ in ["a2", "a3"] {
        complete(daemon, &poll().waiting().ok());
    }
    daemon.run("a3").output();
}
