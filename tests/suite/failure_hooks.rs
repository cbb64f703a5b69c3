//! The workflow that starts when a run fails.

use reprise_tests::{
    Daemon, OldDaemon, Rig, Value, assert_mentions, guest, items, json, texts, wait_until,
};
use reqwest::Method;

/// Waits for a worker that never comes.
const WAITING: &str = "{name: waiting, tasks: {a: {step: a, queue: nobody}}}";
const ALERT: &str = "{name: alert, tasks: {}, output: $input}";
const PICKY: &str = "{name: picky, form: {type: string}, tasks: {}}";

fn deploy(daemon: &Daemon, files: &[&str]) {
    for file in files {
        daemon.post("/v1/components").body(*file).ok();
    }
}

/// Returns the ids of the hooks that a run has queued, in order.
fn hooks_of(daemon: &Daemon, id: &str) -> Vec<String> {
    let history = daemon.run(id).get("/history").ok();
    let mut hooks = Vec::new();
    for event in items(&history["events"]) {
        if let Some(hook) = event["event"]["failure_hook_queued"]["run"].as_str() {
            hooks.push(hook.to_owned());
        }
    }
    hooks
}

/// Waits until a hook's run exists, and returns it.
fn started(daemon: &Daemon, hook: &str) -> Value {
    let show = || daemon.run(hook).get("").send().json();
    wait_until("the hook to start", show, |run| run["id"] == hook)
}

/// Returns the input of each hook that a run has queued.
fn reports(daemon: &Daemon, id: &str) -> Vec<Value> {
    let hooks = hooks_of(daemon, id).into_iter();
    hooks
        .map(|hook| started(daemon, &hook)["input"].clone())
        .collect()
}

#[test]
fn each_failure_starts_the_hook_once_and_what_the_hook_starts_does_not() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    deploy(&daemon, &[WAITING, ALERT]);
    rig.cli(&["failure-hook", "set", "alert"]).succeeds();

    let options = json!({"workflow": "waiting", "input": [7], "metadata": {"team": "shop"}});
    let run = daemon.start_with("order", options);
    for action in ["/pause", "/resume", "/fail", "/resume", "/fail", "/resume"] {
        run.post(action).json(json!({})).ok();
    }
    run.post("/cancel").json(json!({"force": true})).ok();
    let [first, second] = &reports(&daemon, "order")[..] else {
        panic!("expected one hook for each `fail`")
    };
    assert_ne!(first["time"], second["time"]);
    let expected = json!({
        "namespace": "default", "run": "order", "workflow": "waiting", "status": "FAILED",
        "failure": {"kind": "failed", "message": "the run was failed", "retryable": false},
        "time": first["time"], "attempt": 1, "parent": null, "by": "local",
        "user_metadata": {"team": "shop"}, "input": [7], "omitted": [],
    });
    assert_eq!(*first, expected);

    let stuck = daemon.start("stuck", "borrower", "not deployed");
    stuck.stops_as("RESUMABLE");
    assert_eq!(texts(&reports(&daemon, "stuck"), "status"), ["RESUMABLE"]);
    daemon
        .start("alone", "step:flaky", json!([1, true]))
        .failure();
    assert_eq!(
        texts(&reports(&daemon, "alone"), "workflow"),
        ["step:flaky"]
    );

    // This hook starts a child that fails, and then fails itself.
    rig.files.raise("broken");
    rig.cli(&[
        "failure-hook",
        "set",
        "failing_hook",
        "--workflow",
        "waiting",
    ])
    .succeeds();
    daemon.start("second", "waiting", ()).post("/fail").ok();
    let hook = &hooks_of(&daemon, "second")[0];
    started(&daemon, hook);
    daemon.run(hook).failure();
    daemon.run("child of second").failure();
    assert!(hooks_of(&daemon, hook).is_empty());
    assert!(hooks_of(&daemon, "child of second").is_empty());

    // Started by hand, it is an ordinary run, and so is its child.
    let mut report = daemon.run(hook).show()["input"].take();
    report["run"] = "nothing".into();
    let by_hand = daemon.start("by hand", "failing_hook", report);
    by_hand.failure();
    assert_eq!(reports(&daemon, "by hand").len(), 1);
    let of_child = reports(&daemon, "child of nothing");
    assert_eq!(texts(&of_child, "parent"), ["by hand"]);

    let listed = rig.cli(&["failure-hook", "off", "--workflow", "waiting"]);
    assert_eq!(
        listed.args(&["--json"]).json(),
        json!({"default": "alert", "workflows": {"waiting": null}})
    );
    daemon.start("quiet", "waiting", ()).post("/fail").ok();
    assert!(hooks_of(&daemon, "quiet").is_empty());
}

#[test]
fn a_hook_that_cannot_start_keeps_the_failed_run_and_says_why() {
    let rig = Rig::folder();
    let daemon = rig.daemon(&[]);
    deploy(&daemon, &[WAITING, ALERT, PICKY]);
    let set = |hook: &str| rig.cli(&["failure-hook", "set", hook]);
    set("alerts").fails_with(&["no workflow `alerts`", "did you mean `alert`"]);
    let own = set("waiting").args(&["--workflow", "waiting"]);
    own.fails_with(&["cannot be its own failure hook"]);
    let empty = daemon.request(Method::PUT, "/v1/failure-hooks");
    empty.query("workflow", "waiting").refused(400, &["hook"]);
    assert_mentions(set("picky").spawn().wait().stderr, &["refuses a sample"]);

    let fail_and_block = |id: &str| {
        let run = daemon.start(id, "waiting", ());
        run.post("/fail").ok();
        let is_blocked = |run: &Value| run["warnings"].is_array();
        wait_until("its hook to be blocked", || run.show(), is_blocked);
        run.delete().refused(409, &["failure hook cannot start"]);
        hooks_of(&daemon, id).remove(0)
    };
    let dropped = fail_and_block("dropped");
    assert_eq!(daemon.metric("reprise_failure_hooks_blocked_total"), 1.0);
    rig.cli(&["failure-hook", "delete"]).succeeds();
    let history = || rig.cli(&["history", "dropped"]).succeeds();
    wait_until("the start to be dropped", history, |history| {
        history.contains("failure hook was removed")
    });
    daemon.run(&dropped).get("").refused(404, &["no run"]);

    // The start outlasts retention and a crash, and then goes to another hook that has no room.
    set("picky").succeeds();
    let hook = fail_and_block("kept");
    let limits = json!({"max_running": 0, "max_pending": 0});
    let path = "/v1/workflows/alert/limits";
    daemon.request(Method::PUT, path).json(limits).ok();
    rig.cli(&["namespace", "set", "default", "--retention", "1s"])
        .succeeds();
    let expires = |id: &str| {
        let status = || daemon.run(id).get("").send().status;
        wait_until("the run to expire", status, |status| *status == 404);
    };
    daemon.start("younger", "waiting", ()).post("/cancel").ok();
    expires("younger");
    daemon.crash_and_restart();
    let shown = rig.cli(&["show", "kept"]).succeeds();
    assert_mentions(shown, &["failure hook cannot start", "string"]);
    set("alert").succeeds();
    expires("kept");
    let pending = daemon.run(&hook).show();
    assert_eq!(pending["status"], "PENDING");
    assert_eq!(pending["input"]["run"], "kept");
    assert_eq!(daemon.post("/v1/verify").ok()["faults"], json!([]));
}

#[test]
fn hooks_and_tools_are_refused_while_an_old_daemon_is_alive() {
    let rig = Rig::folder();
    let daemon = rig.daemon(&[]);
    deploy(&daemon, &[ALERT]);
    let _old = OldDaemon::join(&rig, &daemon);
    for (path, body) in [
        ("/v1/failure-hooks", json!({"hook": "alert"})),
        ("/v1/mcp/tools/alert", json!({"workflow": "alert"})),
    ] {
        let request = daemon.request(Method::PUT, path).json(body);
        request.refused(409, &["too old", "upgrade every daemon"]);
    }
}
