//! Cancel, resume, reset and limits, on trees of runs.

use reprise_tests::{Daemon, Rig, Run, Value, assert_mentions, guest, json, texts, wait_until};

/// The input of `parent_of`.
fn children(workflow: &str, input: impl Into<Value>, ids: &[&str]) -> Value {
    json!({"workflow": workflow, "input": input.into(), "ids": ids})
}

fn limit(rig: &Rig, workflow: &str, flags: &[&str]) {
    rig.cli(&["workflow", "limit", workflow])
        .args(flags)
        .succeeds();
}

fn force_cancel(run: &Run) {
    run.post("/cancel").json(json!({"force": true})).ok();
}

fn await_status(run: &Run, status: &str) {
    run.wait_until(&format!("to be {status}"), |run| run["status"] == status);
}

fn count_events(daemon: &Daemon, id: &str, kind: &str) -> usize {
    let pages = daemon.run(id).get("/history").pages();
    let events = pages.iter().flat_map(|page| page["events"].as_array());
    events.flatten().filter(|it| it["kind"] == kind).count()
}

#[test]
fn a_limited_workflow_that_calls_itself_lends_its_slot_to_one_descendant_at_a_time() {
    for flags in [&[][..], &["--max-pending", "0"]] {
        let rig = Rig::folder();
        let daemon = rig.serve(&guest::v1());
        limit(&rig, "nest", &[&["--max-running", "1"], flags].concat());
        let root = daemon.start("root", "nest", 2);
        let waiting_leaves = || {
            let running = texts(&daemon.list("RUNNING"), "id");
            let runs = running.iter().map(|id| daemon.run(id));
            let is_leaf = |run: &Value| run["threads"][0]["waits"][0]["kind"] == "receive";
            let leaves = runs.filter(|run| is_leaf(&run.show()));
            leaves.map(|run| run.id).collect::<Vec<_>>()
        };
        for number in 0..4 {
            let leaves = wait_until("a leaf", waiting_leaves, |leaves| !leaves.is_empty());
            assert_eq!(leaves.len(), 1);
            if number == 1 {
                daemon.crash_and_restart();
                rig.cli(&["verify"]).succeeds();
            }
            let leaf = daemon.run(&leaves[0]);
            leaf.send("go", ());
            leaf.output();
        }
        assert_eq!(root.output(), 4);
    }
}

#[test]
fn a_failed_parent_stops_its_running_child_and_drops_the_starts_that_are_held() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    limit(
        &rig,
        "listener",
        &["--max-running", "1", "--max-pending", "0"],
    );
    let ids: Vec<String> = (0..300).map(|number| format!("child-{number}")).collect();
    let input = json!({"workflow": "listener", "input": null, "ids": ids});
    let parent = daemon.start("parent", "parent_of", input);
    wait_until("a child", || daemon.list("RUNNING").len(), |&n| n == 2);
    // Otherwise a start that is on its way could take the slot of the canceled child.
    limit(
        &rig,
        "listener",
        &["--max-running", "0", "--max-pending", "0"],
    );

    parent.post("/fail").ok();
    wait_until(
        "the child to stop",
        || daemon.list("RUNNING"),
        Vec::is_empty,
    );
    let dropped = || count_events(&daemon, "parent", "start_dropped");
    wait_until("the starts to be dropped", dropped, |&count| count == 299);
    assert_eq!(daemon.list("").len(), 2);
}

#[test]
fn a_resume_sends_the_dropped_starts_again_and_a_detached_child_is_never_dropped() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    limit(&rig, "march", &["--max-running", "0", "--max-pending", "0"]);
    let mut input = children("march", 1, &["a", "b", "c"]);
    input["detached"] = json!(["detached"]);
    let parent = daemon.start("parent", "parent_of", input);
    parent.waits_for("child");
    force_cancel(&parent);
    let dropped = || count_events(&daemon, "parent", "start_dropped");
    wait_until("the starts to be dropped", dropped, |&count| count == 3);

    limit(&rig, "march", &["--max-running", "none"]);
    await_status(&daemon.run("detached"), "SUCCESSFUL");
    assert_eq!(daemon.list("").len(), 2);
    daemon.crash_and_restart();
    parent.post("/resume").ok();
    assert_eq!(parent.output(), json!([1, 1, 1]));
    for id in ["a", "b", "c", "detached"] {
        assert_eq!(daemon.run(id).notes(), ["0"]);
    }
    rig.cli(&["verify"]).succeeds();
}

#[test]
fn a_cancel_passes_a_message_that_is_held_and_the_message_still_arrives() {
    let rig = Rig::folder();
    let config = rig.files.write("reprise.toml", "[limits]\nbacklog = 3\n");
    let daemon = rig.serve_with(&guest::v1(), &["--config", &config]);
    let reader = daemon.start("reader", "late_reader", ());
    let nagger = daemon.start("nagger", "nagger", "reader");
    assert_eq!(reader.output(), json!([0, 1, 2, 3]));
    nagger.output();
}

#[test]
fn a_cancel_stops_states_that_never_wait_and_code_that_has_swallowed_a_cancel() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let spinning = daemon.start("spinning", "ping", ());
    spinning.post("/cancel").ok();
    spinning.stops_as("CANCELED");

    let swallower = daemon.start("swallower", "swallower", ());
    swallower.waits_for("timer");
    swallower.post("/cancel").ok();
    swallower.waits_for("receive");
    assert_mentions(
        rig.cli(&["show", "swallower"]).succeeds(),
        &["asked to cancel and still going"],
    );
    swallower.post("/cancel").ok();
    swallower.stops_as("CANCELED");
}

#[test]
fn a_new_incarnation_starts_a_child_again_that_the_old_one_has_canceled() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let input = children("listener", (), &["approval-7"]);
    let parent = daemon.start("parent", "parent_of", input.clone());
    let child = daemon.run("approval-7");
    let await_incarnation = |number| {
        child.wait_until("to exist", |run| run["id"] == "approval-7");
        let starts = || count_events(&daemon, "approval-7", "started");
        wait_until("the child to start", starts, |&count| count == number);
        child.waits_for("receive");
    };
    await_incarnation(1);
    let replace =
        json!({"workflow": "parent_of", "input": input, "if_exists": "cancel_and_replace"});
    parent.put(replace).ok();
    await_incarnation(2);
    parent.post("/reset").json(json!({})).ok();
    await_incarnation(3);

    child.send("go", "yes");
    assert_eq!(parent.output(), json!(["yes"]));
    assert_eq!(child.notes(), ["told", "told"], "each could compensate");
}

#[test]
fn a_whole_run_retry_starts_a_failed_child_again_and_keeps_a_successful_one() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let input = children("listener", (), &["good", "bad"]);
    let options = json!({"workflow": "parent_of", "input": input, "retries": 1});
    let parent = daemon.start_with("parent", options);
    let [good, bad] = ["good", "bad"].map(|id| daemon.run(id));
    good.waits_for("receive");
    good.send("go", 1);
    good.output();
    bad.waits_for("receive");
    bad.post("/fail").ok();
    await_status(&bad, "RUNNING");
    bad.send("go", 2);
    assert_eq!(parent.output(), json!([1, 2]));
}

#[test]
fn a_parent_does_not_resume_a_stranger_that_has_its_child_s_id() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let stranger = daemon.start("taken", "sleeper", 3600);
    force_cancel(&stranger);
    let parent = daemon.start("parent", "parent_of", children("march", 1, &["taken"]));
    assert_eq!(parent.failure()["kind"], "conflict");
    parent.post("/resume").ok();
    assert_eq!(parent.failure()["kind"], "conflict");
    assert_eq!(stranger.show()["status"], "CANCELED");
}

#[test]
fn a_resume_revives_a_child_that_an_earlier_state_started() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    rig.files.raise("broken");
    let parent = daemon.start("parent", "stepwise_parent", ());
    let child = daemon.run("child");
    child.waits_for("timer");
    parent.send("go", ());
    parent.failure();
    child.stops_as("CANCELED");

    rig.files.lower("broken");
    parent.post("/resume").ok();
    await_status(&child, "RUNNING");
    rig.cli(&["skip-timer", "child"]).succeeds();
    parent.output();
}

#[test]
fn a_parent_is_resumed_after_its_child_was_canceled_by_mistake_and_has_since_succeeded() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let parent = daemon.start("parent", "parent_of", children("listener", (), &["child"]));
    let child = daemon.run("child");
    child.waits_for("receive");
    force_cancel(&child);
    assert_eq!(parent.failure()["kind"], "canceled");

    child.post("/resume").ok();
    child.send("go", "done");
    child.output();
    parent.post("/resume").ok();
    assert_eq!(parent.output(), json!(["done"]));
}

#[test]
fn retention_keeps_a_failed_child_while_its_parent_can_be_resumed() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let parent = daemon.start("parent", "parent_of", children("listener", (), &["child"]));
    let child = daemon.run("child");
    child.waits_for("receive");
    parent.post("/pause").ok();
    child.post("/fail").ok();
    // This run closes after the child, and retention reaches canceled runs after failed ones.
    force_cancel(&daemon.start("later", "listener", ()));
    rig.cli(&["namespace", "set", "default", "--retention", "1s"])
        .succeeds();
    wait_until("retention", || daemon.list("CANCELED"), Vec::is_empty);
    assert_eq!(child.show()["status"], "FAILED");

    rig.cli(&["namespace", "set", "default", "--retention", "1d"])
        .succeeds();
    parent.post("/resume").ok();
    parent.failure();
    parent.post("/resume").ok();
    await_status(&child, "RUNNING");
    child.send("go", "kept");
    assert_eq!(parent.output(), json!(["kept"]));
}
