//! Limits on running and pending runs.

use reprise_tests::{Daemon, Rig, Value, guest, json, on_each_store, texts, wait_until};
use reqwest::Method;

on_each_store!(
    a_fifth_start_is_refused_and_the_order_survives_a_restart,
    limits_hold_across_daemons
);

fn limit(daemon: &Daemon, limits: Value) {
    daemon
        .request(Method::PUT, "/v1/workflows/listener/limits")
        .json(limits)
        .ok();
}

fn listener(priority: i32) -> Value {
    json!({"workflow": "listener", "priority": priority})
}

#[track_caller]
fn await_running(daemon: &Daemon, ids: &[&str]) {
    let running = || {
        let mut ids = texts(&daemon.list("RUNNING"), "id");
        ids.sort();
        ids
    };
    wait_until("other runs to have the slots", running, |running| {
        running == ids
    });
}

#[track_caller]
fn await_counts(daemon: &Daemon, running: u64, pending: u64) {
    let look = || daemon.get("/v1/workflows/listener/limits").ok();
    wait_until("the gate to settle", look, |gate| {
        gate["running"] == running && gate["pending"] == pending
    });
}

fn a_fifth_start_is_refused_and_the_order_survives_a_restart(rig: &Rig) {
    let daemon = rig.serve_with(&guest::v1(), &["--partitions", "3"]);
    limit(&daemon, json!({"max_running": 2, "max_pending": 2}));
    let runs = ["d", "c", "b", "a"].map(|id| daemon.start_with(id, listener(0)));
    let fifth = daemon.run("fifth").put(listener(9));
    fifth.clone().refused(429, &["`listener`", "pending"]);
    await_running(&daemon, &["c", "d"]);

    daemon.crash_and_restart();

    assert!(
        fifth
            .clone()
            .send()
            .expect(429)
            .headers
            .contains_key("retry-after")
    );
    daemon
        .run("sixth")
        .post("/channels/go")
        .query("create", "listener")
        .refused(429, &["pending"]);
    assert_eq!(
        runs[3].put(listener(0)).ok()["status"],
        "PENDING",
        "a repeat needs no room"
    );
    runs[0].send("go", 0);
    await_running(&daemon, &["b", "c"]);
    fifth.ok();
    runs[1].send("go", 0);
    await_running(&daemon, &["b", "fifth"]);
    runs[2].send("go", 0);
    await_running(&daemon, &["a", "fifth"]);
}

fn limits_hold_across_daemons(rig: &Rig) {
    let daemons = [
        rig.serve_with(&guest::v1(), &["--partitions", "4"]),
        rig.daemon(&[]),
    ];
    for daemon in daemons.iter() {
        daemon.await_shares(&[2, 2]);
    }
    limit(&daemons[0], json!({"max_running": 3, "max_pending": 5}));
    wait_until(
        "the other daemon to know the limit",
        || daemons[1].get("/v1/workflows/listener/limits").ok(),
        |gate| gate["limits"]["max_pending"] == 5,
    );

    let statuses: Vec<u16> = std::thread::scope(|scope| {
        let start = |number: usize| {
            let request = daemons[number % 2]
                .run(&format!("run-{number}"))
                .put(listener(0));
            scope.spawn(move || request.send().status)
        };
        (0..32)
            .map(start)
            .collect::<Vec<_>>()
            .into_iter()
            .map(|start| start.join().unwrap())
            .collect()
    });

    let count = |status| statuses.iter().filter(|other| **other == status).count();
    assert_eq!((count(200), count(429)), (8, 24));
    await_counts(&daemons[1], 3, 5);
}

#[test]
fn a_delayed_run_holds_up_no_other() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    limit(&daemon, json!({"max_running": 1}));
    daemon.start_with(
        "later",
        json!({"workflow": "listener", "priority": 5, "delay": "1h"}),
    );
    daemon.start_with("soon", json!({"workflow": "listener", "delay": "300ms"}));
    await_running(&daemon, &["soon"]);
}

#[test]
fn a_client_that_waits_holds_up_no_other() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    limit(&daemon, json!({"max_running": 1, "max_pending": 1}));
    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| {
            daemon
                .run("first")
                .put(listener(0))
                .waiting()
                .send_once()
                .unwrap()
                .json()
        });
        await_running(&daemon, &["first"]);
        daemon.start_with("second", listener(0));
        daemon.run("first").send("go", 7);
        assert_eq!(waiting.join().unwrap()["output"], 7);
    });
}

#[test]
fn children_wait_for_room() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    limit(&daemon, json!({"max_running": 1, "max_pending": 1}));
    let parent = daemon.start("parent", "brood", 4);
    await_counts(&daemon, 1, 1);
    for _ in 0..4 {
        let running = wait_until(
            "a child to run",
            || daemon.list("RUNNING"),
            |running| running.len() == 2,
        );
        let child = daemon.run(
            &texts(&running, "id")
                .into_iter()
                .find(|id| id != "parent")
                .unwrap(),
        );
        child.send("go", 1);
        child.output();
    }
    assert_eq!(parent.output(), json!([1, 1, 1, 1]));
}

#[test]
fn a_limit_is_set_and_lifted_with_no_daemon() {
    let rig = Rig::folder();
    rig.cli(&["deploy", &guest::v1()]).succeeds();
    rig.cli(&["workflow", "limit", "diamond", "--max-pending", "1"])
        .fails_with(&["needs `max_running`"]);
    rig.cli(&[
        "workflow",
        "limit",
        "diamond",
        "--max-running",
        "0",
        "--max-pending",
        "1",
    ])
    .succeeds();
    assert_eq!(
        rig.cli(&["start", "diamond", "--id", "held", "--input", "1"])
            .json()["status"],
        "PENDING"
    );
    assert_eq!(
        rig.cli(&["workflow", "limit", "diamond", "--json"]).json()["pending"],
        1
    );

    assert_eq!(
        rig.cli(&[
            "workflow",
            "limit",
            "diamond",
            "--max-running",
            "none",
            "--json"
        ])
        .json()["limits"],
        json!({})
    );
    assert_eq!(rig.cli(&["output", "held"]).json(), 13);
}

#[test]
fn a_run_that_is_reopened_waits_for_a_slot() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let [resumed, reset, overridden] = ["resumed", "reset", "overridden"].map(|id| {
        let run = daemon.start_with(id, listener(0));
        run.waits_for("receive");
        run.post("/cancel").json(json!({"force": true})).ok();
        run
    });
    limit(&daemon, json!({"max_running": 1}));
    let holder = daemon.start_with("holder", listener(0));
    await_running(&daemon, &["holder"]);

    assert_eq!(resumed.post("/resume").ok()["status"], "PENDING");
    assert_eq!(reset.post("/reset").ok()["status"], "PENDING");
    let restart = json!({"cancel": true, "start": [{"state": "listener"}]});
    assert_eq!(
        overridden.post("/override").json(restart).ok()["status"],
        "PENDING"
    );
    // None of these is a way past the line.
    resumed.post("/pause").ok();
    assert_eq!(resumed.post("/resume").ok()["status"], "PENDING");
    assert_eq!(
        overridden.post("/cancel").ok()["status"],
        "PENDING",
        "its code has yet to hear of the cancel"
    );
    daemon.crash_and_restart();
    await_counts(&daemon, 1, 3);

    for (run, id) in [(holder, "holder"), (resumed, "resumed"), (reset, "reset")] {
        await_running(&daemon, &[id]);
        run.send("go", id);
        assert_eq!(run.output(), id);
    }
    overridden.stops_as("CANCELED");
    rig.cli(&["verify"]).succeeds();
}
