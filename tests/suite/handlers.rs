//! Updates, queries and actors.

use std::sync::Mutex;

use reprise_tests::{Rig, Run, guest, json, on_each_store, texts, time, wait_until};

on_each_store!(
    ten_thousand_updates_through_crashes_count_exactly,
    a_waiting_update_blocks_the_next_update_but_no_query,
    an_update_calls_handlers_inline_and_runs_children,
    a_failed_update_fails_only_its_call,
    an_update_starts_a_state_and_queries_outlive_the_run,
    an_actor_is_created_once_by_its_first_caller,
    a_bad_call_changes_nothing,
);

fn ten_thousand_updates_through_crashes_count_exactly(rig: &Rig) {
    const UPDATES: usize = 10_000;
    const CLIENTS: usize = 64;
    let daemon = rig.serve(&guest::example("rust"));
    let counter = daemon.start("counter", "counter", ());
    let totals = Mutex::new(Vec::new());
    std::thread::scope(|scope| {
        for client in 0..CLIENTS {
            let counter = &counter;
            let totals = &totals;
            scope.spawn(move || {
                for _ in (client..UPDATES).step_by(CLIENTS) {
                    let total = counter.call("add", 1).as_u64().unwrap();
                    totals.lock().unwrap().push(total);
                }
            });
        }
        for crash_at in [2_000, 6_000] {
            wait_until(
                "more updates",
                || totals.lock().unwrap().len(),
                |&done| done >= crash_at,
            );
            daemon.crash_and_restart();
        }
    });

    assert_eq!(counter.call("get", ()), UPDATES);
    let mut totals = totals.into_inner().unwrap();
    totals.sort();
    assert!(
        totals.into_iter().eq(1..=UPDATES as u64),
        "each update replies with a total of its own"
    );
}

/// Has an update accepted, and returns its name.
fn call_without_waiting(run: &Run, handler: &str, input: &str) -> String {
    let accepted = run
        .post(&format!("/handlers/{handler}"))
        .query("wait", "0s")
        .json(input)
        .send()
        .expect(202);
    accepted.json()["name"].as_str().unwrap().into()
}

fn a_waiting_update_blocks_the_next_update_but_no_query(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "ledger", "opened");
    let calls = [
        ("write_slowly", ""),
        ("write", "second"),
        ("write", "third"),
    ];
    let names = calls.map(|(handler, input)| call_without_waiting(&run, handler, input));
    assert_eq!(names, ["write_slowly", "write", "write_1"]);
    run.reaches("at open");
    assert_eq!(run.call("read", ()), json!(["opened", "before"]));

    daemon.crash_and_restart();
    assert_eq!(run.call("read", ()), json!(["opened", "before"]));
    rig.files.raise("open");

    let replies =
        names.map(|name| run.get(&format!("/updates/{name}")).waiting().ok()["output"].take());
    assert_eq!(replies, [3, 4, 5]);
    assert_eq!(
        run.call("read", ()),
        json!(["opened", "before", "after", "second", "third"])
    );
}

fn an_update_calls_handlers_inline_and_runs_children(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "ledger", "opened");
    let call = run
        .post("/handlers/write_twice")
        .query("name", "double")
        .query("metadata", json!({"from": "test"}));
    assert_eq!(call.json("x").waiting().ok(), 3);
    assert_eq!(
        texts(&run.spans("update"), "name"),
        ["double", "write", "again"]
    );
    let double = run.get("/updates/double").ok();
    assert_eq!(double["user_metadata"], json!({"from": "test"}));
    assert!(time(&double["stats"]["start_time"]) <= time(&double["stats"]["end_time"]));

    assert_eq!(run.call("write_march", 5), 4);
    assert_eq!(run.call("read", ()), json!(["opened", "x", "x", "5"]));
}

fn a_failed_update_fails_only_its_call(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "ledger", "opened");
    let problem = run
        .post("/handlers/botch")
        .waiting()
        .refused(422, &["the ink ran"]);
    assert_eq!(problem["failure"]["kind"], "Botched");
    assert_eq!(
        run.call("write", "next"),
        2,
        "the failed turn wrote nothing"
    );
}

fn an_update_starts_a_state_and_queries_outlive_the_run(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "ledger", "opened");
    run.call("retire", ());
    let unfinished = call_without_waiting(&run, "write_slowly", "");
    run.reaches("at open");
    run.send("go", "closed");

    assert_eq!(run.output(), "closed");
    assert_eq!(
        run.get(&format!("/updates/{unfinished}")).ok()["status"],
        "FAILED"
    );
    assert_eq!(run.call("read", ()), json!(["opened", "before"]));
    run.post("/handlers/write")
        .json("late")
        .refused(409, &["`run`", "SUCCESSFUL"]);
}

fn an_actor_is_created_once_by_its_first_caller(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.run("by-clients");
    let write = run
        .post("/handlers/write")
        .query("create", "ledger")
        .query("create_input", json!("opened"))
        .json("x");
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| write.clone().waiting().ok());
        }
    });
    assert_eq!(run.call("read", ()), json!(["opened", "x", "x", "x", "x"]));
    let idle = run.show();
    assert_eq!(
        (&idle["status"], &idle["threads"]),
        (&json!("RUNNING"), &json!(null))
    );

    wait_until(
        "the actor to leave memory",
        || daemon.metric("reprise_resident_runs"),
        |&runs| runs == 0.0,
    );
    assert_eq!(daemon.metric("reprise_waiting_instances"), 0.0);

    assert_eq!(
        daemon.start("first", "clerk", "by-runs").output(),
        json!(["opened", "by the clerk"])
    );
    assert_eq!(
        daemon.start("second", "clerk", "by-runs").output(),
        json!(["opened", "by the clerk", "by the clerk"])
    );
}

fn a_bad_call_changes_nothing(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "ledger", "opened");
    run.call("write", "first");
    let before = run.show();

    run.post("/handlers/wrtie")
        .json("x")
        .refused(404, &["`wrtie`", "`write`"]);
    run.post("/handlers/write")
        .json(5)
        .refused(400, &["expected a string"]);
    run.post("/handlers/scribble").refused(422, &["query"]);
    run.get("/states/closin").refused(404, &["`closin`"]);
    daemon
        .run("unknown")
        .post("/handlers/write")
        .json("x")
        .refused(404, &["`unknown`"]);

    assert_eq!(run.call("read", ()), json!(["opened", "first"]));
    assert_eq!(run.show(), before);
    assert_eq!(daemon.list("").len(), 1);
}

#[test]
fn one_update_can_be_canceled_whether_it_is_running_or_queued() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "ledger", "opened");
    let accept = |handler: &str, name: &str, input| {
        let request = run.post(&format!("/handlers/{handler}")).json(input);
        request
            .query("name", name)
            .query("wait", 0)
            .send()
            .expect(202);
    };
    accept("write_slowly", "first", json!(null));
    accept("write", "second", json!("never"));
    accept("write", "third", json!("tea"));
    run.waits_for("step");

    run.post("/updates/frist/cancel").refused(404, &["`first`"]);
    run.post("/updates/second/cancel").ok();
    rig.cli(&["cancel", "run", "--update", "first", "--reason", "stuck"])
        .succeeds();
    assert_eq!(run.get("/updates/third").waiting().ok()["output"], 3);
    daemon.crash_and_restart();
    for name in ["first", "second"] {
        let update = run.get(&format!("/updates/{name}")).ok();
        assert_eq!(update["failure"]["kind"], "canceled");
    }
    assert_eq!(run.call("read", ()), json!(["opened", "before", "tea"]));
    run.post("/updates/third/cancel")
        .refused(409, &["has ended"]);
}
