//! Forgetting what is old.

use reprise_tests::{Rig, guest, items, json, on_each_store, texts, wait_until};

on_each_store!(
    only_closed_runs_of_the_namespace_expire,
    old_history_goes_and_live_threads_keep_theirs
);

fn only_closed_runs_of_the_namespace_expire(rig: &Rig) {
    let daemon = rig.serve_with(&guest::v1(), &["--partitions", "2"]);
    rig.cli(&["namespace", "set", "kept", "--retention", "1d"])
        .succeeds();
    rig.cli(&[
        "run",
        &guest::v1(),
        "march",
        "--input",
        "1",
        "--id",
        "kept",
        "--namespace",
        "kept",
    ])
    .succeeds();
    let open = daemon.start("open", "listener", ());
    daemon
        .start_with(
            "succeeded",
            json!({"workflow": "order", "input": true, "attributes": {"plan": "pro"}}),
        )
        .output();
    daemon.start("failed", "order", false).failure();
    daemon
        .start("canceled", "listener", ())
        .post("/cancel")
        .ok();

    rig.cli(&["namespace", "set", "default", "--retention", "1s"])
        .succeeds();
    wait_until(
        "the closed runs to go",
        || texts(&daemon.list(""), "id"),
        |ids| ids == &["open"],
    );
    assert_eq!(
        daemon.get("/v1/counts").query("query", "plan = 'pro'").ok()["total"],
        0
    );
    assert_eq!(rig.cli(&["verify", "--json"]).json()["runs"], 2);
    daemon.run("kept").get("").query("namespace", "kept").ok();
    assert_eq!(open.spans("state").len(), 1);
}

fn old_history_goes_and_live_threads_keep_theirs(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let looping = daemon.start("looping", "countdown", 50);
    let actor = daemon.start("actor", "ledger", "first");
    let pending = daemon.start_with("pending", json!({"workflow": "listener", "delay": "1d"}));
    pending.send("go", 1);
    looping.waits_for("receive");
    actor.call("write", "second");
    assert_eq!(looping.spans("state").len(), 51);

    rig.cli(&["namespace", "set", "default", "--retention", "1s"])
        .succeeds();
    wait_until(
        "the loop's past to go",
        || looping.spans("state").len(),
        |&states| states == 1,
    );
    wait_until(
        "the actor's past to go",
        || items(&actor.get("/history").ok()["events"]).len(),
        |&events| events == 1,
    );
    rig.cli(&["namespace", "set", "default", "--retention", "none"])
        .succeeds();

    daemon.crash_and_restart();
    assert_eq!(texts(&looping.spans("step"), "input"), ["one", "two"]);
    assert_eq!(pending.get("/history").ok()["events"][0]["seq"], 0);
    looping.post("/reset").refused(409, &["retention"]);
    looping.send("go", "done");
    assert_eq!(looping.output(), "done");
    assert_eq!(actor.call("read", ()), json!(["first", "second"]));
    rig.cli(&["verify"]).succeeds();
}
