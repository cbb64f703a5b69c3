//! A partition keeps moving at its bounds, and gives up work that keeps getting lost.

use reprise_tests::{Daemon, Rig, Run, Value, assert_mentions, guest, json, texts, wait_until};

/// The daemon has 16 step slots, and these `[limits]`.
fn serve_small(rig: &Rig, limits: &str) -> Daemon {
    let config = rig
        .files
        .write("reprise.toml", format!("[limits]\n{limits}\n"));
    rig.serve_with(&guest::v1(), &["--config", &config, "--instances", "64"])
}

fn await_metric(daemon: &Daemon, name: &str, wanted: f64) {
    wait_until(name, || daemon.metric(name), |&value| value == wanted);
}

/// A full partition refuses a start, so this repeats it.
fn start_when_room<'a>(daemon: &'a Daemon, id: &str, options: Value) -> Run<'a> {
    let run = daemon.run(id);
    let start = || run.put(options.clone()).send().status;
    let status = wait_until("room for a start", start, |&status| status != 429);
    assert_eq!(status, 200);
    run
}

/// This polls, because a wait would need room in the partition, and would keep the run in memory.
fn ends_as(run: &Run, status: &str) -> Value {
    run.wait_until(&format!("to be {status}"), |run| run["status"] == status)
}

#[test]
fn children_that_start_children_finish_when_only_four_runs_fit_in_memory() {
    let rig = Rig::folder();
    let daemon = serve_small(&rig, "loaded_runs = 4");
    let root = daemon.start("root", "generations", 100);
    wait_until(
        "every child to start",
        || daemon.list("").len(),
        |&runs| runs == 101,
    );
    rig.files.raise("open");
    assert_eq!(ends_as(&root, "SUCCESSFUL")["output"], 100);
    assert_eq!(daemon.list("SUCCESSFUL").len(), 201);
    rig.cli(&["verify"]).succeeds();
}

#[test]
fn runs_that_wait_at_a_gate_do_not_keep_it_from_admitting_others() {
    let rig = Rig::folder();
    let daemon = serve_small(&rig, "loaded_runs = 1");
    rig.cli(&["workflow", "limit", "march", "--max-running", "2"])
        .args(&["--max-pending", "1000"])
        .succeeds();
    let root = daemon.start("root", "generations", 60);
    wait_until("the children", || daemon.list("").len(), |&runs| runs == 61);
    rig.files.raise("open");
    ends_as(&root, "SUCCESSFUL");
    assert_eq!(daemon.list("SUCCESSFUL").len(), 121);
}

#[test]
fn runs_that_wait_for_a_slot_leave_memory_and_keep_out_no_operator_or_timer() {
    let rig = Rig::folder();
    let daemon = serve_small(&rig, "loaded_runs = 4");
    let sleeping = daemon.start("sleeping", "sleeper", 3600);
    for number in 0..40 {
        let options = json!({"workflow": "hog", "input": 1});
        start_when_room(&daemon, &format!("hanging-{number}"), options);
    }
    // One workflow gets 14 of the 16 slots.
    await_metric(&daemon, "reprise_running_steps", 14.0);
    await_metric(&daemon, "reprise_resident_runs", 14.0);

    let cancel = sleeping.post("/cancel").json(json!({"force": true}));
    assert_eq!(cancel.send_once().unwrap().status, 200);
    for (workflow, input) in [("sleeper", json!(0.2)), ("march", json!(2))] {
        let options = json!({"workflow": workflow, "input": input});
        ends_as(&start_when_room(&daemon, workflow, options), "SUCCESSFUL");
    }
    let options = json!({"workflow": "hog", "input": 1, "timeout": "5s"});
    let timed = start_when_room(&daemon, "timed", options);
    assert_eq!(ends_as(&timed, "FAILED")["failure"]["kind"], "timeout");

    rig.files.raise("open");
    wait_until(
        "every run to end",
        || texts(&daemon.list("RUNNING"), "id"),
        Vec::is_empty,
    );
}

#[test]
fn runs_with_many_hanging_steps_leave_slots_for_others_and_show_their_wait() {
    let rig = Rig::folder();
    let daemon = serve_small(&rig, "");
    let hogs = ["first", "second"].map(|id| daemon.start(id, "hog", 10));
    await_metric(&daemon, "reprise_running_steps", 12.0);
    await_metric(&daemon, "reprise_runs_waiting_for_step_slots", 2.0);
    daemon.start("third", "hog", 1).reaches("at open");
    assert_eq!(daemon.start("other", "march", 1).output(), 1);

    let stacks = ["first", "second"].map(|id| rig.cli(&["stack", id]).succeeds());
    assert_eq!(stacks.concat().matches("waits for a step slot").count(), 8);
    rig.files.raise("open");
    for hog in hogs {
        assert_eq!(hog.output(), 10);
    }
}

#[test]
fn runs_that_never_wait_give_way_in_a_full_partition() {
    let rig = Rig::folder();
    let daemon = serve_small(&rig, "loaded_runs = 1");
    let spinning = daemon.start("spinning", "ping", ());
    let other = start_when_room(&daemon, "other", json!({"workflow": "march", "input": 1}));
    ends_as(&other, "SUCCESSFUL");
    spinning.post("/cancel").ok();
    ends_as(&spinning, "CANCELED");
}

#[test]
fn a_task_whose_lease_keeps_lapsing_stops_its_run() {
    let rig = Rig::folder();
    let daemon = serve_small(&rig, "lost_attempts = 3");
    let run = daemon.start("run", "queued", json!({"retries": 0}));
    let take = || {
        let poll = daemon.post("/v1/queues/q/poll");
        let body = json!({"worker": "doomed", "lease": "1s"});
        poll.json(body).waiting().ok()
    };
    for _ in 0..3 {
        assert_eq!(take()["info"]["attempt"], 1);
    }
    let stopped = run.stops_as("RESUMABLE");
    assert_eq!(stopped["failure"]["kind"], "lost");
    assert_mentions(
        stopped["failure"]["message"].as_str().unwrap(),
        &["`job`", "`lost_attempts` of 3", "resume"],
    );
    run.post("/resume").ok();
    assert_eq!(take()["info"]["attempt"], 1);
}

#[test]
fn a_step_that_is_running_at_each_crash_stops_its_run_but_a_planned_stop_does_not_count() {
    let rig = Rig::folder();
    let daemon = serve_small(&rig, "lost_attempts = 3");
    let run = daemon.start("run", "hog", 1);
    let await_attempt = |number| {
        wait_until("an attempt", || run.notes().len(), |&seen| seen == number);
    };
    await_attempt(1);
    daemon.crash_and_restart();
    await_attempt(2);
    daemon.terminate();
    daemon.restart();
    for number in [3, 4] {
        await_attempt(number);
        daemon.crash_and_restart();
    }
    assert_eq!(run.stops_as("RESUMABLE")["failure"]["kind"], "lost");
    assert_eq!(run.notes().len(), 4);

    rig.files.raise("open");
    run.post("/resume").ok();
    assert_eq!(run.output(), 1);
}
