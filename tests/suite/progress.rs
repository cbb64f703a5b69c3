//! What a step prints, and its heartbeats, while it is still running.

use reprise_tests::{Daemon, Rig, Run, guest, items, json, on_each_store, wait_until};

fn counted(numbers: std::ops::RangeInclusive<u32>) -> String {
    numbers.map(|n| format!("counted {n}\n")).collect()
}

fn wait_for_log(run: &Run, wanted: &str) {
    wait_until("the log", || run.log(), |log| log == wanted);
}

fn wait_for_heartbeat_20(run: &Run) {
    wait_until(
        "the heartbeat",
        || run.waits_for("step"),
        |step| step["heartbeat"] == 20,
    );
}

fn serve_hosted_queue(rig: &Rig) -> Daemon {
    let daemon = rig.serve(&guest::v1());
    rig.cli(&["queue", "set", "q", "--hosted"]).succeeds();
    daemon
}

on_each_store!(a_step_continues_from_its_last_heartbeat_after_a_crash);

fn a_step_continues_from_its_last_heartbeat_after_a_crash(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "step:count", ());
    wait_for_log(&run, &counted(1..=20));
    wait_for_heartbeat_20(&run);
    daemon.crash_and_restart();
    assert_eq!(run.output(), 20);
    assert_eq!(run.log(), counted(1..=100));
    let history = run.get("/history").ok();
    let mut events = items(&history["events"]).iter();
    assert!(events.all(|event| event["kind"] != "heartbeat"));
    rig.cli(&["verify"]).succeeds();
}

#[test]
fn a_step_that_is_stopped_keeps_its_log_and_its_heartbeat() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let [failed, canceled] = ["failed", "canceled"].map(|id| daemon.start(id, "step:count", ()));
    failed.reaches("at 20");
    failed.post("/fail").ok();
    assert_eq!(failed.log(), counted(1..=20));
    canceled.reaches("at 20");
    canceled.post("/cancel").ok();
    canceled.stops_as("CANCELED");
    assert_eq!(canceled.log(), counted(1..=20));

    failed.post("/resume").ok();
    assert_eq!(failed.output(), 20);
}

#[test]
fn a_step_on_a_hosted_queue_shows_its_progress_too() {
    let rig = Rig::folder();
    let daemon = serve_hosted_queue(&rig);
    let run = daemon.start("run", "queued", json!({"step": "count"}));
    let late = json!({"step": "count", "timeout": 0.5, "retries": 0});
    let late = daemon.start("late", "queued", late);
    wait_for_log(&run, &counted(1..=20));
    wait_for_heartbeat_20(&run);
    assert_eq!(late.failure()["kind"], "timeout");
    wait_for_log(&late, &counted(1..=20));
    rig.files.raise("open");
    assert_eq!(run.output(), 0);
    assert_eq!(run.log(), counted(1..=100));
}

#[test]
fn a_secret_that_is_split_across_two_saves_is_masked() {
    let rig = Rig::folder();
    let daemon = rig.serve_with(&guest::v1(), &["--secret", "KEY=open-sesame"]);
    let run = daemon.start("run", "step:stammer", "KEY");
    wait_for_log(&run, "listen\nit is ");
    rig.files.raise("open");
    run.output();
    assert_eq!(run.log(), "listen\nit is [secret]\n");
}
